"""The ratios of CKS, where a loss is the share of feasible designs that do better in an objective.

The distribution of each cost comes from the predictions on a large *auxiliary sample*. A sample
path moves that distribution, near the compromise's rank, by its average error on the level set of
that rank. So the support points are taken from each objective's level set.
"""

from functools import lru_cache

import numpy as np
from scipy.stats import qmc

from asktell.arrays import Array
from asktell.strategies.bargaining.ratios import TIE, BenefitRatios, Probe
from asktell.strategies.bargaining.search import LISTED, Aim, Pool, feasible_first
from asktell.strategies.common.design import every_point

_NETS, _NET_SIZE = 4, 2048  # The sample is made of independent nets, whose spread shows its error.
_LEAST_FEASIBLE = 32  # Ranks among fewer designs are too coarse for any claim.
_PADDING = 0.25  # The sampled box exceeds that of the known feasible points by this share.
_KNOTS = 512  # A large sample's distribution is smoothed by keeping so many of its quantiles.
_SAME_COST = 1e-5  # Costs this close share a rank, since a model does not reproduce ties exactly.
_TANGENT = 0.02  # The slope of a quantile function is taken over this much rank on either side.
# The edge of a region where runs fail is known roughly, so a rank errs by about this much for each
# share of the box that the region takes.
_UNRANKED = 0.1
_LEVEL_SET = 0.05  # The share of the sample that is nearest to a level stands for its level set.
_SUPPORT, _CANDIDATES = 24, 4  # Each level set gives so many points, and so many may be run.


class CKSRatios(BenefitRatios):
    """The support points form a group for each objective."""

    def __init__(self, pool: Pool, rng: np.random.Generator) -> None:
        self._model = model = pool.model
        self._complete, self._sample = pool.complete, _auxiliary_sample(pool)
        mean = model.surrogate.mean(self._sample)
        inside, self._runnable = (
            model.problem.domain.contains(self._sample),
            model.runnable(self._sample),
        )
        self._failing = float(np.mean(~self._runnable[inside]))
        kept = (model.violation(mean) == 0) & self._runnable
        self._nets = np.flatnonzero(kept) * _NETS // len(kept)
        self._scarce = kept.sum() < (1 if pool.complete else _LEAST_FEASIBLE)
        if self._scarce:
            rows = np.argsort(pool.violation, kind="stable")[:_LEAST_FEASIBLE]
            points, self._costs = pool.points[rows], pool.costs[rows]
        else:
            points, self._costs = self._sample[kept], model.costs(mean[kept])
        self._marginals = [_marginal(column) for column in self._costs.T]
        self.utopia, self.disagreement = self._costs.min(axis=0), self._costs.max(axis=0)
        best = np.argmin(feasible_first(self.losses(pool.costs).max(axis=1), pool.violation))
        self._choose_support(points, np.abs(self._costs - self._levels(pool.costs[best])), rng)

    def losses(self, costs: Array) -> Array:
        columns = zip(costs.T, self._marginals, strict=True)
        return np.array([np.interp(column, *marginal) for column, marginal in columns]).T

    def drawn_losses(self, costs: Array, support_outputs: Array) -> Array:
        return self.losses(costs - (self._averages(support_outputs) - self._centers)[:, None])

    def aim(self, costs: Array) -> Aim:
        """Take the tangent of each quantile function at the worst rank of `costs`."""
        ranks = self.losses(costs).max() + _TANGENT * np.array([-1, 0, 1])
        low, level, high = np.transpose([np.interp(ranks, r, c) for c, r in self._marginals])
        # An objective has no say if even its worst value ranks better than that.
        counted = (high > low) | (level < self.disagreement - _SAME_COST) | (ranks[2] >= 1)
        counted &= self.disagreement > self.utopia + _SAME_COST
        if not counted.any():
            return Aim(level, np.ones(len(level)), TIE)
        span = np.where(counted, np.maximum((high - low) / (2 * _TANGENT), _SAME_COST), 1)
        return Aim(np.where(counted, level, np.inf), span, TIE)

    def doubts(self, costs: Array) -> tuple[Array, list[Probe]]:
        """Ranks err by the sampling, and by the doubt about which designs are feasible."""
        if self._scarce:
            return np.ones(len(costs)), []
        levels = self._levels(costs)
        edge, probes = self._edge_doubts(levels)
        if self._complete:
            return edge, probes
        shares = [np.mean(self._costs[self._nets == k] < levels, axis=0) for k in set(self._nets)]
        sampling = np.std(shares, axis=0) / np.sqrt(_NETS - 1)
        return np.hypot(sampling, edge) + _UNRANKED * self._failing, probes

    def _levels(self, costs: Array) -> Array:
        """(p,) the cost at which each objective ranks as the worst of `costs` does."""
        reference = self.aim(costs).reference
        return np.where(np.isfinite(reference), reference, self.utopia)

    def _choose_support(self, points: Array, gaps: Array, rng: np.random.Generator) -> None:
        """Draw among the points whose `gaps` (m, p) to each level are small."""
        p = self._model.size
        nearest = np.argsort(gaps, axis=0)[: max(_SUPPORT, int(_LEVEL_SET * len(gaps)))]
        picks = [np.resize(rng.permutation(rows), _SUPPORT) for rows in nearest.T]
        self.support = points[np.concatenate(picks)]
        mean, deviation = self._model.predict(self.support)
        self._centers = self._averages(mean[None])
        own = deviation[np.arange(p * _SUPPORT), np.repeat(np.arange(p), _SUPPORT)]
        least_known = np.argsort(-own.reshape(p, -1), axis=1)[:, :_CANDIDATES]
        self.candidates = np.ravel(least_known + _SUPPORT * np.arange(p)[:, None])

    def _averages(self, support_outputs: Array) -> Array:
        """(paths, p) each cost's average over its own support points."""
        p = self._model.size
        groups = support_outputs[..., :p].reshape(len(support_outputs), p, _SUPPORT, p)
        return self._model.costs(np.diagonal(groups, axis1=1, axis2=3)).mean(axis=1)

    def _edge_doubts(self, levels: Array) -> tuple[Array, list[Probe]]:
        """Find how far the ranks of `levels` move if every constraint errs by one deviation."""
        model = self._model
        if not len(model.limits):
            return np.zeros(len(levels)), []
        points = self._sample[self._runnable][:_NET_SIZE]
        mean, deviation = model.predict(points)
        loose, tight = (model.violation(mean, sign * deviation) == 0 for sign in (-1, 1))
        below = model.costs(mean) < levels
        first, second = (below[rows].sum(axis=0) / max(rows.sum(), 1) for rows in (loose, tight))
        doubts = np.abs(first - second) / 2
        open_sides = np.abs(model.limits(mean)) < deviation[:, model.limits.columns]
        ignorance = np.max(deviation[:, model.limits.columns] * open_sides, axis=1) * loose
        i = int(np.argmax(doubts))
        return doubts, [Probe(points[np.argmax(ignorance)], i, doubts[i], doubts[i])]


