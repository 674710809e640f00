"""The extremes of the Pareto front, which give the utopia and the nadir of KS.

Each extreme is the minimum of an aim that leaves costs out. Minimizing one cost alone gives its
utopia. With two costs, that is also where the other has its nadir. With more, a cost is worst
somewhere on the front of all the others, and several points of that front are tried.

The nadir is fragile. A point that gains very little in one cost is undominated however much it
loses in another, and a model's errors supply such gains wherever a cost is flat. So the *winner* of
an aim is a run, or a prediction that is all but exact. Other points only *challenge* the winner,
and get runs of their own. A challenger may move an extreme outwards, by beating the winner. Or it
may move the nadir inwards, by being as good within its errors and better at a *modest* trade.

Under noise a run proves no more than a prediction, and any point can win.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from asktell.arrays import Array, Indices
from asktell.games.pareto import nadir_rows
from asktell.numerics.gaussian import normal_nodes
from asktell.strategies.bargaining.search import Aim, Pool, feasible_first

TRADE = 1e-3  # The front ends where it trades more than 1,000 to 1, in shares of its extent.
_MODEST_TRADE = 0.15  # It exceeds the errors of an early model, in shares of the front's extent.
_FAR_TRADE = 1e-5  # It reaches the end of a front that is 100 times as long as it was thought.
_FAR_SHARE = 0.25  # To save time, only this share of ordinary steps searches at that trade.
_LEAST_SPAN = 0.03  # Aims take a narrower front to be this wide, since early estimates can be 0.
_SIDESTEP = 0.1  # A random step along the front covers about this share of its extent.
_THOROUGH_STARTS = 3  # Before a claim, each utopia is sought from so many of the best points.
_FAR_INSIDE = 6  # An uncertain constraint must hold by so many deviations at an exact prediction.
_CHALLENGERS, _DRAWS = 256, 32  # They give an expected change to about 20%.


class Challengers(NamedTuple):
    """Points that may beat a winner, and the extremes that a run at each may lead to."""

    rows: Indices  #: (m,) in the pool
    gains: Array  #: (2, m) the most that each is expected to gain at an aim, inwards and outwards
    incumbents: Indices  #: (m,) the winner that is nearest to each
    chances: Array  #: (m,) weights below 1 for points that are predicted to be infeasible
    utopias: Array  #: (2, draws, m, p) after moves inwards only, and outwards only
    nadirs: Array  #: (2, draws, m, p) likewise


class Extremes:
    """The winners of all aims, as rows of the pool."""

    def __init__(
        self, pool: Pool, landmarks: Array | None, rng: np.random.Generator, *, thorough: bool
    ) -> None:
        """`landmarks` are the last step's. A `thorough` search tries every kind of aim at once."""
        self._pool, self._rng, model = pool, rng, pool.model
        self._varied: list[int] = np.flatnonzero(model.varies[: model.size]).tolist()
        self._thorough = thorough or pool.complete
        known = np.zeros(0, dtype=int) if landmarks is None else self._nearest_rows(landmarks)
        self._measure_spans(known[: model.size])
        self.aims, self.blocked = [self._alone(i) for i in self._varied], False
        for aim in self.aims:
            if thorough:
                pool.descend_widely(aim)
            self.blocked |= self._explore(aim, _THOROUGH_STARTS if thorough else 1)
        if len(self._varied) > 2:
            self.aims += self._aims_between(known)

        self.winners = np.array([self._winner(aim) for aim in self.aims])
        #: (p,) the rows that set each cost of the utopia, and of the nadir
        self.lowest = self.winners[np.argmin(pool.high[self.winners], axis=0)]
        self.highest = self.winners[np.argmax(pool.costs[self.winners], axis=0)]
        others = np.setdiff1d([self.winners, list(map(pool.likeliest, self.aims))], self.highest)
        self.landmarks = pool.points[[*self.highest, *others]]

    def challengers(self) -> Challengers:
        """Imagine runs at the points that may beat a winner, and find the extremes after each."""
        pool, model, rng = self._pool, self._pool.model, self._rng
        costs = pool.costs[self.winners]
        bars = np.array([aim(row) for aim, row in zip(self.aims, costs, strict=True)])
        deviation = np.maximum(pool.deviation[:, model.limits.columns], 1e-12)
        # A run on a constraint's edge shows where the edge is, on whichever side it lands.
        chances = np.min(2 * ndtr(-model.limits(pool.mean) / deviation), axis=1, initial=1)
        hopeful = np.any([aim(pool.low) < bar for aim, bar in zip(self.aims, bars, strict=True)], 0)
        hopeful &= (chances > 1 / _DRAWS) & pool.deviation.any(axis=1)
        minima = np.flatnonzero(hopeful[pool.sampled :]) + pool.sampled
        sampled = rng.permutation(np.flatnonzero(hopeful[: pool.sampled]))[:_CHALLENGERS]
        rows = np.concatenate([self.winners[:1], minima, sampled])  # It is never empty.

        errors, incumbents = self._relative_errors(rows)
        normals = normal_nodes(_DRAWS, model.size, rng)[:, None]
        drawn = model.costs(pool.mean[rows, : model.size] + errors * normals)
        low = model.cost_bounds(pool.mean[rows, : model.size], errors)[0]
        inner = np.full_like(drawn, -np.inf)
        extends, gains = np.zeros(drawn.shape[:2], dtype=bool), []
        for aim, bar, held in zip(self.aims, bars, costs, strict=True):
            modest = replace(aim, trade=_MODEST_TRADE)
            inward, outward = (modest(held) - modest(drawn)) * (aim(low) < bar), bar - aim(drawn)
            kept = np.where(inward[..., None] > 0, np.minimum(drawn, held), held)
            inner = np.maximum(inner, kept)
            extends |= outward > 0
            gains.append(np.clip([inward, outward], 0, 1).mean(axis=1) * chances[rows])
        utopia, nadir = np.broadcast_to(costs.min(axis=0), drawn.shape), costs.max(axis=0)
        outer = np.where(extends[..., None], drawn, nadir)
        utopias = np.array([utopia, np.minimum(outer, utopia)])
        nadirs = np.array([inner, np.maximum(outer, nadir)])
        return Challengers(rows, np.max(gains, axis=0), incumbents, chances[rows], utopias, nadirs)

    def _measure_spans(self, setters: Indices) -> None:
        """Find the extent of the front, against which trades are measured.

        It depends on those trades in turn, and a short front would reject the long and flat stretch
        that continues it. So the search starts from the minima at almost no trade.
        """
        pool = self._pool

        def fit(rows: list[int]) -> None:
            winners = [self._winner(self._alone(i)) for i in self._varied]
            extent = np.ptp(pool.costs[[*rows, *winners, *setters]], axis=0)
            self._span = np.maximum(extent, _LEAST_SPAN)

        self._span = np.ones(pool.model.size)
        fit([])
        far = [replace(self._alone(i), trade=_FAR_TRADE) for i in self._varied]
        for aim in far * (self._thorough or self._rng.random() < _FAR_SHARE):
            pool.minimize(aim)
        fit([pool.likeliest(aim) for aim in far])
        fit([pool.likeliest(self._alone(i)) for i in self._varied])

    def _winner(self, aim: Aim) -> int:
        """Return the safe row with the best upper bound, among the runs and exact predictions."""
        pool = self._pool
        margins = (pool.deviation > TRADE) * pool.deviation * _FAR_INSIDE
        exact = np.all(pool.high - pool.costs <= TRADE * aim.span, axis=1)
        exact &= pool.model.violation(pool.mean, margins) == 0
        scores = feasible_first(aim(pool.high), pool.risk)
        return int(np.argmin(np.where(exact | pool.model.surrogate.noisy, scores, np.inf)))

    def _explore(self, aim: Aim, draws: int) -> bool:
        """Add an aim's minima to the pool, and say whether runs that fail stand in their way.

        `draws` is the number of starts, and of minima under perturbed predictions, if any. To save
        time, an ordinary step seeks those at the extreme trade for half of the aims.
        """
        pool = self._pool
        modest = replace(aim, trade=_MODEST_TRADE)
        pool.secure(modest, pool.descend(modest, self._winner(aim), stay=True).row)
        if not self._thorough and self._rng.random() < 0.5:
            return False
        row, blocked = pool.minimize(aim, max(draws, 1))
        if draws and not pool.complete:
            pool.add(pool.plausible([aim] * draws, row, pull=0))
        return blocked

    def _relative_errors(self, rows: Indices) -> tuple[Array, Indices]:
        """Return the deviations (m, p) of rows' outputs from those of the closest winner, and it.

        Under noise two nearby points err alike, so their own deviations would overstate the doubt.
        """
        pool, p, winners = self._pool, self._pool.model.size, np.unique(self.winners)
        pair = pool.points[winners], pool.points[rows]
        shared = np.array([o.covariance(*pair) for o in pool.model.surrogate.outputs[:p]]).T
        own, theirs = pool.deviation[rows, :p] ** 2, pool.deviation[winners, :p] ** 2
        variances = np.clip(own[:, None] + theirs - 2 * shared, 0, own[:, None])
        gaps = np.abs(pool.points[rows, None] - pool.points[winners]).max(axis=-1)
        nearest = np.argmin(gaps, axis=1)
        errors = np.sqrt(variances[np.arange(len(rows)), nearest])
        return pool.model.widening * errors, winners[nearest]

    def _aims_between(self, known: Indices) -> list[Aim]:
        """Seek each cost's worst value on the front of the others, and return the aims tried.

        A point of that front is reached by taking some costs as the reference of an aim. The worst
        run or landmark is always tried, and one of three other references, drawn at random.
        """
        pool, rng, aims = self._pool, self._rng, []
        utopia = pool.costs[[self._winner(aim) for aim in self.aims]].min(axis=0)
        worst_known = self._worst_undominated(np.union1d(np.arange(pool.runs), known), TRADE)
        worst_run = self._worst_undominated(np.arange(pool.runs), TRADE)
        trade = TRADE if pool.complete else _MODEST_TRADE
        worst_sampled = self._worst_undominated(np.arange(pool.sampled), trade)
        for i in self._varied:
            sidestep = _SIDESTEP * self._span * rng.standard_normal(len(utopia))
            references = worst_known[i], utopia, worst_sampled[i], worst_known[i] + sidestep
            first, *others = (self._without(i, reference) for reference in references)
            tried = others if self._thorough else [others[rng.integers(len(others))]]
            self._explore(first, 0)
            for aim in tried:
                pool.minimize(aim)
            held = [worst_run[i], *pool.costs[known[i : i + 1]]]
            aims += [first, *tried, *(self._without(i, reference) for reference in held)]
        return aims

    def _worst_undominated(self, rows: Indices, trade: float) -> Array:
        """(p, p) for each cost, the costs of the feasible row that sets these rows' own nadir."""
        pool = self._pool
        costs = pool.costs[rows[pool.violation[rows] <= pool.violation[rows].min()]]
        scaled = costs / self._span
        return costs[nadir_rows(scaled + trade * scaled.mean(axis=1, keepdims=True))]

    def _nearest_rows(self, points: Array) -> Indices:
        return np.array([np.abs(self._pool.points - x).sum(axis=1).argmin() for x in points])

    def _alone(self, i: int) -> Aim:
        return Aim(np.where(np.arange(len(self._span)) == i, 0, np.inf), self._span, TRADE)

    def _without(self, i: int, costs: Array) -> Aim:
        counted = np.isin(np.arange(len(costs)), [j for j in self._varied if j != i])
        return Aim(np.where(counted, costs, np.inf), self._span, TRADE)
