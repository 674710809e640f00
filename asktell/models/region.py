"""Whether failed runs mark out a region or are accidents, and where that region lies.

Classifiers of several shapes, on all variables and on the few most suspect, are weighed by their
evidence against each other and against accidents alone.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from asktell.arrays import Array, Indices, Mask
from asktell.models import classifier

_MOST_RUNS = 96  # that a classifier is fitted to; the others only score it
_BLOCK = 4096  # points predicted at once
#: Length scale, and prior mean of the latent process: a half-space, a blob, and pockets.
_SHAPES = ((1.5, -0.4), (0.5, -0.7), (0.2, -1.3))


@dataclass(frozen=True)
class _Prior:
    columns: Indices
    length: float
    mean: float
    log_weight: float

    def covariance(self, a: Array, b: Array) -> Array:
        """Matérn 5/2, with a length that keeps pace with the diagonal of the box."""
        length = self.length * math.sqrt((len(self.columns) + 2) / 20)
        r = cdist(a[:, self.columns], b[:, self.columns]) / length
        return (1 + r + r * r / 3) * np.exp(-r)


@dataclass(frozen=True)
class _Member:
    prior: _Prior
    x: Array
    weights: Array
    precision: Array

    def inside(self, points: Array) -> Array:
        cross = self.prior.covariance(points, self.x)
        variance = 1 - np.einsum("ij,ij->i", cross @ self.precision, cross)
        return classifier.chance_inside(self.prior.mean + cross @ self.weights, variance)


@dataclass(frozen=True)
class FailureRegion:
    log_odds: float  #: evidence for a region, against accidents alone
    accident_rate: float  #: of failures outside it
    _members: list[tuple[float, _Member]]

    @classmethod
    def fit(cls, x: Array, failed: Mask) -> Self:
        """From runs at (n, d) points in units of a range, of which some failed and some did not."""
        kept = _telling_runs(x, failed)
        priors = _priors(x, failed)
        basis, rest = x[kept], x[~kept]
        posterior = classifier.propagate(
            np.stack([prior.covariance(basis, basis) for prior in priors]),
            np.array([prior.mean for prior in priors]),
            failed[kept],
            failed[~kept],
        )
        members = [
            _Member(prior, basis, weights, precision)
            for prior, weights, precision in zip(
                priors, posterior.weights, posterior.precision, strict=True
            )
        ]
        inside = np.empty((len(priors), len(x)))
        inside[:, kept] = posterior.inside
        inside[:, ~kept] = [member.inside(rest) for member in members]
        offsets = posterior.correction + [prior.log_weight for prior in priors]
        evidence = classifier.log_likelihood(inside, failed) + offsets[:, None]
        accidents = classifier.log_likelihood(np.zeros(len(x)), failed)

        by_rate = np.logaddexp(logsumexp(evidence, axis=0), accidents)
        shares = np.exp(logsumexp(evidence, axis=1) - logsumexp(evidence))
        best = [i for i in np.argsort(-shares, kind="stable")[:4] if shares[i] > 0.04]
        return cls(
            float(logsumexp(evidence) - logsumexp(accidents)),
            float(np.exp(by_rate - logsumexp(by_rate)) @ classifier.RATES),
            [(shares[i] / shares[best].sum(), members[i]) for i in best],
        )

    def inside(self, points: Array) -> Array:
        """(m,) chance that each of points (m, d) lies in the region, if there is one."""
        chance = np.zeros(len(points))
        for start in range(0, len(points), _BLOCK):
            block = slice(start, start + _BLOCK)
            for share, member in self._members:
                chance[block] += share * member.inside(points[block])
        return chance


def _priors(x: Array, failed: Mask) -> list[_Prior]:
    dim = x.shape[1]
    gaps = np.abs(x - np.median(x[~failed], axis=0))
    suspicion = (gaps[failed].mean(axis=0) - gaps[~failed].mean(axis=0)) + np.abs(
        x[failed].mean(axis=0) - x[~failed].mean(axis=0)
    )
    ranked = np.argsort(-suspicion, kind="stable")
    sizes = [size for size in (1, 2, 4) if size < dim] + [dim]
    # The suspects were picked by looking at the data, and pay for it.
    return [
        _Prior(
            ranked[:size],
            length,
            mean,
            -math.log(len(sizes) * len(_SHAPES) * math.comb(dim, size)),
        )
        for size in sizes
        for length, mean in _SHAPES
    ]


def _telling_runs(x: Array, failed: Mask) -> Mask:
    """Failures that are spread out, the success nearest to each, and then others spread out."""
    kept = np.full(len(x), len(x) <= _MOST_RUNS)
    if kept.all():
        return kept
    successes = np.flatnonzero(~failed)
    gaps = np.full(len(x), np.inf)
    while kept.sum() < _MOST_RUNS:
        among = failed & ~kept
        if not among.any() or kept.sum() > 0.7 * _MOST_RUNS:
            among = ~kept
        chosen = int(np.argmax(np.where(among, gaps, -1)))
        distances = cdist(x[[chosen]], x)[0]
        kept[chosen] = kept[successes[np.argmin(distances[successes])]] = True
        gaps = np.minimum(gaps, distances)
    return kept
