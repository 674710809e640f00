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
        if result.x is None or result.evaluated or _is_runnable(result, situation):
            return result
        reason = "The estimate lies where the simulator fails, so it is not offered."
    except NUMERICAL as error:
        reason = f"No estimate could be computed ({type(error).__name__}: {error})."
    return replace(_no_result(strategy, situation), reason=reason)


def _is_runnable(result: Result, situation: Situation) -> bool:
    if result.x is None or not situation.history.failed.any():
        return True
    from asktell.strategies.failures import runnable

    problem = situation.problem
    vector = np.hstack([result.x[name] for name in problem.variables]).astype(float)
    return bool(runnable(situation)(problem.space.encode(vector[None]))[0])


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
