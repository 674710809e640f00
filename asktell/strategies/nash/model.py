"""The game as the surrogate predicts it, and the runs that it rests on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from asktell.arrays import Array, Indices, Mask
from asktell.models.transforms import InputTransform
from asktell.numerics.sampling import nearest_distance, separated
from asktell.problem import Problem, Space
from asktell.strategies.base import Situation
from asktell.strategies.common.failures import Runnable, failed_points, runnable
from asktell.strategies.common.stationary import Field
from asktell.strategies.common.surrogate import Surrogate
from asktell.strategies.nash.constraints import ConstrainedField, Constraints

SAME = 1e-9  # Points within this share of each range are one point.
DISTANT = 0.1  # Points that differ by this share of a range lie in different regions.
BARRED = 1e4  # This cost, far above any in standard units, keeps a player from a deviation.
_TIGHT = 1e-3  # Coarse variables often meet a limit exactly, and a model misses that by a little.
_INSIDE = 1e-7  # Solutions keep this far from a constraint's boundary, which rounding cannot undo.


@dataclass(frozen=True)
class ModelGame:
    """Outputs are in the units of `Surrogate.warped`, which keep the order of each cost's values.

    Without noise, the values of a run overrule the models' at its point.
    """

    blocks: Sequence[Indices]
    tolerance: float
    max_regret: Array | None  #: (players,) in the user's units, if a claim is about regret
    surrogate: Surrogate
    constraints: Constraints
    runnable: Runnable
    runs: KDTree  #: the observed points
    values: Array  #: (runs, outputs)
    largest_errors: Array  #: (outputs,) in predicting any run from all the others
    pending: Array  #: (k, dim)
    failed: Array  #: (k, dim) the points that have failed
    failed_twice: Array  #: (k, dim) those among them that are not tried again

    @classmethod
    def of(
        cls,
        situation: Situation,
        surrogate: Surrogate,
        blocks: Sequence[Indices],
        tolerance: float,
        max_regret: Array | None = None,
        own_constraints: Mapping[str, Sequence[str]] | None = None,
    ) -> Self:
        history, x = situation.history, situation.history.x
        failed, failed_twice = failed_points(history)
        return cls(
            blocks,
            tolerance,
            max_regret,
            surrogate,
            Constraints.of(surrogate, own_constraints or {}),
            runnable(situation),
            KDTree(x[history.observed]),
            surrogate.encode(history.y[history.observed]),
            np.abs(surrogate.leave_one_out()[0] - surrogate.y).max(axis=0),
            x[:0],
            failed,
            failed_twice,
        )

    def expecting(self, points: Array) -> Self:
        """Return the game as it will be once `points` have come back as predicted."""
        if not len(points):
            return self
        surrogate, pending = self.surrogate.expecting(points), np.vstack([self.pending, points])
        constraints = replace(self.constraints, surrogate=surrogate)
        return replace(self, surrogate=surrogate, constraints=constraints, pending=pending)

    @property
    def problem(self) -> Problem:
        return self.surrogate.problem

    @property
    def space(self) -> Space:
        return self.problem.space

    @cached_property
    def players(self) -> list[int]:
        """The players whose cost has varied. Any other is taken to be content with every action."""
        return [i for i in range(len(self.blocks)) if self.surrogate.varies[i]]

    @cached_property
    def _value_gaps(self) -> Array:
        """(dim,) the widest gap between adjacent values, or infinity if it is surely coarse."""
        space = self.space
        gaps = np.where(space.discrete, np.inf, 0)
        fine = space.discrete & (space.choices == 0) & (space.counts > 2 / self.tolerance)
        for j in np.flatnonzero(fine):
            # On a logarithmic scale the widest gap is the first, so a part of a long list will do.
            gaps[j] = np.diff(space.level(j, np.arange(int(min(space.counts[j], 100_000))))).max()
        return gaps

    @cached_property
    def smooth(self) -> Mask:
        """The variables whose values lie well within the tolerance. The others are *coarse*."""
        return self._value_gaps <= self.tolerance / 2

    @cached_property
    def field(self) -> Field:
        signs = np.zeros((len(self.blocks), self.space.dim))
        for player in self.players:
            signs[player, self.blocks[player]] = self.smooth[self.blocks[player]]
        costs = self.surrogate.outputs[: len(signs)]
        if not len(self.constraints):
            return Field(costs, signs)
        rounding = np.where(self.smooth, self._value_gaps / 2 + _INSIDE, 0)
        return ConstrainedField(costs, signs, self.constraints, rounding)

    def allows(self, points: Array) -> Mask:
        """(...,) whether points (..., dim) meet the known constraints and are expected to run."""
        flat = points.reshape(-1, self.space.dim)
        allowed = self.runnable(flat) & ~_among(flat, self.failed_twice)
        if len(self.failed) and not allowed.all():
            allowed |= self.nearest_run(flat, SAME) >= 0
        return allowed.reshape(points.shape[:-1])

    def excess(self, points: Array) -> tuple[Array, Array]:
        """(..., sides) the simulated constraints, which hold up to 0, and their deviations."""
        sides = self.constraints.simulated
        mean, deviation = sides.predict(points)
        if not len(sides):
            return mean, deviation
        rows, mean = self.known(points), mean - _TIGHT * (not self.smooth.any())
        exact = (rows >= 0)[..., None]
        return np.where(exact, sides.limits(self.values[rows]), mean), deviation * ~exact

    def feasible(self, points: Array, player: int | None = None) -> Mask:
        """(...,) whether points are allowed and seem to meet all constraints, or one player's."""
        allowed, sides = self.allows(points), self.constraints.simulated
        if not len(sides):
            return allowed
        binding = slice(None) if player is None else sides.binds[:, player]
        return np.asarray(allowed & (self.excess(points)[0][..., binding] <= 0).all(axis=-1))

    def worth_running(self, points: Array) -> Mask:
        """(m,) whether a run is expected to work and to tell something new."""
        return self.allows(points) & (self.known(points) < 0) & ~_among(points, self.pending)

    @cached_property
    def taken(self) -> Array:
        """(k, dim) the points that have been run or are about to be."""
        return np.concatenate([self.runs.data, self.pending])

    def unvisited(self, points: Array, gap: float) -> Array:
        """Return the points worth running that are over `gap` from all taken, farthest first."""
        features = InputTransform(self.space.choices)
        gaps = nearest_distance(features(points), features(self.taken)) * self.worth_running(points)
        return points[np.argsort(-gaps)][: np.sum(gaps > gap)]

    def nearest_run(self, points: Array, radius: float) -> Indices:
        """(...,) the row of `runs` nearest to each point, or -1 if none is within the radius."""
        distances, rows = self.runs.query(points, p=np.inf, distance_upper_bound=radius)
        return np.where(np.isfinite(distances), rows, -1)

    def known(self, points: Array) -> Indices:
        """(...,) the row of `values` that holds each point's exact outputs, or -1."""
        if self.surrogate.noisy:
            return np.full(points.shape[:-1], -1)
        return self.nearest_run(points, SAME)

    def outputs(self, point: Array) -> Array:
        """(outputs,) the values of a run at one point, or else the predictions."""
        row = self.known(point)
        return self.values[row] if row >= 0 else self.surrogate.mean(point[None])[0]

    def costs(self, player: int, points: Array) -> Array:
        """(...,) the expected costs at points (..., dim), or `BARRED` where they are infeasible."""
        costs = self.surrogate.outputs[player].mean(points)
        if not self.smooth[self.blocks[player]].all():  # Only exact values keep a table's ties.
            rows = self.known(points)
            costs = np.where(rows >= 0, self.values[rows, player], costs)
        return np.where(self.feasible(points, player), costs, BARRED)

    def joint(self, player: int, points: Array) -> tuple[Array, Array]:
        """Return the mean (..., m) and covariance (..., m, m) of costs at points (..., m, dim)."""
        rows, (mean, covariance) = self.known(points), self.surrogate.outputs[player].joint(points)
        covariance *= (rows < 0)[..., None] & (rows < 0)[..., None, :]
        return np.where(rows >= 0, self.values[rows, player], mean), covariance

    def allowance(self, point: Array) -> Array:
        """(players,) the `max_regret` in the models' units at a point, or else zeros."""
        if self.max_regret is None:
            return np.zeros(len(self.blocks))
        here = self.outputs(point)
        lowered = self.surrogate.decode(here)
        lowered[: len(self.blocks)] -= self.max_regret
        return (here - self.surrogate.encode(lowered))[: len(self.blocks)]

    def deviations(self, player: int, points: Array, actions: Array) -> Array:
        """(..., k, dim) points (..., dim) with the player's variables set to each of k actions."""
        lines = np.repeat(points[..., None, :], actions.shape[-2], axis=-2)
        lines[..., self.blocks[player]] = actions
        return lines

    def projected(self, player: int, points: Array) -> Array:
        """Move the player's variables so that points meet the known constraints, if they can."""
        return self.problem.domain.project(points, self.blocks[player])[0]

    def apart(self, points: Array, others: Array, gap: float) -> Mask:
        """Say whether points differ in a coarse variable, or by over `gap` in a smooth one."""
        gaps = np.where(self.smooth, gap, SAME)
        return np.asarray(np.any(np.abs(points - others) > gaps, axis=-1))

    def distinct(self, points: Array, gap: float, most: int | None = None) -> Indices:
        """Choose the rows that are `apart` from all those chosen before them."""
        return separated(points, np.where(self.smooth, gap, SAME), most)


def _among(points: Array, others: Array) -> Mask:
    """(m,) whether each point is one of the others."""
    if not len(others):
        return np.zeros(len(points), dtype=bool)
    return np.isfinite(KDTree(others).query(points, p=np.inf, distance_upper_bound=SAME)[0])
