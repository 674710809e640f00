"""Measure how the variables interact: as a whole, in pairs, and within each group.

For small nudges a and b of disjoint sets of variables, f(x + a + b) - f(x + a) - f(x + b) + f(x) is
a' H b, where H is the Hessian. It is 0 unless the two sets interact.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy import sparse

from asktell.arrays import Array
from asktell.models.differences import (
    digits_seen,
    quadratic_derivatives,
    quadratic_offsets,
    rounding,
)
from asktell.numerics.newton import convexified
from asktell.strategies.bofip.line_search import Belief
from asktell.strategies.bofip.state import StepContext

LARGEST_GROUP = 32  #: A group's Hessian takes about half the square of its size in runs.
_NUDGE = 1e-3  # This is the size of a nudge in ranges, for a variable of typical curvature.
_COUPLED = 0.04  # Variables belong together if their correlation in the Hessian exceeds this.
_DIRECTIONS, _FAR = 4, 0.1  # The shape of the objective is probed in so many directions, so far.
_RIPPLED = 10.0  # An objective is rippled if it bends this many times more sharply close up.


@dataclass(frozen=True)
class Shape:
    coupling: float  #: The size of the Hessian's off-diagonal part, relative to its diagonal.
    rippled: bool
    saddle: bool  #: Whether it bends up in some directions and hardly or down in others.


def probe_shape(context: StepContext, origin: int) -> list[int]:
    """Propose pairs of opposite points, far and near, that move all variables with random signs."""
    x, space = context.point(origin), context.space
    sizes = np.minimum(_FAR, np.minimum(x - space.lower, space.upper - x))
    sizes[space.discrete | context.domain.involved] = 0
    moves = sizes * context.rng.choice([-1, 1], (_DIRECTIONS, space.dim))
    factors = (1, -1, _NUDGE / _FAR, -_NUDGE / _FAR)
    return [context.propose_new(x + k * move, [origin]) for k in factors for move in moves]


def read_shape(context: StepContext, origin: int, points: list[int]) -> Shape:
    """Compare the second differences along the directions of `probe_shape`.

    On a separable objective they are all equal, whatever the signs. Otherwise their variance is
    twice the sum of squares of the Hessian's off-diagonal entries, and their mean is its trace.
    """
    y = context.history.y[[origin, *points], :1]
    bends = (y[1:] - y[0]).reshape(2, 2, _DIRECTIONS).sum(axis=1)
    far, near = bends[:, np.isfinite(bends).all(axis=0)]
    y = y[np.isfinite(y[:, 0])]
    error = 10 * float(rounding(np.abs(y).max(axis=0), digits_seen(y)[0])[0])
    if len(far) < 2 or (size := np.abs(far).mean()) <= 100 * error:  # It may be linear or flat.
        return Shape(math.inf, rippled=False, saddle=False)
    spread = max(float(np.std(far / size, ddof=1)) - error / size, 0)
    sharper = np.abs(near).mean() / size * (_FAR / _NUDGE) ** 2
    coupling = spread * math.sqrt(len(context.reals) / 2)
    return Shape(coupling, not 0 < sharper < _RIPPLED, far.min() < size / 2)


@dataclass
class Nudges:
    """A small step for each variable, which alone bends the objective by about `bend`."""

    steps: Array
    bend: float

    @classmethod
    def draw(cls, context: StepContext) -> Self:
        dim, rng = context.space.dim, context.rng
        curvatures = np.array([Belief.of(context, j).curvature for j in range(dim)])
        known, sizes = curvatures > 0, np.ones(dim)
        typical = float(np.median(curvatures[known])) if known.any() else 0.0
        sizes[known] = np.clip(math.sqrt(typical) / np.sqrt(curvatures[known]), 0.01, 30)
        # Uneven sizes and signs keep the couplings with several partners from cancelling.
        sizes *= _NUDGE * rng.uniform(0.6, 1.4, dim) * rng.choice([-1, 1], dim)
        return cls(np.where(context.space.discrete, 0, sizes), 2 * typical * _NUDGE**2)

    def at(self, context: StepContext, x: Array) -> Array:
        """Return the steps, each turned away from a bound that is near."""
        far, space = x + 2 * self.steps, context.space
        return np.where((far < space.lower) | (far > space.upper), -self.steps, self.steps)


@dataclass
class Links:
    """The pairs of coupled variables that were found since the groups last changed."""

    pairs: list[list[int]] = field(default_factory=list)
    dense: bool = False  #: Some variable has more partners than a group can hold.


@dataclass
class CouplingSearch:
    """A task that finds a group's partners, by halving the sets of variables that hold one."""

    origin: int
    members: list[int]
    known: int  #: The number of links when it began. Their variables need no test.
    #: The runs by what they nudge: whether the group, and which range of the other variables.
    runs: dict[str, int] = field(default_factory=dict)

    def advance(self, context: StepContext) -> list[int] | None:
        """Go through the search from its start, as far as the runs that are back allow."""
        x, nudges = context.point(self.origin), context.read(Nudges, "nudges")
        steps, links = nudges.at(context, x), context.edit(Links, "links")
        linked = [j for pair in links.pairs[: self.known] for j in pair]
        others = np.setdiff1d(context.reals, self.members + linked)
        if links.dense or not (steps[self.members].any() and len(others) and nudges.bend):
            return None

        def value(own: bool, start: int, stop: int) -> float:
            if (key := f"{own:d}/{start}/{stop}") not in self.runs:
                point, nudged = x.copy(), [*self.members * own, *others[start:stop]]
                point[nudged] += steps[nudged]
                # Of only two groups, the second needs the three runs that the first has just made.
                self.runs[key] = context.propose_new(point, range(context.size)[-3:])
            return context.value(self.runs[key])

        base = context.value(self.origin)
        alone, least = value(True, 0, 0) - base, max(_COUPLED * nudges.bend, 1e-13 * abs(base))

        def coupling(start: int, stop: int) -> float:
            return value(True, start, stop) - value(False, start, stop) - alone

        spans = [(0, len(others), coupling(0, len(others)))]
        partners: list[int] = []
        while spans := [span for span in spans if abs(span[2]) > least]:
            if len(spans) + len(partners) + len(self.members) > LARGEST_GROUP:
                links.dense = True
                return None
            partners += [int(others[start]) for start, stop, _ in spans if stop - start == 1]
            wider, spans = [span for span in spans if span[1] - span[0] > 1], []
            for start, stop, whole in wider:
                first = coupling(start, middle := (start + stop) // 2)
                spans += [(start, middle, first), (middle, stop, whole - first)]
        if waiting := context.awaited([self.origin, *self.runs.values()]):
            return waiting
        links.pairs += [[self.members[0], partner] for partner in partners]
        return None


@dataclass
class GroupHessians:
    """The measured Hessians, made positive definite, each under its group's first variable."""

    members: dict[str, list[int]] = field(default_factory=dict)
    matrices: dict[str, Array] = field(default_factory=dict)


def with_group_hessians(context: StepContext, diagonal: Array, unit: float) -> Any:
    """Return a sparse matrix with the groups' Hessians over `unit`, and `diagonal` elsewhere."""
    known = context.read(GroupHessians, "hessians")
    grouped = [j for members in known.members.values() for j in members]
    rest = np.setdiff1d(np.arange(len(diagonal)), grouped)
    blocks = [known.matrices[key] / unit for key in known.members]
    others = sparse.dia_array((diagonal[None, rest], [0]), shape=(len(rest), len(rest)))
    matrix = sparse.block_diag([*blocks, others], format="csr")
    order = np.argsort([*grouped, *rest])
    return sparse.csc_array(matrix[order][:, order])


@dataclass
class HessianProbe:
    """A task that measures the Hessian of a group of k variables in k (k + 3) / 2 runs."""

    origin: int
    members: list[int]
    points: list[int] = field(default_factory=list)

    def advance(self, context: StepContext) -> list[int] | None:
        x = context.point(self.origin)
        steps = context.read(Nudges, "nudges").at(context, x)[self.members]
        ones = np.ones(len(steps))
        if not self.points:
            for offset in quadratic_offsets(steps, 2 * steps)[1:]:
                point = x.copy()
                point[self.members] += offset
                self.points.append(context.propose(point))
        if waiting := context.awaited([self.origin, *self.points]):
            return waiting
        values = np.array([context.value(i) for i in (self.origin, *self.points)])
        hessian = quadratic_derivatives(ones, 2 * ones, values)[1]
        if 0 < (scale := np.abs(hessian).max()) < math.inf:  # It is NaN if a run failed.
            known, key = context.edit(GroupHessians, "hessians"), str(self.members[0])
            known.members[key] = self.members
            known.matrices[key] = (
                scale * convexified(hessian / scale, 1e-10) / np.outer(steps, steps)
            )
        return None