def _auxiliary_sample(pool: Pool) -> Array:
    """Spread points evenly over a part of the space that holds all feasible designs."""
    problem = pool.model.problem
    if (points := every_point(problem, LISTED)) is not None:
        return points
    feasible = pool.points[pool.violation <= pool.violation.min()]
    reach = np.ptp(feasible, axis=0) * _PADDING + 1 / len(feasible)
    # A discrete variable keeps its whole range, so that its values stay equally likely.
    low = np.where(problem.space.discrete, 0, np.maximum(feasible.min(axis=0) - reach, 0))
    high = np.where(problem.space.discrete, 1, np.minimum(feasible.max(axis=0) + reach, 1))
    points = problem.space.fill(low + (high - low) * _nets(problem.space.dim))
    if problem.domain.contains(points).sum() < _NET_SIZE:
        return problem.domain.sample(_NETS * _NET_SIZE, np.random.default_rng(0))
    return points


@lru_cache(maxsize=1)
def _nets(dim: int) -> Array:
    """Return the same points at every step, so that the ranks change only with the model."""
    return np.concatenate([qmc.Sobol(dim, seed=k).random(_NET_SIZE) for k in range(_NETS)])


def _marginal(costs: Array) -> tuple[Array, Array]:
    """Return rising costs, and the share of the sample that is below each."""
    ordered = np.sort(costs)
    firsts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _SAME_COST)
    if len(ordered) > _NET_SIZE:
        wanted = np.linspace(0, firsts[-1], _KNOTS)
        firsts = np.unique(firsts[np.searchsorted(firsts, wanted)])
    return ordered[firsts], firsts / len(ordered)
