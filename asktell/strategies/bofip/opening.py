"""The first runs, which give the players a point to reply to."""

import numpy as np

from asktell.arrays import Array
from asktell.strategies.bofip.desk import Desk

# The widths of boxes about the centre. Most of a box of many variables lies in its corners, where
# little works; and the centre itself is often a saddle, as for the weights of a network.
_WIDTHS = (0.1, 0.2, 0.4, 1.0)
_TRIES = 40


def opening(desk: Desk, size: int) -> int | None:
    """The point to start from; or else None, with more points proposed if any are left.

    The design goes on while its values are all the same, since no player could gain.
    """
    history = desk.history
    values = history.y[history.observed, 0]
    flat = len(values) > 1 and values.min() == values.max()
    if len(values) and np.sum(~history.pending) >= size and not flat:
        return desk.best()
    finite = desk.space.discrete.all()
    taken = [desk.point(i) for i in range(desk.size)[-256:]] if finite else []
    while desk.room:
        # Runs that only fill the wait stay near the centre: they may be the first to come back.
        filling = size <= desk.size and np.sum(~history.pending) < size
        point = _draw(desk, 0 if filling else desk.size % len(_WIDTHS), taken)
        if point is None:
            break
        desk.propose(point)
        taken += [point] if finite else []
    return desk.best() if desk.size == len(history) and not history.pending.any() else None


def _draw(desk: Desk, box: int, taken: list[Array]) -> Array | None:
    for attempt in range(_TRIES):
        width = _WIDTHS[min(box + attempt, len(_WIDTHS) - 1)]
        point = desk.space.fill(0.5 + width * (desk.rng.random(desk.space.dim) - 0.5))
        if not taken or np.abs(np.array(taken) - point).max(axis=1).min() > 1e-14:
            return point
    return None
