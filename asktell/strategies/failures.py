"""Where the simulator fails, for every strategy to keep out of."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from asktell.arrays import Array, Mask
from asktell.strategies.contract import Situation

#: Takes points (m, dim) and says which of them are expected to run.
Runnable = Callable[[Array], Mask]


def runnable(situation: Situation) -> Runnable:
    """Learn the failure region from history. Build it once a step; without failures it is free.

    A point is ruled out if the nearest ended point failed, and one of the next two did as well,
    so a lone random failure fences nothing off.
    """
    history = situation.history
    if history.failed.sum() < 2:
        return lambda points: np.ones(len(points), dtype=bool)
    ended = np.flatnonzero(history.failed | history.observed)[-2000:]
    x, failed = np.array([history.point(i) for i in ended]), history.failed[ended]

    def allows(points: Array) -> Mask:
        nearest = failed[np.argsort(cdist(points, x), axis=1)[:, :3]]
        return ~(nearest[:, 0] & nearest[:, 1:].any(axis=1))

    return allows
