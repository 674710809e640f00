"""The compromise as the model now has it, and how far from it the true one may be."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from asktell.arrays import Array, Indices
from asktell.numerics.gaussian import log_box_probability
from asktell.numerics.sampling import separated, weighted_order
from asktell.strategies.bargaining.ratios import TIE, BenefitRatios
from asktell.strategies.bargaining.search import APART, Pool, feasible_first
from asktell.strategies.common.sur import Ensemble
from asktell.strategies.common.surrogate import Surrogate

_PLAUSIBLE = 3, 20  # The farthest of 20 draws bounds the error with about 95% confidence.
_RIVALS = 6  # So many distant points, and so many other local optima, may be the compromise.
_REPEATS = 3  # So many runs may be repeated.
_BOXED_CANDIDATES = 3  # Only the likeliest of the drawn points are tried as the next run.
_PATHS = 128  # All but one of these paths must agree that no distant point is better.


class CompromiseEstimate:
    """The best safe point of the pool, and the integration points around it."""

    def __init__(
        self,
        pool: Pool,
        ratios: BenefitRatios,
        boxed: int,
        rng: np.random.Generator,
        *,
        thorough: bool,
    ) -> None:
        """`boxed` of the integration points are drawn by their chance of being the compromise."""
        self.pool, self.ratios, self.model = pool, ratios, pool.model
        optima = self._locate(thorough)
        self.row = int(np.argmin(self.worst(pool.costs, pool.risk)))
        self.point, self.costs = pool.points[self.row], pool.costs[self.row]
        self.aim = ratios.aim(self.costs)
        self._doubt, self.probes = ratios.doubts(self.costs)
        plausible = self._plausible(_PLAUSIBLE[thorough], rng)
        #: A bound on the distance to the nearest local solution, in shares of each range.
        self.radius = self.model.widening * float(np.abs(plausible - self.point).max())

        # Under noise the nearest runs are candidates too, so a point is repeated where that helps.
        nearest = np.argsort(np.abs(pool.points[: pool.runs] - self.point).max(axis=1))
        repeats = nearest[: _REPEATS * self.model.surrogate.noisy]
        others = pool.points[[*repeats, *pool.rivals(self.aim, _RIVALS), *optima]]
        contenders = np.vstack([self.point, plausible, others, self._in_box(plausible, boxed, rng)])
        self.contenders = len(contenders)
        #: The integration points, with the contenders first and then the support points.
        self.points = np.vstack([contenders, ratios.support])
        tried = len(contenders) - max(boxed - _BOXED_CANDIDATES, 0)
        #: Those of the integration points that are worth a run.
        self.candidates = np.concatenate([np.arange(tried), len(contenders) + ratios.candidates])
        self._seed = int(rng.integers(2**63))

    def worst(self, costs: Array, violation: Array) -> Array:
        """Return the largest loss, with ties broken by the others and infeasible points last."""
        losses = self.ratios.losses(costs)
        return feasible_first(losses.max(axis=-1) + TIE * losses.sum(axis=-1), violation)

    def draw(
        self,
        points: Array,
        count: int,
        rng: np.random.Generator,
        surrogate: Surrogate | None = None,
    ) -> Ensemble:
        """Draw sample paths, along which a constant output stays constant."""
        ensemble = Ensemble.draw(surrogate or self.model.surrogate, points, count, rng)
        constant = ~self.model.varies
        ensemble.paths[constant] = ensemble.mean[constant, :, None]
        ensemble.covariance[constant] = 0
        return ensemble

    def drawn_losses(self, paths: Array) -> tuple[Array, Array]:
        """Return each path's losses (paths, m, p) and violations (paths, m) at the contenders."""
        outputs, support_outputs = np.split(paths.T, [self.contenders], axis=1)
        losses = self.ratios.drawn_losses(self.model.costs(outputs), support_outputs)
        return losses, self.model.violation(outputs)

    @cached_property
    def _drawn(self) -> tuple[Array, Array]:
        rng = np.random.default_rng(self._seed)
        return self.drawn_losses(self.draw(self.points, _PATHS, rng).paths)

    @cached_property
    def loss_error(self) -> float:
        """The typical error of the losses at `point`, as the sample paths show it."""
        own = self._drawn[0][:, 0]
        return float(np.median(np.abs(own - np.median(own, axis=0)).max(axis=1)))

    @property
    def ratio_error(self) -> float:
        """The error of the worst loss, including the doubts that only probes can lessen."""
        losses = self.ratios.losses(self.costs)
        return self.loss_error + float(np.max(losses + self._doubt) - losses.max())

    @cached_property
    def error(self) -> float:
        """A bound on the distance from `point` to a true solution, in shares of each range."""
        if self.blocked:
            return np.inf
        losses, violation = self._drawn
        normals = np.random.default_rng(self._seed + 1).standard_normal(losses[:, :1].shape)
        scores = feasible_first((losses + self._doubt * normals).max(axis=-1), violation)
        distances = np.abs(self.points[: self.contenders] - self.point).max(axis=1)
        as_good = scores <= scores.min(axis=1, keepdims=True) + TIE
        nearest = np.sort(np.where(as_good, distances, np.inf).min(axis=1))
        return max(self.radius, float(nearest[-2]))

    def _locate(self, thorough: bool) -> Indices:
        """Add the minimum of the worst loss to the pool, and return the best other local minima."""
        pool, ratios = self.pool, self.ratios
        ranked = np.argsort(self.worst(pool.costs, pool.violation), kind="stable")
        second = ranked[separated(pool.points[ranked], APART, 2)[-1]]
        aim = ratios.aim(pool.costs[ranked[0]])
        optima = pool.descend_widely(aim) if thorough else []
        optima.append(pool.descend(aim, second, stay=True).row)
        first = len(pool.points)
        for _ in range(2):  # The aim of CKS is a tangent, and moves with the point.
            best = int(np.argmin(self.worst(pool.costs, pool.violation)))
            aim = ratios.aim(pool.costs[best])
            best, blocked = pool.descend(aim, best)
            if np.array_equal(aim.reference, ratios.aim(pool.costs[best]).reference):
                break
        pool.secure(aim, best)
        #: The answer rests on the edge of a region where runs fail.
        self.blocked = blocked or ratios.blocked
        rows = np.concatenate([optima, np.arange(first, len(pool.points))])
        rows = np.append(best, rows[np.argsort(self.worst(pool.costs[rows], pool.violation[rows]))])
        gaps = np.where(pool.coarse, 1e-9, APART / 2)
        return rows[separated(pool.points[rows], gaps, 1 + _RIVALS)[1:]]

    def _plausible(self, count: int, rng: np.random.Generator) -> Array:
        """Solve for the compromise again under draws of the errors of the model and the ratios."""
        ratios, aim = self.ratios, self.aim
        support_outputs = self.draw(ratios.support, count, rng).paths.T
        drawn = ratios.drawn_losses(self.costs[None, None], support_outputs)[:, 0]
        errors = drawn - ratios.losses(self.costs) + self._doubt * rng.standard_normal(drawn.shape)
        aims = [replace(aim, reference=aim.reference - error * aim.span) for error in errors]
        return self.pool.plausible(aims, self.row)

    def _in_box(self, plausible: Array, count: int, rng: np.random.Generator) -> Array:
        """Sample the pool by the chance of outputs in the box of the plausible compromises."""
        pool, varies = self.pool, self.model.varies
        outputs, spread = self.model.predict(np.vstack([self.point, plausible]))
        box = (outputs - spread).min(axis=0)[varies], (outputs + spread).max(axis=0)[varies]
        deviation = np.maximum(pool.deviation[:, varies], 1e-12)
        scores = log_box_probability(pool.mean[:, varies], deviation, *box)
        return pool.points[np.resize(weighted_order(scores, rng), count)]
