"""The points that one step knows on the model, and the search that adds better ones to them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asktell.arrays import Array, Indices
from asktell.numerics.gaussian import covariance_root
from asktell.numerics.sampling import evenly, first_occurrences, separated
from asktell.strategies.bargaining.model import CONFIDENCE, CostModel
from asktell.strategies.common.design import (
    every_point,
    legal,
    nearby,
    sample,
)
from asktell.strategies.common.optimize import Search

LISTED = 4096  # A finite space of up to this many points is listed whole.
_RADII = np.geomspace(0.003, 0.5, 24)  # A landmark has a neighbour at each of these distances.
_OVERSHOOT = 0.1  # Samples reach this far beyond the box and are clipped, as optima lie on faces.
APART = 0.1  # Points that differ by this share of the box may belong to different optima.
_WIDE_STARTS = 20  # The best basin can be too small for any sample to hit, as in a corner.
_FEW_VALUES = 200  # With more values, a step is below any usual tolerance.
_RUNNERS_UP = 3  # So many other settings of the coarse variables compete with the best.
_INFEASIBLE = 1e15  # Any violation scores worse than this, and any feasible point better.
_ROUNDING = 1e-6  # A search aims this far inside each constraint, and may miss its aim by as much.
# This curvature holds a perturbed minimum back, so that a variable stays where it is if the whole
# of its range gains less than 1e-4. Such points are tied, and any of them is a solution.
_PULL = 0.01


@dataclass(frozen=True)
class Aim:
    """The augmented Chebyshev function max((costs - reference) / span) + trade * sum(costs / span).

    An infinite reference leaves a cost out of the maximum. The sum makes every minimum efficient,
    since it gives up `trade` in the maximum for a gain of 1 in any other cost.
    """

    reference: Array
    span: Array
    trade: float

    def __call__(self, costs: Array) -> Array:
        worst = np.max((costs - self.reference) / self.span, axis=-1)
        return worst + self.trade * (costs @ (1 / self.span))


class Descent(NamedTuple):
    row: int  #: The pool's row of the minimum.
    blocked: bool  #: A better point lies where runs fail, and that region's edge is known roughly.


def feasible_first(scores: Array, violation: Array) -> Array:
    """Return scores that put feasible points first, and the others in order of violation."""
    return np.where(violation > 0, _INFEASIBLE * (1 + violation), scores)


class Pool:
    """Points with their predictions. The runs come first, and each minimum found is appended.

    A point is *safe* if it meets the constraints by one standard deviation. A noise-free run has
    its own outputs for a mean, and no deviation.
    """

    def __init__(
        self, model: CostModel, size: int, landmarks: Array, rng: np.random.Generator
    ) -> None:
        """The pool holds `size` points from all over the box, and others near the `landmarks`."""
        self.model, self._rng = model, rng
        problem, surrogate = model.problem, model.surrogate
        points = every_point(problem, LISTED)
        self.complete = points is not None  #: Every point is in the pool, so none is sought.
        if points is None:
            around = [nearby(problem, landmark, _RADII, rng) for landmark in landmarks]
            points = np.vstack([landmarks, *around, self._spread(size)])
        #: (dim,) Trying other values of these variables is slow, so most descents leave them.
        self.coarse = (problem.space.counts <= _FEW_VALUES) | (problem.space.choices > 0)
        self.runs = len(surrogate.x)  #: The number of rows that are runs.
        self.points = np.vstack([surrogate.x, points[model.runnable(points)]])
        self.mean, self.deviation = model.predict(self.points)
        if not surrogate.noisy:
            self.mean[: self.runs], self.deviation[: self.runs] = surrogate.y, 0
        self.costs, self.low, self.high, self.violation, self.risk = self._summary(0)
        # A run that the user added may break a known constraint, which the model leaves out.
        outside = np.flatnonzero(~problem.domain.contains(surrogate.x))
        self.violation[outside] += 1
        self.risk[outside] += 1
        self.sampled = len(self.points)  #: The rows from this one on are minima.

    def likeliest(self, aim: Aim) -> int:
        """Return the row that is predicted to be best."""
        return int(np.argmin(feasible_first(aim(self.costs), self.violation)))

    def rivals(self, aim: Aim, count: int) -> Indices:
        """Return rows, well apart, that may be feasible and whose lower bounds are best."""
        hope = self.model.violation(self.mean, -self.deviation)
        rows = np.argsort(feasible_first(aim(self.low), hope))
        return rows[separated(self.points[rows], 1e-9 if self.complete else APART, count)]

    def minimize(self, aim: Aim, starts: int = 1) -> Descent:
        """Descend from the best rows that lie apart, and then step back inside the constraints."""
        rows = self._best_first(aim)
        found = [
            self.descend(aim, row) for row in rows[separated(self.points[rows], APART, starts)]
        ]
        ends = [descent.row for descent in found]
        best = found[np.argmin(feasible_first(aim(self.costs[ends]), self.violation[ends]))]
        self.secure(aim, best.row)
        return best

    def descend_widely(self, aim: Aim) -> list[int]:
        """Descend from rows of every rank, since the best all tend to lie in one basin."""
        ranked = self._best_first(aim)
        starts = ranked[evenly(len(ranked), _WIDE_STARTS)]
        return [self.descend(aim, row, stay=True).row for row in starts]

    def secure(self, aim: Aim, row: int) -> None:
        """Add a safe point near a minimum. On a constraint's edge, half of all runs would miss."""
        if self.risk[row] > 0:
            self.descend(
                aim, row, CONFIDENCE * self.deviation[row, self.model.limits.columns], stay=True
            )

    def descend(
        self, aim: Aim, row: int, margins: Array | float = 0.0, *, stay: bool = False
    ) -> Descent:
        """Find the local minimum of the predictions that is reached from a row.

        Unless the coarse variables `stay`, the best points at a few other values are added too.
        """
        if self.complete:
            return Descent(int(row), False)
        start, first = self.points[row], len(self.points)
        points, blocked = self._ranked(self.model.surrogate.mean, aim, start, stay, margins)
        points = points[first_occurrences(np.c_[np.zeros(len(points)), points[:, self.coarse]])]
        moved = not np.array_equal(points[0], start)
        if len(new := points[not moved : _RUNNERS_UP + 1]):
            self.add(new)
        return Descent(first if moved else int(row), blocked)

    def add(self, points: Array) -> None:
        first = len(self.points)
        mean, deviation = self.model.predict(points)
        self.points, self.mean = np.vstack([self.points, points]), np.vstack([self.mean, mean])
        self.deviation = np.vstack([self.deviation, deviation])
        old = self.costs, self.low, self.high, self.violation, self.risk
        self.costs, self.low, self.high, self.violation, self.risk = map(
            np.concatenate, zip(old, self._summary(first), strict=True)
        )

    def plausible(self, aims: list[Aim], row: int, pull: float = _PULL) -> Array:
        """(aims, dim) where the minimum near a row may truly be, once for each aim.

        Each time, the predictions are shifted and tilted by a draw of their errors at that row.
        """
        model, rng, point = self.model, self._rng, self.points[row]
        if self.complete:  # The pool holds every neighbour already.
            return np.tile(point, (len(aims), 1))
        covariances = [output.gradient_covariance(point) for output in model.surrogate.outputs]
        roots = covariance_root(np.array(covariances)) * model.varies[:, None, None]
        ordered = model.problem.space.choices == 0

        def perturbed() -> Callable[[Array], Array]:
            shift = self.deviation[row] * rng.standard_normal(len(roots))
            tilt = np.einsum("oij,oj->io", roots, rng.standard_normal(roots.shape[:2]))
            return lambda x: model.surrogate.mean(x) + shift + (ordered * (x - point)) @ tilt

        return np.array([self._ranked(perturbed(), a, point, True, pull=pull)[0][0] for a in aims])

    def _best_first(self, aim: Aim) -> Indices:
        return np.argsort(feasible_first(aim(self.costs), self.violation), kind="stable")

    def _summary(self, first: int) -> tuple[Array, ...]:
        """Return costs, their bounds, violation, and violation by a deviation, from a row on."""
        model, mean, deviation = self.model, self.mean[first:], self.deviation[first:]
        violations = model.violation(mean), model.violation(mean, deviation)
        return model.costs(mean), *model.cost_bounds(mean, deviation), *violations

    def _spread(self, size: int) -> Array:
        problem = self.model.problem
        if problem.domain.restricted:
            return sample(problem, size, self._rng)
        points = self._rng.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, (size, problem.space.dim))
        return legal(problem, problem.space.fill(points.clip(0, 1)))

    def _ranked(
        self,
        outputs_at: Callable[[Array], Array],
        aim: Aim,
        start: Array,
        stay: bool,
        margins: Array | float = 0.0,
        pull: float = 0.0,
    ) -> tuple[Array, bool]:
        """Return the runnable points of a search, best first, and whether a better one is not."""
        model = self.model
        counted = np.isfinite(aim.reference)[model.owners]
        reference, span = aim.reference[model.owners], aim.span[model.owners]

        def objective(points: Array) -> tuple[Array, Array]:
            outputs = outputs_at(points)
            pieces = model.pieces(outputs)
            costs = np.where(
                model.targets, np.abs(pieces[:, : model.size]), pieces[:, : model.size]
            )
            shared = aim.trade * costs @ (1 / aim.span) + pull / 2 * ((points - start) ** 2).sum(1)
            terms = ((pieces - reference) / span)[:, counted] + shared[:, None]
            return terms, model.limits(outputs) + margins + _ROUNDING

        movable = np.flatnonzero(~(self.coarse & stay))
        if not len(movable):
            return start[None], False
        found = Search(model.problem, objective, movable=movable).minimize(start[None], 1)
        points = found.points[np.argsort(feasible_first(found.costs, found.violations - _ROUNDING))]
        allowed = model.runnable(points)
        return points[allowed] if allowed.any() else start[None], not allowed[0]
