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
    if len(history) >= size and 2 * len(values) >= size and not flat:
        return desk.best()
    finite = desk.space.discrete.all()
    taken = [desk.point(i) for i in range(desk.size)[-256:]] if finite else []
    while desk.room and (point := _draw(desk, taken)) is not None:
        desk.propose(point)
        taken += [point] if finite else []
    return desk.best() if desk.size == len(history) and not history.pending.any() else None


def _draw(desk: Desk, taken: list[Array]) -> Array | None:
    for attempt in range(_TRIES):
        width = _WIDTHS[min(desk.size % len(_WIDTHS) + attempt, len(_WIDTHS) - 1)]
        point = desk.space.fill(0.5 + width * (desk.rng.random(desk.space.dim) - 0.5))
        if not taken or np.abs(np.array(taken) - point).max(axis=1).min() > 1e-14:
            return point
    return None
