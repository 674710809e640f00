"""The phases that measure: the precision of the outputs, then slopes and curvatures."""

from itertools import combinations

import numpy as np

from asktell.arrays import Array, Indices, Mask
from asktell.models.quadratic import Quadratic
from asktell.strategies.prioritized import precision, stencils
from asktell.strategies.prioritized.machine import Machine
from asktell.strategies.prioritized.precision import Precision

_LONGER = 23.0  # the line grows by this while an output shows no change along it


def gauge_at(machine: Machine, center: Array) -> str:
    """Begin to survey `center`, with nothing taken for granted."""
    outputs = len(machine.situation.problem.outputs)
    machine.state["gauge"] = {
        "center": center,
        "direction": stencils.diagonal(center, machine.space, machine.rng, stencils.WIDEST),
        "length": precision.LINE,
        "scatter": np.full(outputs, np.nan),
        "change": np.zeros(outputs),
        "runs": [],
    }
    return "noise"


def noise(machine: Machine) -> str:
    """Measure the scatter on a short line. The finest stencil goes along, as it mostly serves."""
    gauge, runs, noisy = machine.state["gauge"], machine.runs, machine.situation.noisy
    center, direction = gauge["center"], gauge["direction"]
    line = stencils.line(center, direction, gauge["length"])
    axes = stencils.axes(center, machine.width or precision.FINE)
    hopeful = not (noisy or "precision" in machine.state or machine.state.get("restarts"))
    _, on_line, on_axes = runs.gather(
        center[None, None], (line, 12 if noisy else 7), (axes if hopeful else axes[:0], 2)
    )
    found = np.append(runs.insist(center), on_line[on_line >= 0])
    if found[0] < 0 or len(found) < 7:
        return "blocked"

    seen = runs.y[np.append(found, on_axes[on_axes >= 0])]
    digits, _ = precision.digits_seen(seen)
    scatter, change = precision.scatter_on_line(_along(machine, found), runs.y[found])
    shown = (_distinct(runs.y[found]) >= 5) | ((digits <= 12) & (_distinct(seen) >= 3))
    new = shown & np.isnan(gauge["scatter"])
    gauge["scatter"][new], gauge["change"][new] = scatter[new], change[new]
    gauge["runs"] = [int(found[0]), *gauge["runs"][1:], *found[1:].tolist()]
    if np.isnan(gauge["scatter"]).any() and gauge["length"] * _LONGER < stencils.WIDEST:
        gauge["length"] *= _LONGER
        return "noise"

    constant = np.isnan(gauge["scatter"])
    scatter = np.maximum(np.nan_to_num(gauge["scatter"]), _told_noise(machine, found))
    value = runs.y[found[0]]
    floor = np.maximum(scatter, precision.rounding(value, digits))
    if noisy or machine.width or np.any((floor > precision.FULL * gauge["change"]) & ~constant):
        gauge["scatter"] = scatter
        return "width"
    relative = np.where(constant, 0, floor / np.where(constant, 1, abs(value) + gauge["change"]))
    return _gauged(machine, Precision(center, relative, digits, precision.FINE, True))


def width(machine: Machine) -> str:
    """Find how far the outputs stay quadratic to within their noise."""
    gauge, runs = machine.state["gauge"], machine.runs
    rungs = 0 if machine.width else 10 if machine.situation.noisy else 14
    points = stencils.ladder(gauge["center"], gauge["direction"], rungs, machine.space)
    ladder = runs.at(points)
    ladder = ladder[ladder >= 0]
    found = np.append(gauge["runs"], ladder).astype(int)
    t, y = _along(machine, found), runs.y[found]
    digits, place = precision.digits_seen(y)
    varies = _distinct(y) > 1
    digits[~varies] = 17
    scatter = np.maximum(gauge["scatter"], place * varies / np.sqrt(12))
    widest = machine.width or (stencils.WIDEST if len(ladder) else precision.FINE)
    if len(ladder):
        spread = np.maximum(scatter, precision.rounding(y, digits))
        widths = np.abs(_along(machine, ladder))
        for k in np.flatnonzero(varies):
            fits, factor = precision.widest_quadratic(t, y[:, k], spread[:, k], widths)
            widest, scatter[k] = min(widest, fits), scatter[k] * factor
    return _gauged(machine, Precision(gauge["center"], scatter, digits, widest, False))


def _gauged(machine: Machine, found: Precision) -> str:
    state = machine.state
    run = state["gauge"]["runs"][0]
    if state.get("run") != run:
        state.update(model=Quadratic.constant(machine.runs.x[run], machine.runs.y[run]))
    state.update(precision=found, gauge=None, run=run, crossed=None)
    return "axes"


def axes(machine: Machine) -> str:
    """Central differences: the gradients, and the diagonals of the Hessians."""
    model = measure(machine, machine.model, machine.state["run"], central=True)
    if model is None:
        return "blocked"
    machine.state.update(model=model, central=True)
    return "judge"


def corners(machine: Machine) -> str:
    """The cross terms of the Hessians, among the variables that no bound holds."""
    state = machine.state
    model = measure(machine, machine.model, state["run"], central=True, free=state["free"])
    if model is None:
        return "blocked"
    state.update(model=model, crossed=model.center)
    return "judge"


def measure(
    machine: Machine, model: Quadratic, run: int, *, central: bool, free: Mask | None = None
) -> Quadratic | None:
    """Refit `model` on a stencil about its center, where `run` is. None if failures prevent it."""
    center, known = model.center, machine.precision
    pairs = np.array(list(combinations(np.flatnonzero([] if free is None else free), 2)), dtype=int)
    pairs = pairs.reshape(-1, 2)
    # One corner determines a cross term. Opposite ones cancel the cubic terms and average noise.
    each = 1 if not (machine.situation.noisy or machine.width) else 4 if len(pairs) <= 15 else 2
    spread = known.width if central else known.slope_width
    on_axes, on_corners = machine.runs.gather(
        (stencils.axes(center, spread), 1 + central),
        (stencils.corners(center, pairs, spread), each),
    )
    if np.any(on_axes < 0):
        return None
    diagonal = np.arange(len(center) * central).repeat(2).reshape(-1, 2)
    return machine.fit(model, run, on_axes, on_corners, entries=np.concatenate([diagonal, pairs]))


def refresh(machine: Machine, model: Quadratic, run: int) -> Quadratic | None:
    """Move `model` to `run`: new gradients, and Hessians that account for their change."""
    known = machine.precision
    moved = measure(machine, model.about(machine.runs.x[run]), run, central=not known.full)
    if moved is None:
        return None
    return moved.secant(model, 2 * np.sqrt(machine.space.dim) * known.slope_noise(moved))


def _along(machine: Machine, runs: Indices) -> Array:
    center, direction = (machine.state["gauge"][key] for key in ("center", "direction"))
    return (machine.runs.x[runs] - center) @ direction / (direction @ direction)


def _distinct(y: Array) -> Indices:
    return np.array([len(np.unique(column)) for column in y.T])


def _told_noise(machine: Machine, runs: Indices) -> Array:
    return np.sqrt(np.nan_to_num(machine.runs.history.variance[runs]).mean(axis=0))


PHASES = {"noise": noise, "width": width, "axes": axes, "corners": corners}
