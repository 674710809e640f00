"""The history and state in memory, brought up to date by reading only what has changed."""

import json
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from asktell.arrays import Array
from asktell.campaign.packing import Packed, PackedState, pack
from asktell.campaign.points import Points, Recent
from asktell.campaign.store import Store, Transaction
from asktell.problem import Problem
from asktell.strategies import History, State


class Mirror:
    """Whichever process made a change, and in whatever order, the same arrays come out."""

    def __init__(self, store: Store, points: Points, problem: Problem, replicates: int) -> None:
        self._store, self._points = store, points
        self._problem, self._replicates = problem, replicates
        self._revision = self._step = -1
        self._state: dict[str, Packed] = {}
        self._moments = np.empty((0, 3, len(problem.outputs)))  # mean, told variance, spread
        self._count = np.empty(0)
        self._pending = np.empty(0, dtype=bool)
        self._known = 0  # points that the three arrays above hold
        self._unit = np.empty((0, problem.space.dim))  # the first points, if all were asked for
        self._recent = Recent(problem.space.dim)

    def sync(self, transaction: Transaction) -> tuple[State, History]:
        progress = transaction.progress
        changed = "SELECT name, value, arrays FROM state WHERE step > ?"
        for name, text, arrays in transaction.execute(changed, (self._step,)):
            if text is None:
                self._state.pop(name, None)
            else:
                self._state[name] = (text, arrays)
        self._step = progress.steps

        self._extend(progress.points)
        rows = transaction.execute(
            "SELECT point, status, outputs, variance FROM trials WHERE point IN "
            "(SELECT point FROM trials WHERE revision > ?) ORDER BY point, id",
            (self._revision,),
        )
        for point, trials in groupby(rows, itemgetter(0)):
            self._pool(point, list(trials))
        self._revision = progress.revision
        if progress.queued:
            first = progress.queue_start // self._replicates
            self._pending[first : progress.queue_end // self._replicates] = True

        n = progress.points
        y, variance, spread = _frozen(self._moments[:n]).transpose(1, 0, 2)
        return PackedState(self._state), History(
            y=y,
            variance=variance,
            spread=spread,
            count=_frozen(self._count[:n]),
            pending=_frozen(self._pending[:n]),
            rows=self._rows,
        )

    def _extend(self, n: int) -> None:
        if n > len(self._count):  # doubling keeps the cost per point constant
            self._moments = np.resize(self._moments, (2 * n, *self._moments.shape[1:]))
            self._count = np.resize(self._count, 2 * n)
            self._pending = np.resize(self._pending, 2 * n)
        new = slice(self._known, n)
        self._moments[new], self._count[new], self._pending[new] = np.nan, 0, True
        self._known = n

    def _pool(self, point: int, trials: Sequence[tuple[Any, ...]]) -> None:
        done = [trial for trial in trials if trial[1] == "done"]
        self._pending[point] = any(trial[1] == "pending" for trial in trials)
        self._count[point] = len(done)
        moments = self._moments[point]
        moments[:] = np.nan
        if not done:
            return
        values = self._table([trial[2] for trial in done]) * self._problem.signs
        moments[0] = values[0] if len(done) == 1 else values.mean(axis=0)
        if any(trial[3] for trial in done):
            moments[1] = self._table([trial[3] for trial in done]).mean(axis=0) / len(done)
        if len(done) > 1:
            moments[2] = values.var(axis=0, ddof=1)

    def _table(self, texts: Sequence[str | None]) -> Array:
        rows = [json.loads(text or "{}") for text in texts]
        return np.array([[row.get(name, np.nan) for name in self._problem.outputs] for row in rows])

    def _rows(self, start: int, stop: int) -> Array:
        if not 0 <= start <= stop <= self._known:
            raise IndexError(f"History has {self._known} points, not those in [{start}, {stop}).")
        cached = len(self._unit)
        if stop <= cached:
            return _frozen(self._unit[start:stop])
        single = stop == start + 1
        if single and (known := self._recent.get(start)) is not None:
            return _frozen(known)
        with self._store.read() as transaction:
            unit = self._problem.space.encode(self._points.read(transaction, start or cached, stop))
        if single:  # only so many are kept, so memory stays flat with 10,000 variables
            self._recent.keep(start, unit)
        if start:
            return _frozen(unit)
        self._unit = np.concatenate([self._unit, unit])
        return _frozen(self._unit)


def write_state(transaction: Transaction, changes: State) -> None:
    """Count a step and store the keys that it changed. A removed key stays as an empty row."""
    transaction.progress.steps += 1
    for name, value in changes.items():
        text, arrays = (None, None) if value is None else pack(value)
        transaction.execute(
            "INSERT OR REPLACE INTO state VALUES (?, ?, ?, ?)",
            (name, transaction.progress.steps, text, arrays),
        )


def _frozen(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view
