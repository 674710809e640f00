"""What stands in for a strategy whose numerics fail, and the last check of its answer."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from asktell.arrays import Array
from asktell.strategies import Result, Situation, Strategy

#: numpy's LinAlgError is a ValueError, as is what scipy and scikit-learn raise on meeting a NaN.
NUMERICAL = (ArithmeticError, ValueError)

_FILLABLE = 50  # variables, beyond which a point far from the others teaches nothing
_RECENT = 1000
_NEARBY = 0.02
_TOUCHING = 0.005


def safe_points(situation: Situation) -> Array:
    """New points that need no model: in the gaps, or where gaps are endless, near a good run."""
    from asktell.strategies.design import spread_out
    from asktell.strategies.failures import runnable

    history, space, rng = situation.history, situation.problem.space, situation.rng
    wanted = situation.wanted
    if space.dim <= _FILLABLE and np.isfinite(space.upper - space.lower).all():
        taken = history.rows(max(len(history) - _RECENT, 0), len(history))
        pool = spread_out(space, 4 * wanted + 16, taken, rng)
    elif history.observed.any():
        center = history.point(np.flatnonzero(history.observed)[-1])
        pool = space.snap(center + _NEARBY * rng.standard_normal((wanted + 16, space.dim)))
    else:
        pool = space.fill(rng.random((wanted, space.dim)))
    with suppress(*NUMERICAL):
        pool = pool[np.argsort(~runnable(situation)(pool), kind="stable")]
    return pool[:wanted]


def safe_result(strategy: Strategy, situation: Situation) -> Result:
    """The strategy's result, unless it cannot be computed or lies where the simulator fails."""
    try:
        result = strategy.result(situation)
        if result.x is None or not situation.history.failed.any():
            return result
        if fenced := _within_fence(result, result.x, situation):
            return fenced
        reason = "The estimate lies where the simulator fails, so it is not offered."
    except NUMERICAL as error:
        reason = f"No estimate could be computed ({type(error).__name__}: {error})."
    return replace(_no_result(strategy, situation), reason=reason)


def _within_fence(result: Result, x: dict[str, Any], situation: Situation) -> Result | None:
    """None if `x` is fenced off. If it is at the fence, the fence may be what holds it there."""
    from asktell.strategies.failures import runnable

    history, problem, space = situation.history, situation.problem, situation.problem.space
    point = space.encode(np.hstack([x[name] for name in problem.variables]).astype(float))
    allows = runnable(situation)
    if not (result.evaluated or allows(point[None])[0]):
        return None
    if not result.converged or space.dim > _FILLABLE:
        return result
    steps = np.diag(np.maximum(1 / (space.counts - 1), _TOUCHING))
    neighbours = space.snap(point + np.concatenate([steps, -steps]))
    barred = neighbours[~allows(neighbours)]
    if not len(barred):
        return result
    failures = history.x[history.failed]
    gap = max(np.abs(failures - neighbour).max(axis=1).min() for neighbour in barred)
    if gap <= 3 * np.abs(barred - point).max():
        return replace(result, reason=f"{result.reason} The simulator fails right beside x.")
    return replace(
        result,
        converged=False,
        reason="x lies against a region that is avoided because runs failed farther in, and the "
        "true answer may lie in between. Add runs from there to find out.",
    )


def _no_result(strategy: Strategy, situation: Situation) -> Result:
    """That of a campaign without runs, so that it has the strategy's own fields."""
    history = situation.history
    columns: dict[str, Any] = {
        name: value[:0] for name, value in vars(history).items() if isinstance(value, np.ndarray)
    }
    with suppress(*NUMERICAL):
        blank = strategy.result(replace(situation, state={}, history=replace(history, **columns)))
        if blank.x is None:
            return blank
    return Result(reason="")
