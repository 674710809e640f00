"""Which points may be run: those that meet the known constraints, away from where runs fail."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from asktell.arrays import Array, Mask
from asktell.models.failure_region import FailureRegion
from asktell.models.transforms import InputTransform
from asktell.numerics.sampling import nearest_distance
from asktell.strategies.base import History, Situation

#: Takes points (m, dim) and says which of them are expected to run.
Runnable = Callable[[Array], Mask]

_EVIDENCE = 1.0  # A region is avoided once its log odds against mere accidents exceed this.
# Points more likely than this to fail are skipped. It is below 0.5 because strategies favour
# unexplored points, which the failing side of an edge is full of.
_RISK = 0.2
_MOST_RUNS, _MOST_NUMBERS = 3000, 1_000_000  # A step reads no more of the history than this.
_SAME = 1e-9  # Two points within this distance are one.
# A cluster of failures is avoided if accidents would form it with less than this probability.
_COINCIDENCE = 0.02


def runnable(situation: Situation) -> Runnable:
    """Build the test of points that meet the known constraints and are expected to run.

    Build it once a step. It costs nothing without such constraints and without failures.
    """
    domain, avoids = situation.problem.domain, avoids_failures(situation)
    return (
        (lambda points: domain.contains(points) & avoids(points)) if domain.restricted else avoids
    )


def failed_points(history: History) -> tuple[Array, Array]:
    """Return the distinct points that have failed, and those of them that have failed again."""
    failed, times = np.unique(history.x[history.failed], axis=0, return_counts=True)
    return failed, failed[times > 1]


def avoids_failures(situation: Situation) -> Runnable:
    """Learn from the history where the simulator fails, and build the test of lying elsewhere.

    Failures that accidents explain exclude nothing, and a point that has run is always allowed.
    """
    space = situation.problem.space
    x, failed = _ended(situation.history, space.dim)
    if failed.sum() < 2 or failed.all():
        return lambda points: np.ones(len(points), dtype=bool)
    features = InputTransform(space.choices, 0.0)
    x = features(x)
    extent = max(1.0, np.ptp(x, axis=0).max())  # It exceeds 1 along a variable without bounds.
    known = _fitted_runs(failed)
    region = _region((x[:known] / extent).tobytes(), failed[:known].tobytes())
    ran = x[~failed]
    centers, radii = _pockets(x[failed], ran, region.accident_rate)

    def allows(points: Array) -> Mask:
        points = features(points)
        barred = (cdist(points, centers) <= radii).any(axis=1)
        if region.log_odds > _EVIDENCE:
            barred |= region.inside(points / extent) > _RISK
        barred[barred] = nearest_distance(points[barred], ran) > _SAME
        return ~barred

    return allows


def _ended(history: History, dim: int) -> tuple[Array, Mask]:
    """Return the latest points that have ended, and which of them failed."""
    window = int(np.clip(_MOST_NUMBERS // dim, 16, _MOST_RUNS))
    start = max(len(history) - window, 0)
    start -= start % (window // 4)  # Moving the start in strides lets steps reuse a cached fit.
    observed = history.count[start:] > 0
    failed = ~observed & ~history.pending[start:]
    failed[[i - start for i in history.withdrawn if i >= start]] = False
    if failed.sum() < 2:
        return np.empty((0, dim)), np.empty(0, dtype=bool)
    ended = observed | failed
    return history.rows(start, len(history))[ended], failed[ended]


def _fitted_runs(failed: Mask) -> int:
    """Return how many of the first runs the model of the failing region is fitted to.

    The number includes every failure. Otherwise it grows in strides of up to 3% of the runs, so
    that the steps of a long campaign can reuse a cached fit.
    """
    stride = 2 ** max(len(failed).bit_length() - 6, 0)
    needed = max(np.flatnonzero(failed)[-1], np.argmin(failed)) + 1
    return int(max(needed, len(failed) - len(failed) % stride))


@lru_cache(maxsize=2)
def _region(x: bytes, failed: bytes) -> FailureRegion:
    """Fit the failing region. The arrays come as bytes, so that they can be the cache's key."""
    return FailureRegion.fit(np.frombuffer(x).reshape(len(failed), -1), np.frombuffer(failed, bool))


def _pockets(failures: Array, ran: Array, accident_rate: float) -> tuple[Array, Array]:
    """Return the centers and radii of balls in which failures recur too often to be accidents.

    A failure is a center if enough other failures are much nearer to it than any successful run.
    Its ball reaches at most halfway to that run.
    """
    repeats = int(np.ceil(np.log(_COINCIDENCE / len(failures)) / np.log(min(accident_rate, 0.5))))
    if len(failures) <= max(repeats, 2):
        return failures[:0], np.empty(0)
    reach = np.partition(cdist(failures, failures), max(repeats, 2), axis=1)[:, max(repeats, 2)]
    clear = nearest_distance(failures, ran)
    recurs = reach < clear / 3
    return failures[recurs], np.minimum(3 * reach + _SAME, clear / 2)[recurs]
