"""Past estimates, worked out anew. Storing one at every step would double a step's cost."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from asktell.arrays import Indices
from asktell.campaign.planner import Planner
from asktell.strategies import Result, Situation

_CHECKPOINTS = 17
_SECONDS = 6.0  # of processor time, for all of them
_OVERHEAD = 30  # points, below which a result takes no less time


@dataclass(frozen=True)
class Estimate:
    runs: int
    result: Any


def evenly(items: Indices, most: int) -> Indices:
    """At most so many, spread over the whole, with both ends."""
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)]


def replayed(planner: Planner, situation: Situation, seconds: float) -> dict[int, Result]:
    """The answers from the first n points alone, by n, for as many n as there is time for.

    `seconds` is what the answer from all points took.
    """
    history = situation.history
    sizes = evenly(np.flatnonzero(history.observed)[1:] + 1, _CHECKPOINTS)[:-1].tolist()
    pace = seconds / max(len(history), _OVERHEAD)
    deadline, found = time.thread_time() + _SECONDS, {}
    # By halving, so that those which there is time for are spread out.
    for k in sorted(range(len(sizes)), key=lambda k: -(k & -k) if k else -len(sizes)):
        size, started = sizes[k], time.thread_time()
        if started + pace * size < deadline:
            found[size] = _from_first(planner, situation, size)
            pace = max(pace, (time.thread_time() - started) / max(size, _OVERHEAD))
    return {size: result for size, result in sorted(found.items()) if result.x and result.values}


def _from_first(planner: Planner, situation: Situation, size: int) -> Result:
    history = situation.history
    columns: dict[str, Any] = {
        name: value[:size] for name, value in vars(history).items() if isinstance(value, np.ndarray)
    }
    withdrawn = tuple(point for point in history.withdrawn if point < size)
    earlier = replace(
        situation,
        state={},
        history=replace(history, **columns, withdrawn=withdrawn),
        rng=planner.generator(0),
        remaining=situation.remaining + len(history) - size,
    )
    try:
        return planner.strategy.result(earlier)
    except (ArithmeticError, ValueError, LookupError):  # a user's strategy may need its state
        return Result(reason="")
