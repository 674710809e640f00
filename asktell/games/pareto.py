"""Pareto dominance among the rows of a table of costs (n, p), where low is good."""

import numpy as np

from asktell.arrays import Array, Indices, Mask


def dominates(a: Array, b: Array) -> Mask:
    """Whether rows `a` are nowhere worse than rows `b` and somewhere better. They broadcast."""
    return np.all(a <= b, axis=-1) & np.any(a < b, axis=-1)


def nadir_rows(costs: Array) -> Indices:
    """(p,) for each objective, an undominated row that is worst in it among such rows.

    With many objectives most rows are undominated, and listing them takes n^2 comparisons. This
    examines only the worst row that is left, and whatever dominates it removes many others too.
    """
    rows, found = np.arange(len(costs)), []
    for i in range(costs.shape[1]):
        while True:
            worst = rows[np.argmax(costs[rows, i])]
            left = costs[rows]
            better = left[dominates(left, costs[worst])]
            if not len(better):
                break
            rows = rows[~dominates(better[np.argmin(better[:, i])], left)]
        found.append(worst)
    return np.array(found)
