"""Sizing of a supersonic business jet, with Breguet's range equation.

A stand-in for the private code behind section 6 of Désidéri's report. It has that section's
variables and outputs, and textbook relations with constants chosen to give plausible figures.
Do not design an aircraft with it.
"""

from math import cos, exp, log, pi, radians, sin, sqrt, tan
from pathlib import Path

GRAVITY, SEA_LEVEL_DENSITY, SOUND_SPEED = 9.81, 1.225, 295.0  # SI; sound in the stratosphere
PAYLOAD, CABIN_LENGTH = 2500.0, 16.0


def aspect_ratio(leading, trailing, taper):
    """Of a trapezoid with these sweep angles."""
    return 4 * (1 - taper) / (1 + taper) / (tan(radians(leading)) - tan(radians(trailing)))


def surface_mass(area, aspect, sweep, taper, thickness, load):
    """Skin, plus a spar that grows with span, sweep and load, and shrinks with thickness."""
    spar = sqrt(load * aspect * area) * (1 + taper) ** 0.4 / thickness**0.5 / cos(radians(sweep))
    return 14 * area + 0.16 * spar


def wave_drag(thickness, sweep, taper, mach):
    """Of a lifting surface, over its area. Sweep hides its thickness from the flow."""
    normal = (mach * cos(radians(sweep))) ** 2
    return 7 * thickness**2 / sqrt(mach**2 - 1) * normal / (1 + normal) * (1 + (taper - 0.3) ** 2)


def simulate(x):
    mach, area, fuel, diameter = x["mach"], x["wing_area"], x["fuel"], x["diameter"]
    density = 0.3639 * exp(-(x["altitude"] - 11000) / 6342)
    speed = mach * SOUND_SPEED
    pressure = density * speed**2 / 2

    wing = aspect_ratio(x["wing_sweep"], x["wing_trailing_sweep"], x["wing_taper"])
    tail = aspect_ratio(x["tail_sweep"], x["tail_trailing_sweep"], x["tail_taper"])
    length = CABIN_LENGTH + 5 * diameter + 0.5 * fuel / 800 / (pi * diameter**2 / 4)
    tail_area = 0.14 * area * sqrt(wing * area) / length * (1 + 1 / tail)

    wetted = 2 * area + 2 * tail_area + 0.8 * pi * diameter * length
    drag_area = 0.0017 * (0.15 / density) ** 0.15 * wetted
    drag_area += area * wave_drag(x["wing_thickness"], x["wing_sweep"], x["wing_taper"], mach)
    drag_area += tail_area * wave_drag(x["tail_thickness"], x["tail_sweep"], x["tail_taper"], mach)
    drag_area += 9 * diameter**4 / length**2
    induced = 1 / (pi * 0.85 * wing) + 0.16 * sqrt(mach**2 - 1)

    mass = 2 * fuel
    for _ in range(60):  # the structure and the engines must carry their own weight
        lift = GRAVITY * (mass - fuel / 2)
        drag = pressure * drag_area + induced * lift**2 / (pressure * area)
        thrust = drag / (0.95 * (density / SEA_LEVEL_DENSITY) ** 0.7)
        mass = PAYLOAD + fuel + 0.09 * mass + thrust / (6 * GRAVITY) + 14 * pi * diameter * length
        mass += surface_mass(
            area, wing, x["wing_sweep"], x["wing_taper"], x["wing_thickness"], lift / GRAVITY
        )
        mass += surface_mass(
            tail_area, tail, x["tail_sweep"], x["tail_taper"], x["tail_thickness"], 0.2 * mass
        )
        mass += 8 * x["landing_angle"] ** 2 * x["landing_share"]  # taller, stronger gear

    # Fuel that may not be landed with needs dumping gear and a larger reserve.
    burnt = fuel * (0.9 - 2 * (1 - x["landing_share"]) ** 2)
    consumption = (0.75 + 0.2 * mach) / 3600
    angle = radians(x["landing_angle"])
    most_lift = 0.3 + 2 * pi * wing / (2 + sqrt(4 + wing**2)) * sin(angle) + pi * sin(angle) ** 2
    stall = sqrt(2 * GRAVITY * mass / (SEA_LEVEL_DENSITY * area * most_lift))
    return {
        "mass": mass,
        "range": speed / consumption * lift / drag * log(mass / (mass - burnt)) / 1000,
        "approach_speed": 1.2 * stall * sqrt(x["landing_share"]),
        "takeoff_distance": 300 + 2.0 * (1.15 * stall) ** 2 * mass / (2 * 0.85 * thrust),
    }


if __name__ == "__main__":
    lines = Path("params.txt").read_text().splitlines()
    outputs = simulate({name: float(value) for name, value in map(str.split, lines)})
    Path("results.txt").write_text("".join(f"{name} {y!r}\n" for name, y in outputs.items()))
