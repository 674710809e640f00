"""A sandwich panel with aluminium skins and a honeycomb core, in bending.

The formulas and constants are those of section 5 of Désidéri, "Platform for prioritized
multi-objective optimization by metamodel-assisted Nash games". Lengths are in metres.
"""

from math import sqrt
from pathlib import Path

DENSITY, STRENGTH = 2700.0, 3500.0  # kg/m^3 and MPa
INDENTER, WIDTH, SPAN = 0.01, 0.03, 0.1


def simulate(x):
    upper, lower, core, ratio = x["upper"], x["lower"], x["core"], x["ratio"]
    core_strength = 5.6 * ratio ** (5 / 3) * STRENGTH
    indentation = WIDTH * (2 * upper * sqrt(core_strength * STRENGTH) + INDENTER * core_strength)
    yielding = 4 / SPAN * WIDTH * lower * (core + (upper + lower) / 2) * STRENGTH
    return {
        "mass": DENSITY * (upper + lower + 2 / sqrt(3) * ratio * core),
        "strength": 2 / (1 / indentation + 1 / yielding),
        "upper_skin": upper,
        "thickness": upper + lower + core,
    }


if __name__ == "__main__":
    lines = Path("params.txt").read_text().splitlines()
    outputs = simulate({name: float(value) for name, value in map(str.split, lines)})
    Path("results.txt").write_text("".join(f"{name} {y!r}\n" for name, y in outputs.items()))
