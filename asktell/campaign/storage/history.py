"""Keep the history and the strategy's state in memory, reading only what has changed.

State is stored as JSON text with the raw bytes of its arrays, so that it comes back bit for bit.
"""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from asktell.arrays import Array
from asktell.campaign.records import as_number
from asktell.campaign.storage.database import Store, Transaction, checksum, verify
from asktell.campaign.storage.points import Recent
from asktell.campaign.storage.revisions import PointTable, extra_coordinates, outside_points
from asktell.campaign.storage.trials import withdrawn_points
from asktell.problem import Problem
from asktell.problem.penalties import PenaltyFinder
from asktell.strategies import History, State

_CHANGED_POINTS = """SELECT checksum, id, point, status, outputs, variance, seed FROM trials
    WHERE point IN (SELECT point FROM trials WHERE revision > ?) ORDER BY point, id"""
_USED = "SELECT 1 FROM trials WHERE point = ? AND status = 'done' AND revision <= ?"
_PENALTIES_KEY = "$penalties"  # The state keeps here the penalty values that the last step knew.
_INCOMPLETE_KEY = "$incomplete"  # It keeps here the points that lacked an output at the last step.
# An unchanged value is not written again.
_WRITE_KEY = """INSERT INTO state VALUES (:name, :step, :value, :arrays, :checksum)
    ON CONFLICT (name) DO UPDATE
    SET step = :step, value = :value, arrays = :arrays, checksum = :checksum
    WHERE value IS NOT :value OR arrays IS NOT :arrays"""


