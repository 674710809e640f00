"""Many trials at once: recorded in one transaction, or read as arrays or a pandas frame."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from asktell.arrays import Array, Indices, Mask
from asktell.campaign.records import Outcome, Trial, as_number, with_formulas
from asktell.campaign.storage import schema, trials
from asktell.campaign.storage.database import Store, Transaction, verify
from asktell.campaign.storage.revisions import PointTable, outside_points, stored_revisions
from asktell.campaign.storage.trials import TrialTable
from asktell.errors import AsktellError
from asktell.problem import Categorical, Fixed, Problem

_SPREADSHEET_ROUNDING = 2e-14  # A spreadsheet keeps 15 digits.
# The most rows and numbers to read in one transaction, so that writers are not held up.
_ROWS, _NUMBERS = 4096, 2**21


@dataclass(frozen=True)
class Batch:
    """Tells and added runs within one transaction."""

    transaction: Transaction
    table: TrialTable

    def trial(self, trial_id: int) -> Trial:
        return self.table.read(self.transaction, trials.find(self.transaction, trial_id)["id"])

    def settle(self, trial: Trial | int, outcome: Outcome) -> None:
        self.table.settle(self.transaction, trial, outcome)

    def add(
        self,
        vector: Array,
        outcome: Outcome,
        *,
        seed: int | None = None,
        asked: float | None = None,
    ) -> int:
        """Record a run made elsewhere, at a vector in user units, and return its id."""
        self.table.points.append(self.transaction, vector[None])
        point, trial_id = self.transaction.progress.points - 1, self.transaction.progress.trials
        self.table.issue(self.transaction, point, "added", seed=seed, asked=asked)
        self.settle(trial_id, outcome)
        return trial_id

    def merge(
        self, problem: Problem, runs: Iterable[tuple[Array, Outcome]]
    ) -> list[Literal["added", "told", "known"]]:
        """Record the runs that the campaign lacks, and say what became of each.

        They may lie outside the bounds or off the levels, and then only inform the models.

        Each trial accounts for one run with its point and values, so that equal replicates stay
        as many as they are. A run at the point of a pending trial is that trial's result.
        """
        unmatched, outside = _Unmatched(self, problem), []
        fates: list[Literal["added", "told", "known"]] = []
        for vector, outcome in runs:
            if problem.formulas:
                outcome = with_formulas(problem, problem.named(vector.tolist()), outcome)
            values = outcome.values if outcome.reason is None else None
            if unmatched.take("ended", _numbers(problem, vector, values)) is not None:
                fates.append("known")
            elif (trial_id := unmatched.take("pending", vector)) is not None:
                self.settle(trial_id, outcome)
                fates.append("told")
            else:
                self.add(vector, outcome)
                fates.append("added")
                if problem.space.nearest(vector)[1].any():
                    outside.append(self.transaction.progress.points - 1)
        if outside:
            self.transaction.set_setting("outside", outside_points(self.transaction) + outside)
            schema.stamp(self.transaction.connection)
        return fates


def agree(one: Array, other: Array) -> bool:
    """Return whether two arrays are equal, apart from the rounding of a spreadsheet."""
    return one.shape == other.shape and bool(
        np.all(abs(one - other) <= _SPREADSHEET_ROUNDING * abs(other))
    )


class _Unmatched:
    """The campaign's trials, found by their numbers. Only ids are held, as points may be long."""

    def __init__(self, batch: Batch, problem: Problem) -> None:
        self._batch, self._problem = batch, problem
        self._ids: defaultdict[tuple[str, int], list[int]] = defaultdict(list)
        for trial_id in reversed(range(batch.transaction.progress.trials)):
            kind, numbers = self._read(trial_id)
            self._ids[kind, _bucket(numbers)].append(trial_id)

    def take(self, kind: str, numbers: Array) -> int | None:
        ids = self._ids.get((kind, _bucket(numbers)), [])
        for position in reversed(range(len(ids))):
            if agree(numbers, self._read(ids[position])[1]):
                return ids.pop(position)
        return None

    def _read(self, trial_id: int) -> tuple[str, Array]:
        trial = self._batch.table.read(self._batch.transaction, trial_id)
        values = trial.values if trial.status == "done" else None
        kind: str = "ended" if trial.status in ("done", "failed") else trial.status
        variables = self._problem.variables.items()
        if not all(v.holds(trial.x[name]) for name, v in variables if isinstance(v, Fixed)):
            kind = "elsewhere"  # Its vector does not show that it had another fixed value.
        if values and self._problem.lacking(values):
            values, kind = None, "incomplete"
        return kind, _numbers(self._problem, self._problem.space.flatten(trial.x), values)


def _numbers(problem: Problem, vector: Array, values: dict[str, float] | None) -> Array:
    return np.concatenate([vector, [values[name] for name in problem.simulated] if values else []])


def _bucket(numbers: Array) -> int:
    """Hash the numbers rounded to 20 bits of mantissa, so that near-equal ones collide."""
    bits = (numbers + 0.0).view(np.int64)
    return hash(((bits + 2**31) >> 32).tobytes())


