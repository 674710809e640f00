"""Finding out which variables are coupled, and the lines along which a group gains freely.

Both rest on one measurement. With small nudges a and b of disjoint variables,
f(x + a + b) - f(x + a) - f(x + b) + f(x) is a' H b, which is 0 unless they interact.
"""

import math
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import TypedDict

import numpy as np

from asktell.arrays import Array
from asktell.strategies.bofip import lines
from asktell.strategies.bofip.incumbent import Incumbent
from asktell.strategies.bofip.lines import Belief
from asktell.strategies.bofip.table import Table

LARGEST_GROUP = 32  # a survey takes about half the square of this many runs
_NUDGE = 1e-3
_COUPLED = 0.04  # the correlation in H above which variables belong together


@dataclass
class Nudges:
    """A step per variable, each of which alone bends the objective by about `bend`."""

    steps: Array = field(default_factory=lambda: np.empty(0))
    bend: float = 0.0

    def refresh(self, table: Table) -> None:
        dim = table.space.dim
        curvatures = np.array([table.read(Belief, lines.axis(j)).curvature for j in range(dim)])
        known = curvatures > 0
        typical = float(np.median(curvatures[known])) if known.any() else 0.0
        sizes = np.full(dim, _NUDGE)
        sizes[known] *= np.clip(math.sqrt(typical) / np.sqrt(curvatures[known]), 0.01, 30)
        # Uneven sizes and signs keep the couplings of several partners from cancelling.
        sizes *= table.rng.uniform(0.6, 1.4, dim) * table.rng.choice([-1, 1], dim)
        self.steps, self.bend = np.where(table.space.discrete, 0, sizes), 2 * typical * _NUDGE**2

    def at(self, table: Table, origin: Array) -> Array:
        """The steps, turned away from any bound that is near."""
        far = origin + 2 * self.steps
        return np.where((far < table.space.lower) | (far > table.space.upper), -1, 1) * self.steps


@dataclass
class Links:
    """Pairs of coupled variables that scouts have found since the last regrouping."""

    pairs: list[list[int]] = field(default_factory=list)
    until: int = 0  #: no scout sets out once history has this many points


class Span(TypedDict):
    """A range of variables that may hold a partner."""

    start: int
    stop: int
    coupling: float | None  #: of the whole range, once that is known; then its first half is tested
    runs: list[int]  #: with the tested variables nudged: without the player, and with it


@dataclass
class Scout:
    """Finds a player's partners by halving the ranges of variables that may hold one."""

    origin: int
    members: list[int]
    known: int  #: links that existed when it set out; their variables are spoken for
    alone: int | None = None  #: the run that nudges the player alone
    spans: list[Span] = field(default_factory=list)

    def advance(self, table: Table) -> list[int] | None:
        origin, nudges = table.point(self.origin), table.read(Nudges, "nudges")
        taken = [j for pair in table.read(Links, "links").pairs[: self.known] for j in pair]
        others, own = nudges.at(table, origin), np.zeros(len(origin))
        own[self.members] = others[self.members]
        others[self.members + taken] = 0
        if not (own.any() and others.any() and nudges.bend):
            return None
        if self.alone is None:
            self.alone = table.propose(origin + own)
            self.spans = [Span(start=0, stop=len(origin), coupling=None, runs=[])]
        while self.spans:
            for span in self.spans:
                tested = slice(span["start"], _middle(span, others))
                while len(span["runs"]) < 2:
                    if not table.room:
                        return []
                    point = origin + own * len(span["runs"])
                    point[tested] += others[tested]
                    span["runs"].append(table.propose(point))
            runs = [self.origin, self.alone, *(i for span in self.spans for i in span["runs"])]
            if waiting := [i for i in runs if table.awaited(i)]:
                return waiting
            rise = table.value(self.alone) - table.value(self.origin)
            self._narrow(table, others, rise, _COUPLED * nudges.bend)
        return None

    def _narrow(self, table: Table, others: Array, rise: float, least: float) -> None:
        halves = []
        for span in self.spans:
            without, together = map(table.value, span["runs"])
            first, middle = together - without - rise, _middle(span, others)
            halves.append((first, span["start"], middle))
            if span["coupling"] is not None:
                halves.append((span["coupling"] - first, middle, span["stop"]))
        strong = sorted((h for h in halves if abs(h[0]) > least), key=lambda h: -abs(h[0]))
        self.spans = []
        for coupling, start, stop in strong[: LARGEST_GROUP - len(self.members)]:
            inside = start + np.flatnonzero(others[start:stop])
            if len(inside) > 1:
                self.spans.append(Span(start=start, stop=stop, coupling=coupling, runs=[]))
            elif len(inside):
                table.edit(Links, "links").pairs.append([self.members[0], int(inside[0])])


def _middle(span: Span, others: Array) -> int:
    """Where the tested part of a span ends."""
    inside = np.flatnonzero(others[span["start"] : span["stop"]])
    if span["coupling"] is None or not len(inside):
        return span["stop"]
    return span["start"] + int(inside[len(inside) // 2])


@dataclass
class Survey:
    """Measures a group's Hessian, whose eigenvectors become the group's conjugate lines."""

    origin: int
    members: list[int]
    steps: Array | None = None
    points: list[int] = field(default_factory=list)

    def advance(self, table: Table) -> list[int] | None:
        origin, space = table.point(self.origin), table.space
        if self.steps is None:
            steps = table.read(Nudges, "nudges").at(table, origin)
            inside = (space.lower < origin) & (origin < space.upper) & (steps != 0)
            self.members = [j for j in self.members if inside[j]]
            self.steps = steps[self.members]
        k = len(self.members)
        if k < 2:
            return None
        pairs = list(combinations_with_replacement(range(k), 2))
        for nudged in ([(i,) for i in range(k)] + pairs)[len(self.points) :]:
            if not table.room:
                return []
            point = origin.copy()
            for i in nudged:
                point[self.members[i]] += self.steps[i]
            self.points.append(table.propose(point))
        if waiting := [i for i in (self.origin, *self.points) if table.awaited(i)]:
            return waiting
        rises = np.array([table.value(i) for i in self.points]) - table.value(self.origin)
        rows, columns = np.array(pairs).T
        hessian = np.zeros((k, k))
        hessian[rows, columns] = hessian[columns, rows] = rises[k:] - rises[rows] - rises[columns]
        if np.isfinite(hessian).all() and hessian.any():
            self._install(table, self.steps, rises[:k] - hessian.diagonal() / 2, hessian)
        return None

    def _install(self, table: Table, steps: Array, gradient: Array, hessian: Array) -> None:
        names = [lines.conjugate(j) for j in self.members]
        table.edit(Incumbent, "incumbent").withdraw(set(names))
        scale = np.abs(hessian).max()
        bends, vectors = np.linalg.eigh(hessian / scale)
        for name, bend, vector in zip(names, bends, vectors.T, strict=True):
            if table.traffic.tasks.pop(name, None) is not None:
                table.put(f"turn/{name}", None)
            length = float(np.abs(vector * steps).max())
            newton = -float(vector @ gradient / scale) / max(abs(bend), 1e-12) * length
            belief = Belief(
                radius=min(max(abs(newton), table.still), 0.3),
                curvature=max(float(bend * scale), 0.0) / 2 / length**2,
                side=math.copysign(1, newton),
                members=np.array(self.members),
                direction=vector * steps / length,
            )
            table.put(name, belief)