class HistoryCache:
    """Builds `History`, which depends on the stored runs but not on the order of their arrival."""

    def __init__(self, store: Store, points: PointTable, replicates: int) -> None:
        self._store, self._points, problem = store, points, points.problem
        self._problem, self._replicates = problem, replicates
        self._revision = self._step = -1
        self._state: dict[str, Packed] = {}
        self._moments = np.empty((0, 3, len(problem.outputs)))  # mean, told variance, spread
        self._simulated = np.empty((0, 3, len(problem.simulated)))  # the same, unsigned
        self._penalties = PenaltyFinder([name not in problem.valid for name in problem.simulated])
        self._suspects: dict[int, tuple[Array, Array]] = {}  # runs that may hold penalty values
        self._count = np.empty(0)
        self._pending = np.empty(0, dtype=bool)
        self._seeds = np.empty(0, dtype=object)
        self._known = 0  # points that the arrays above hold
        self._unit = np.empty(
            (0, problem.space.dim)
        )  # The first points in unit coordinates, filled once a strategy reads from row 0.
        self._recent = Recent(problem.space.dim)
        self._outside: set[int] = set()  # points that the problem does not allow
        self._incomplete: set[int] = set()  # points whose runs all lack an output

    def sync(self, transaction: Transaction) -> tuple["PackedState", History]:
        """Return the stored state and history. The arrays are valid until the next call."""
        self._points.require_current(transaction)
        progress, self._outside = transaction.progress, set(outside_points(transaction))
        changed = "SELECT checksum, name, value, arrays FROM state WHERE step > ?"
        for stored, name, text, arrays in transaction.execute(changed, (self._step,)).fetchall():
            verify("state", stored, name, text, arrays)
            if text is None:
                self._state.pop(name, None)
            else:
                self._state[name] = (text, arrays)
        self._step = progress.steps

        self._extend(progress.points)
        with closing(transaction.execute(_CHANGED_POINTS, (self._revision,))) as rows:
            for point, trials in groupby(rows, itemgetter(2)):
                self._read(transaction, point, trials)
        for point in self._penalties.judge():
            self._pool(transaction, point, *self._suspects[point])
        self._revision = progress.revision
        if progress.queued:
            first = progress.queue_start // self._replicates
            self._pending[first : progress.queue_end // self._replicates] = True

        n, names = progress.points, self._problem.simulated
        y, variance, spread = _frozen(self._moments[:n]).transpose(1, 0, 2)
        history = History(
            y=y,
            variance=variance,
            spread=spread,
            count=_frozen(self._count[:n]),
            pending=_frozen(self._pending[:n]),
            rows=self._rows,
            withdrawn=withdrawn_points(transaction),
            simulated=_frozen(self._simulated[:n]).transpose(1, 0, 2),
            penalties={names[i]: value for i, value in self._penalties.groups()},
            seeds=_frozen(self._seeds[:n]) if transaction.setting("common_seeds") else None,
        )
        return PackedState(self._state), self._divided(history)

    def _divided(self, history: History) -> History:
        """Take the points that cannot be the answer out of the rows, and into `outside`."""
        if not (excluded := self._outside | self._incomplete):
            return history
        outside = np.isin(np.arange(len(history)), list(excluded))
        runs = history.select(outside & history.observed)
        x = cache(partial(self._with_extra_coordinates, runs))
        runs = replace(runs, rows=lambda start, stop: x()[start:stop])
        return replace(history.select(~outside), outside=runs if len(runs) else None)

    def _with_extra_coordinates(self, runs: History) -> Array:
        with self._store.read() as transaction:
            extra = extra_coordinates(transaction, self._points, runs.ids)
        return np.hstack([runs.x, extra])

    def renumbered(self, state: State) -> State:
        """Return the changes that drop the state, if the rows to which it refers have shifted.

        That happens when a trial from before a revision is told without a new output, or is told
        again with it.
        """
        now = sorted(self._incomplete - self._outside)
        if now == state.get(_INCOMPLETE_KEY, []):
            return {}
        return {key: None for key in state if key != _PENALTIES_KEY} | {
            _INCOMPLETE_KEY: now or None
        }

    def overturned(self, transaction: Transaction, state: State) -> tuple[list[int], State]:
        """Return the points that a step took for results and that have since proved penalties.

        Also return the change of state by which the next step notes that it knows of them.
        """
        names, noted = self._problem.simulated, state.get(_PENALTIES_KEY, [])
        groups = {(names[i], value): sets for (i, value), sets in self._penalties.groups().items()}
        now = [list(group) for group in groups]
        new = {p for group in groups if list(group) not in noted for s in groups[group] for p in s}
        stepped_at = transaction.progress.stepped_at
        used = [p for p in sorted(new) if transaction.execute(_USED, (p, stepped_at)).fetchone()]
        return used, {} if now == noted else {_PENALTIES_KEY: now or None}

    def _extend(self, n: int) -> None:
        """Make room for `n` points, and mark the new ones as pending."""
        if n > len(self._count):  # Doubling keeps the cost per point constant.
            self._moments = np.resize(self._moments, (2 * n, *self._moments.shape[1:]))
            self._simulated = np.resize(self._simulated, (2 * n, *self._simulated.shape[1:]))
            self._count = np.resize(self._count, 2 * n)
            self._pending = np.resize(self._pending, 2 * n)
            self._seeds = np.resize(self._seeds, 2 * n)
        new = slice(self._known, n)
        self._moments[new], self._count[new], self._pending[new] = np.nan, 0, True
        self._simulated[new] = np.nan
        self._seeds[new].fill(())
        self._known = n

    def _read(
        self, transaction: Transaction, point: int, trials: Iterable[tuple[Any, ...]]
    ) -> None:
        """Update one point from the rows of all its trials."""
        pending, outputs, variances, seeds = False, [], [], []
        for *trial, seed in trials:
            verify("trials", *trial)
            status, told, variance = trial[3:]
            pending |= status == "pending"
            if status == "done":
                outputs.append(told)
                variances.append(variance)
                seeds.append(seed)
        runs = self._table(outputs), self._table(variances)
        self._incomplete.discard(point)
        complete = [i for i, run in enumerate(runs[0].tolist()) if not any(map(math.isnan, run))]
        if 0 < len(complete) < len(outputs):
            runs, seeds = (runs[0][complete], runs[1][complete]), [seeds[i] for i in complete]
        elif outputs and not complete:
            self._incomplete.add(point)
        self._pending[point], self._seeds[point] = pending, tuple(seeds)
        self._suspects.pop(point, None)
        if self._penalties.record(point, runs[0]):
            self._suspects[point] = runs
        self._pool(transaction, point, *runs)

    def _pool(self, transaction: Transaction, point: int, values: Array, variances: Array) -> None:
        """Pool a point's replicates, (runs, simulated), leaving out those with a penalty value."""
        if point in self._suspects:
            kept = [not self._penalties.is_penalty(run) for run in values]
            values, variances = values[kept], variances[kept]
        problem, count = self._problem, len(values)
        simulated, moments = self._simulated[point], self._moments[point]
        simulated[:], moments[:], self._count[point] = np.nan, np.nan, count
        if not count:
            return
        simulated[0], simulated[1] = values[0], variances[0]
        if count > 1:
            with np.errstate(over="ignore", invalid="ignore"):  # A penalty may not be judged yet.
                simulated[0], simulated[2] = values.mean(axis=0), values.var(axis=0, ddof=1)
            simulated[1] = variances.mean(axis=0) / count
        if point in self._outside or point in self._incomplete:
            return
        if problem.formulas:
            (vector,) = self._points.read(transaction, point, point + 1)
            moments[:] = _formula_moments(problem, vector, simulated, values)
            if np.isnan(moments[0]).any():
                simulated[:], moments[:], self._count[point] = np.nan, np.nan, 0
        else:
            moments[:] = simulated[:, : len(problem.outputs)]
        moments[0] *= problem.signs

    def _table(self, texts: Sequence[str | None]) -> Array:
        """Turn JSON texts into an array (runs, simulated), with NaN where a number is missing."""
        names = self._problem.simulated
        rows: list[dict[str, Any]] = [json.loads(text) if text else {} for text in texts]
        table = [[as_number(row.get(name)) for name in names] for row in rows]
        return np.array(table, dtype=float).reshape(len(rows), len(names))

    def _rows(self, start: int, stop: int) -> Array:
        """Return the points from `start` up to `stop` in unit coordinates."""
        if not 0 <= start <= stop <= self._known:
            raise IndexError(f"History has {self._known} points, not those in [{start}, {stop}).")
        cached = len(self._unit)
        if stop <= cached:
            return _frozen(self._unit[start:stop])
        single = stop == start + 1
        if single and (known := self._recent.get(start)) is not None:
            return _frozen(known)
        # A point outside the problem may have no logarithm.
        with self._store.read() as transaction, np.errstate(divide="ignore", invalid="ignore"):
            unit = self._problem.space.encode(self._points.read(transaction, start or cached, stop))
        if single:  # Only recent points are kept, which bounds the memory for long vectors.
            self._recent.keep(start, unit)
        if start:
            return _frozen(unit)
        self._unit = np.concatenate([self._unit, unit])
        return _frozen(self._unit)


def _formula_moments(problem: Problem, vector: Array, simulated: Array, runs: Array) -> Array:
    """Return the mean, told variance and spread of the outputs at one point, (3, outputs).

    A formula applies to the means. Told variances pass through it to first order, taken as
    independent, and the spread is that of the formula over the replicates.
    """
    x = problem.named(vector.tolist())

    def outputs(values: Array) -> Array:
        named = dict(zip(problem.simulated, values.tolist(), strict=True))
        named |= problem.parsed.evaluate(x, named)
        return np.array([named[name] for name in problem.outputs])

    mean, variance, _ = simulated
    moments = np.full((3, len(problem.outputs)), np.nan)
    moments[0] = outputs(mean)
    if not np.isnan(variance).all():
        shifts = np.diag(np.sqrt(np.nan_to_num(variance)))
        parts = np.array([(outputs(mean + s) - outputs(mean - s)) ** 2 / 4 for s in shifts])
        parts[np.isnan(variance)] = np.nan
        for i, (name, sources) in enumerate(zip(problem.outputs, problem.sources, strict=True)):
            moments[1, i] = (parts[:, i] if name in problem.formulas else variance)[
                [*sources]
            ].sum()
    if len(runs) > 1:
        with np.errstate(over="ignore", invalid="ignore"):
            table = np.array([outputs(run) for run in runs])
            moments[2] = (table - table[0]).var(axis=0, ddof=1)  # Equal values give exactly 0.
    return moments


def write_state(transaction: Transaction, changes: State) -> None:
    """Count a step and store the keys that it changed. A removed key stays as an empty row."""
    transaction.progress.steps += 1
    for name, value in changes.items():
        text, arrays = (None, None) if value is None else pack(value)
        row: dict[str, Any] = {"name": name, "value": text, "arrays": arrays}
        row |= {"checksum": checksum(*row.values()), "step": transaction.progress.steps}
        transaction.execute(_WRITE_KEY, row)


def clear_state(transaction: Transaction) -> None:
    names = transaction.execute("SELECT name FROM state").fetchall()
    write_state(transaction, {name: None for (name,) in names})


def _frozen(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view


Packed = tuple[str, bytes]

_ARRAY = "$array"


def pack(value: Any) -> Packed:
    """Return a value as JSON text, and the bytes of the arrays to which that text refers."""
    buffer = bytearray()

    def convert(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if not isinstance(item, np.ndarray) or item.dtype.kind not in "biuf":
            raise TypeError(f"State holds JSON values and numeric arrays, not {item!r}.")
        dtype, offset = item.dtype.newbyteorder("<"), len(buffer)
        buffer.extend(item.astype(dtype, copy=False).tobytes())
        return {_ARRAY: [dtype.str, item.shape, offset]}

    return json.dumps(value, default=convert, separators=(",", ":")), bytes(buffer)


def unpack(text: str, buffer: bytes) -> Any:
    def restore(item: dict[str, Any]) -> Any:
        if _ARRAY not in item:
            return item
        dtype, shape, offset = item[_ARRAY]
        return np.frombuffer(buffer, dtype, math.prod(shape), offset).reshape(shape).copy()

    return json.loads(text, object_hook=restore)


class PackedState(Mapping[str, Any]):
    """A strategy's state, unpacked on each read.

    So an unbroken campaign sees exactly what a resumed one would, and nothing that a strategy
    does to a value can reach the next step.
    """

    def __init__(self, packed: Mapping[str, Packed]) -> None:
        self._packed = packed

    def changed(self, changes: State) -> "PackedState":
        """Return the state after `changes`, in which None removes a key. Nothing is stored."""
        kept = {key: packed for key, packed in self._packed.items() if key not in changes}
        return PackedState(kept | {key: pack(v) for key, v in changes.items() if v is not None})

    def __getitem__(self, key: str) -> Any:
        return unpack(*self._packed[key])

    def __contains__(self, key: object) -> bool:
        return key in self._packed

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._packed))

    def __len__(self) -> int:
        return len(self._packed)