_QUERY = """SELECT checksum, id, point, status, outputs, variance, seed, origin, reason, worker,
    asked, started, ended FROM trials WHERE id >= ? AND id < ? ORDER BY id"""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrialArrays:
    """Row i is trial i, in the user's units and signs. A number that is not known is NaN."""

    variables: list[str]  #: The columns of `x`, with `w[0]`, `w[1]`... for a vector.
    outputs: list[str]  #: The columns of `values` and `variance`.
    x: Array  #: A choice is its index, or -1 if it was dropped. A fixed variable has no column.
    outside: Mask  #: The trials whose points the problem does not allow, as after a revision.
    values: Array
    variance: Array
    point: Indices  #: Equal for the replicates of one point.
    seed: Indices
    status: NDArray[np.str_]
    origin: NDArray[np.str_]
    reason: list[str | None]
    worker: list[str | None]
    asked: Array  #: Seconds since the epoch, like `started` and `ended`.
    started: Array
    ended: Array
    extras: dict[str, list[Any]]  #: Outputs that the problem does not name, None where absent.

    def __len__(self) -> int:
        return len(self.status)

    def __repr__(self) -> str:
        return f"<{len(self)} trials, {len(self.variables)} variables, {len(self.outputs)} outputs>"


def read_arrays(store: Store, problem: Problem, coordinates: Indices | None = None) -> TrialArrays:
    """Read every trial. `coordinates` limits the columns of `x`, as all may not fit in memory."""
    chosen = np.arange(problem.space.dim) if coordinates is None else coordinates
    with store.read() as transaction:
        count, points = transaction.progress.trials, transaction.progress.points
        stored = PointTable(problem, stored_revisions(transaction))
        outside = outside_points(transaction)
    rows: list[Any] = []
    for start in range(0, count, _ROWS):
        with store.read() as transaction:
            for row in transaction.execute(_QUERY, (start, min(start + _ROWS, count))).fetchall():
                verify("trials", *row[:6])
                rows.append(row[2:])
    columns = zip(*rows, strict=True) if rows else [()] * 11
    point, status, outputs, variance, seed, origin, reason, worker, *times = columns
    told: list[dict[str, Any]] = [json.loads(text) if text else {} for text in outputs]
    extras = {name: None for values in told for name in values if name not in problem.outputs}
    asked, started, ended = np.array(times, dtype=float)

    def table(records: list[dict[str, Any]]) -> Array:
        cells = [[as_number(record.get(name)) for name in problem.outputs] for record in records]
        return np.array(cells, dtype=float).reshape(count, len(problem.outputs))

    return TrialArrays(
        variables=[problem.space.names[j] for j in chosen],
        outputs=list(problem.outputs),
        x=_vectors(store, stored, points, chosen)[list(point)],
        outside=np.isin(point, outside),
        values=table(told),
        variance=table([json.loads(text) if text else {} for text in variance]),
        point=np.array(point, dtype=int),
        seed=np.array(seed, dtype=int),
        status=np.array(status, dtype=str),
        origin=np.array(origin, dtype=str),
        reason=list(reason),
        worker=list(worker),
        asked=asked,
        started=started,
        ended=ended,
        extras={name: [values.get(name) for values in told] for name in extras},
    )


def _vectors(store: Store, points: PointTable, count: int, chosen: Indices) -> Array:
    vectors = np.empty((count, len(chosen)))
    size = int(np.clip(_NUMBERS // points.problem.space.dim, 1, _ROWS))
    for start in range(0, count, size):
        stop = min(start + size, count)
        with store.read() as transaction:
            vectors[start:stop] = points.read(transaction, start, stop)[:, chosen]
    return vectors


def to_frame(arrays: TrialArrays, problem: Problem, stored: Sequence[Trial]) -> Any:
    """Return a pandas frame. A column whose name the problem uses gets "trial_" before it."""
    try:
        import pandas as pd
    except ImportError:
        raise AsktellError("A frame needs pandas. Install it, or use to_arrays().") from None

    columns: dict[str, Any] = dict(zip(arrays.variables, arrays.x.T, strict=True))
    outside = [stored[i] for i in np.flatnonzero(arrays.outside).tolist()]
    for name, variable in problem.variables.items():
        if isinstance(variable, Categorical):
            columns[name] = [variable.choices[i] for i in columns[name].astype(int)]
        elif isinstance(variable, Fixed):
            columns[name] = [variable.value] * len(arrays)
        else:
            continue
        for trial in outside:
            columns[name][trial.id] = trial.x[name]
    columns |= zip(arrays.outputs, arrays.values.T, strict=True)

    def unused(name: str, prefix: str = "trial_") -> str:
        return unused(prefix + name, prefix) if name in columns else name

    for name in ("status", "seed", "origin", "reason", "worker"):
        columns[unused(name)] = getattr(arrays, name)
    for name in ("asked", "started", "ended"):
        columns[unused(name)] = pd.to_datetime(getattr(arrays, name), unit="s", utc=True)
    for name, variance in zip(arrays.outputs, arrays.variance.T, strict=True):
        if not np.isnan(variance).all():
            columns[unused(f"{name}_variance")] = variance
    for name, values in arrays.extras.items():
        columns[unused(name, "output_")] = values
    return pd.DataFrame(columns, index=pd.RangeIndex(len(arrays), name=unused("id")))
