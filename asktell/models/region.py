"""Whether failed runs mark out a region or are accidents, and where that region lies.

Classifiers of several shapes, on all variables and on the few most suspect, are weighed by their
evidence against each other and against accidents alone.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from asktell.arrays import Array, Indices, Mask
from asktell.models import classifier

_MOST_RUNS = 128  # that a classifier is fitted to; the others only score it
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
        )
        members = [
            _Member(prior, basis, weights, precision)
            for prior, weights, precision in zip(
                priors, posterior.weights, posterior.precision, strict=True
            )
        ]
        inside = np.zeros((len(priors) + 1, len(x)))  # the last row stands for accidents alone
        inside[:-1, kept] = posterior.inside
        inside[:-1, ~kept] = [member.inside(rest) for member in members]
        evidence = np.append(posterior.correction + [prior.log_weight for prior in priors], 0.0)
        for part in (kept, ~kept):  # a rate each: those kept have more than their share of failures
            evidence += logsumexp(classifier.log_likelihood(inside[:, part], failed[part]), axis=1)
        rates = softmax(classifier.log_likelihood(inside, failed), axis=1) @ classifier.RATES
        shares = softmax(evidence[:-1])
        best = [i for i in np.argsort(-shares, kind="stable")[:4] if shares[i] > 0.04]
        return cls(
            float(logsumexp(evidence[:-1]) - evidence[-1]),
            float(softmax(evidence) @ rates),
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
    suspicion = np.zeros(dim)  # how far failures differ from other runs in place and in spread
    for feature in (x, np.abs(x - x[failed].mean(axis=0))):
        shift = feature[failed].mean(axis=0) - feature[~failed].mean(axis=0)
        suspicion += shift**2 / (feature.var(axis=0) + 1e-4)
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
    """Failures, both typical and remote; successes next to them; and others that fill the gaps."""
    kept = np.full(len(x), len(x) <= _MOST_RUNS)
    if kept.all():
        return kept
    failures, successes = np.flatnonzero(failed), np.flatnonzero(~failed)
    kept[failures[np.linspace(0, len(failures) - 1, _MOST_RUNS // 4).astype(int)]] = True
    _spread(x, kept, failed, _MOST_RUNS // 8)
    kept[successes[cdist(x[kept], x[successes]).argmin(axis=1)]] = True
    _spread(x, kept, ~failed, _MOST_RUNS - kept.sum())
    return kept


def _spread(x: Array, kept: Mask, among: Mask, count: int) -> None:
    """Keep up to `count` more runs from `among`, each the farthest from those kept so far."""
    gaps = np.where(among, cdist(x, x[kept & among]).min(axis=1), -1)
    for _ in range(count):
        chosen = int(np.argmax(gaps))
        kept[chosen] = True
        gaps = np.minimum(gaps, cdist(x[[chosen]], x)[0])
