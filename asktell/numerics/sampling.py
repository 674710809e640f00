"""Choosing rows of an array of points: evenly, without repeats, or far apart."""

import numpy as np
from scipy.spatial.distance import cdist

from asktell.arrays import Array, Indices


def evenly(n: int, most: int) -> Indices:
    """Choose up to `most` of n rows, evenly spaced and including both ends."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(int)


def first_occurrences(rows: Array) -> Indices:
    """Return where each distinct row first comes, in order."""
    # Rows are compared as bytes, which is several times faster. Adding zero turns -0.0 into 0.0.
    first = {row.tobytes(): i for i, row in reversed(list(enumerate(rows + 0)))}
    return np.sort(np.fromiter(first.values(), int, len(first)))


def unique_rows(rows: Array) -> Array:
    """Return the distinct rows, in the order in which they first come."""
    return rows[first_occurrences(rows)]


def nearest_distance(points: Array, others: Array) -> Array:
    """(m,) the distance from each point to the nearest of `others`, or infinity without any."""
    blocks = np.array_split(points, len(points) // 1024 + 1)  # This bounds the memory.
    return np.concatenate([cdist(block, others).min(axis=1, initial=np.inf) for block in blocks])


def farthest(points: Array, taken: Array, count: int) -> Indices:
    """Choose up to `count` rows, each the farthest from `taken` and from those chosen before.

    A point that repeats one of those is never chosen.
    """
    gaps, chosen = nearest_distance(points, taken), list[int]()
    while len(chosen) < count and gaps.max(initial=0) > 1e-12:
        chosen.append(int(np.argmax(gaps)))
        gaps = np.minimum(gaps, cdist(points[chosen[-1:]], points)[0])
    return np.array(chosen, dtype=int)


def separated(points: Array, gaps: Array | float, most: int | None = None) -> Indices:
    """Choose rows in order, skipping any within `gaps` of a chosen one in every coordinate."""
    scaled, left, chosen = points / gaps, np.ones(len(points), dtype=bool), list[int]()
    while left.any() and len(chosen) != most:
        chosen.append(int(left.argmax()))
        left &= cdist(scaled[chosen[-1:]], scaled, "chebyshev")[0] > 1
    return np.array(chosen, dtype=int)


def weighted_order(scores: Array, rng: np.random.Generator) -> Indices:
    """Return the order of drawing without replacement, with chances in proportion to exp(score)."""
    return np.argsort(-(scores + rng.gumbel(size=len(scores))))
