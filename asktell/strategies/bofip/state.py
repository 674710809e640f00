"""What one step reads, changes and proposes.

The state is a set of small dataclasses, one for each key, which a step loads only when it needs
them. A step therefore costs about the same with ten variables as with ten thousand.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from asktell.arrays import Array, Indices
from asktell.strategies.base import Situation, Step
from asktell.strategies.bofip.merit import Merit
from asktell.strategies.state import dump, load

T = TypeVar("T")

SAME = 1e-14  #: Positions in the unit box that are closer than this differ only by rounding.
# Moves below this share of the tolerance count as none, because in a narrow valley a move is much
# shorter than the way to the minimum. The second share holds where no Hessian would show a valley.
_STILL, _STILL_WITHOUT_HESSIAN = 1e-3, 1e-5
_RECENT = 2048  # Busy workers are counted among this many of the latest points.
_SEARCHED_NUMBERS = 2**14  # So many coordinates of the latest points take under a millisecond.
_PATIENCE = 20  # A run is no longer awaited once every worker has made this many since.


@dataclass
class Agenda:
    """Where the scheduler stands. Every step reads and writes this record."""

    #: The tasks under way, by key, each with the points that it waits for.
    tasks: dict[str, list[int]] = field(default_factory=dict)
    seen: int = 0  #: The number of points after the last step. The user added any later ones.
    round: int = 0
    position: int = 0  #: The index of the round's next job.
    stage: int = 0  #: The stage of the test of convergence, which is 0 outside that test.
    hidden_coupling: bool = False  #: Variables may interact in ways that no Hessian covers.


@dataclass
class Groups:
    """Which player owns which variables."""

    owners: Indices  #: For each variable, this is the first variable of its group.

    @classmethod
    def of(cls, groups: Sequence[Indices]) -> Self:
        owners = np.empty(sum(map(len, groups)), dtype=int)
        for group in groups:
            owners[group] = group.min()
        return cls(owners)

    def all(self) -> list[Indices]:
        order = np.argsort(self.owners, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.owners[order])) + 1)

    def containing(self, variable: int) -> Indices:
        return np.flatnonzero(self.owners == self.owners[variable])

    def join(self, first: int, second: int, largest: int) -> bool:
        """Join the groups of two variables if they fit in one. Return whether room is left."""
        joined = np.flatnonzero(np.isin(self.owners, self.owners[[first, second]]))
        if len(joined) <= largest:
            self.owners[joined] = joined[0]
        return len(joined) < largest


class StepContext:
    """The records and the points of one step, including the points that it proposes."""

    def __init__(self, situation: Situation, tolerance: float) -> None:
        self.history, self.rng, self.problem = situation.history, situation.rng, situation.problem
        self.space, self.domain = self.problem.space, self.problem.domain
        self.reals = np.flatnonzero(~self.space.discrete)
        self.limits = self.problem.limits.select(~self.problem.limits.known)  #: Simulated ones.
        self.tolerance, self.noisy = tolerance, situation.noisy
        self.noise = 0.0  #: The standard deviation of a merit, or 0 while gains dwarf it.
        self.workers = situation.wanted + int(self.history.pending[-_RECENT:].sum())
        self.stored = situation.state
        self._situation, self._first = situation, len(self.history)
        self._loaded: dict[str, Any] = {}
        self._changed: set[str] = set()
        self._points: list[Array] = []
        self._indices: dict[bytes, int] = {}

    def read(self, kind: type[T], key: str) -> T:
        """Return the record under `key`, or a new one with its defaults."""
        if self._loaded.get(key) is None:
            self._loaded[key] = load(kind, {} if key in self._loaded else self.stored.get(key, {}))
        return self._loaded[key]

    def edit(self, kind: type[T], key: str) -> T:
        """Read a record, and store it as it stands at the end of the step."""
        self._changed.add(key)
        return self.read(kind, key)

    def put(self, key: str, record: object | None) -> None:
        """Replace a record, or remove it with None."""
        self._changed.add(key)
        self._loaded[key] = record

    def step(self, phase: str) -> Step:
        if not self._points:
            return Step()
        records = {key: self._loaded[key] for key in sorted(self._changed)}
        state: dict[str, Any] = {key: record and dump(record) for key, record in records.items()}
        if phase != self.stored.get("phase"):
            state["phase"] = phase
        return Step(np.array(self._points), state)

    @cached_property
    def agenda(self) -> Agenda:
        return self.edit(Agenda, "agenda")

    @property
    def still(self) -> float:
        """The longest move that counts as none."""
        share = _STILL_WITHOUT_HESSIAN if self.agenda.hidden_coupling else _STILL
        return max(share * self.tolerance, 10 * SAME)

    @property
    def size(self) -> int:
        return self._first + len(self._points)

    @property
    def remaining(self) -> int:
        return self._situation.remaining - len(self._points)

    @property
    def room(self) -> bool:
        """Whether a worker is still without a point."""
        return len(self._points) < self._situation.wanted

    def propose(self, point: Array, *, again: bool = False) -> int:
        """Return the index of a new point. A step proposes a point twice only with `again`."""
        index = self.size if again else self._indices.setdefault(point.tobytes(), self.size)
        if index == self.size:
            self._points.append(point)
        return index

    def propose_new(self, point: Array, earlier: Iterable[int]) -> int:
        """Propose a point unless it is one of `earlier`, as a clipped or projected one can be.

        Discrete values come up again by chance, so the latest points are then searched as well.
        """
        if self.space.discrete.any() and not self.noisy:
            rows, points = self._latest
            earlier = [*earlier, *rows[np.abs(points - point).max(axis=1) < SAME].tolist()]
        same = (i for i in earlier if np.abs(self.point(i) - point).max() < SAME)
        return index if (index := next(same, None)) is not None else self.propose(point)

    @cached_property
    def _latest(self) -> tuple[Indices, Array]:
        """The indices and the coordinates of the latest points that have not failed."""
        start = max(self._first - _SEARCHED_NUMBERS // self.space.dim, 0)
        sound = np.flatnonzero(~self.history.failed[start:])
        return start + sound, self.history.rows(start, self._first)[sound]

    def allowed(self, point: Array, origin: int, held: int | None = None) -> Array:
        """Return a point near `point` that meets the known constraints, or else the origin.

        If possible, the variable `held` keeps its value, and the others make up for it.
        """
        point = np.clip(point, self.space.lower, self.space.upper)
        if not self.domain.restricted:
            return point
        for movable in [None] if held is None else [np.arange(len(point)) != held, None]:
            projected, found = self.domain.project(point, movable)
            if found:
                return projected
        return self.point(origin)

    def point(self, index: int) -> Array:
        if index >= self._first:
            return self._points[index - self._first]
        return self.history.point(index)

    def value(self, index: int) -> float:
        """Return a point's merit, which is NaN unless it has a result."""
        return float(self.merits(self.history.y[index])) if index < self._first else math.nan

    def merits(self, outputs: Array) -> Array:
        if not len(self.limits):
            return outputs[..., 0]
        return self.read(Merit, "merit").of(outputs, self.limits)

    def best(self, start: int = 0) -> int | None:
        """Return the point with the lowest merit, of those from `start` on."""
        values = self.merits(self.history.y[start:]).copy()
        while not np.isnan(values).all():
            if self.in_domain(best := start + int(np.nanargmin(values))):
                return best
            values[best - start] = np.nan
        return None

    def in_domain(self, index: int) -> bool:
        """Return whether a point meets the known constraints, which an added one may not."""
        return not self.domain.restricted or bool(self.domain.contains(self.point(index)))

    def pending(self, index: int) -> bool:
        return index >= self._first or bool(self.history.pending[index])

    def awaited(self, points: Iterable[int]) -> list[int]:
        """Return the points that are worth waiting for. A long overdue one may never come back."""
        oldest = self.size - _PATIENCE * (self.workers + 2)
        return [i for i in points if i > oldest and self.pending(i)]
