"""Measuring a group's Hessian, whose eigenvectors become the group's conjugate lines."""

import math
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np

from asktell.arrays import Array, Mask
from asktell.strategies.bofip import lines
from asktell.strategies.bofip.coupling import Nudges
from asktell.strategies.bofip.incumbent import Incumbent
from asktell.strategies.bofip.lines import Belief
from asktell.strategies.bofip.table import Table


@dataclass
class Survey:
    """Runs every nudge of the group and every sum of two: k (k + 3) / 2 runs for k variables."""

    origin: int
    members: list[int]
    steps: Array | None = None
    points: list[int] = field(default_factory=list)

    def advance(self, table: Table) -> list[int] | None:
        origin = table.point(self.origin)
        if self.steps is None:
            steps = table.read(Nudges, "nudges").at(table, origin)
            self.members = [j for j in self.members if steps[j]]
            self.steps = steps[self.members]
        k = len(self.members)
        if k < 2:
            return None
        pairs = list(combinations_with_replacement(range(k), 2))
        for nudged in [*((i,) for i in range(k)), *pairs][len(self.points) :]:
            if not table.room:
                return []
            point = origin.copy()
            for i in nudged:
                point[self.members[i]] += self.steps[i]
            self.points.append(table.propose(point))
        if waiting := [i for i in (self.origin, *self.points) if table.awaited(i)]:
            return waiting
        rises = table.rises(self.origin, self.points)
        scale = float(np.abs(rises).max())
        if 0 < scale < math.inf:  # and no run failed
            rises /= scale
            rows, columns = np.array(pairs).T
            hessian = np.zeros((k, k))
            hessian[rows, columns] = rises[k:] - rises[rows] - rises[columns]
            hessian[columns, rows] = hessian[rows, columns]
            self._install(table, self.steps, rises[:k] - hessian.diagonal() / 2, hessian, scale)
        return None

    def _install(
        self, table: Table, steps: Array, gradient: Array, hessian: Array, scale: float
    ) -> None:
        """Replace the group's conjugate lines, each with its first probe at Newton's step."""
        names = [lines.conjugate(j) for j in self.members]
        table.edit(Incumbent, "incumbent").withdraw(set(names))
        for name in names:
            table.put(name, None)
            if table.traffic.tasks.pop(name, None) is not None:
                table.put(f"turn/{name}", None)
        origin, space = table.point(self.origin), table.space
        bound = ((origin <= space.lower) | (origin >= space.upper))[self.members]
        free = _free(gradient, hessian, bound)
        if free.sum() < 2:
            return
        bends, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
        for name, bend, vector in zip(names, bends.tolist(), vectors.T, strict=False):
            length = float(np.abs(vector * steps[free]).max())
            newton = -float(vector @ gradient[free]) / max(abs(bend), 1e-14) * length
            belief = Belief(
                radius=min(max(abs(newton), table.still), 0.3),
                curvature=max(bend * scale, 0.0) / 2 / length**2,
                side=math.copysign(1, newton),
                members=np.array(self.members)[free],
                direction=vector * steps[free] / length,
            )
            table.put(name, belief)


def _free(gradient: Array, hessian: Array, bound: Mask) -> Mask:
    """The variables that Newton's step does not press against a bound. Nudges lead inwards."""
    free = np.ones(len(bound), dtype=bool)
    while (free & bound).any():
        step = np.zeros(len(bound))
        step[free] = -np.linalg.lstsq(hessian[np.ix_(free, free)], gradient[free], None)[0]
        pressed = free & bound & (step <= 0)
        if not pressed.any():
            break
        free &= ~pressed
    return free
