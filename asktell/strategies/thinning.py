"""Which points a Gaussian process holds, since its cost grows with the cube of their number."""

import numpy as np

from asktell.arrays import Array, Mask

MOST_POINTS = 2000
_LATEST = 500  # always held: they are where the strategy is looking


def thin(x: Array) -> Mask:
    """Of (n, d) points, oldest first: all, or else the latest and those that fill the gaps."""
    kept = np.full(len(x), len(x) <= MOST_POINTS)
    if kept.all():
        return kept
    gaps = np.full(len(x), np.inf)
    for count in range(MOST_POINTS):
        # Counted from the end, so that among repeats of held points the later are taken.
        chosen = -1 - (count if count < _LATEST else int(np.argmax(gaps[::-1])))
        offsets = x - x[chosen]
        np.minimum(gaps, np.einsum("ij,ij->i", offsets, offsets), out=gaps)
        kept[chosen], gaps[chosen] = True, -1
    return kept
