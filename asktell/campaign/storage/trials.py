"""The table of trials: issuing them, recording how they end, and reading them.

numpy loads on first use, since `asktell tell` and `asktell status` mostly do without it.
"""

import json
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, Literal, overload

from asktell import validation
from asktell.campaign.records import Origin, Outcome, Trial, as_number, with_formulas
from asktell.campaign.storage.database import Store, Transaction, checksum, verify
from asktell.campaign.storage.revisions import PointTable
from asktell.errors import InputError
from asktell.problem import Problem

#: The columns that a trial's checksum covers.
CHECKED = ("id", "point", "status", "outputs", "variance")
_COLUMNS = (*CHECKED, "seed", "origin", "reason", "asked", "started", "ended", "worker", "revision")
_FETCH = f"SELECT checksum, {', '.join(_COLUMNS)} FROM trials WHERE id = ?"
_SEED_STREAM = 1  # Steps draw from stream 0.


def settle(transaction: Transaction, trial: Trial | int, outcome: Outcome) -> None:
    """Record how a trial ended. A result replaces a failure, and nothing replaces a result."""
    row = find(transaction, trial)
    told = _dump(outcome.values), _dump(outcome.variance)
    if row["status"] == "withdrawn":
        raise InputError(f"Trial {row['id']} was added and withdrawn. Add the run anew.")
    if row["status"] == "done":
        if all(map(_same, told, (row["outputs"], row["variance"]))):
            return
        raise InputError(
            f"Trial {row['id']} already has another result, {row['outputs'][:300]}, which is "
            "kept. Check the trial's id. If that result is wrong, withdraw it first."
        )
    _update(
        transaction,
        row,
        status="done" if outcome.reason is None else "failed",
        outputs=told[0],
        variance=told[1],
        reason=outcome.reason and outcome.reason.encode(errors="replace").decode(),
        started=outcome.started,
        ended=outcome.ended or time.time(),
        worker=outcome.worker,
    )


def replace_outcome(transaction: Transaction, row: dict[str, Any], outcome: Outcome) -> str:
    """Store a new judgement of a trial's outputs, and return the trial's status."""
    status, outputs = "done" if outcome.reason is None else "failed", _dump(outcome.values)
    if status != row["status"]:
        _update(transaction, row, status=status, outputs=outputs, reason=outcome.reason)
    elif not _same(outputs, row["outputs"]):
        _update(transaction, row, outputs=outputs)
    return status


def withdraw(transaction: Transaction, trial: Trial | int) -> None:
    """Undo `settle`, and leave the trial to the user.

    The time of asking is part of a run's key, so the earlier run's folder is never collected.
    """
    row = find(transaction, trial)
    if row["status"] not in ("done", "failed"):
        return
    status, origin = ("withdrawn", "added") if row["origin"] == "added" else ("pending", "ask")
    reason = f"Withdrawn: {row['reason'] or row['outputs']}"
    blank = dict.fromkeys(["outputs", "variance", "started", "ended", "worker"])
    _update(
        transaction, row, status=status, origin=origin, reason=reason, asked=time.time(), **blank
    )


def _update(transaction: Transaction, row: dict[str, Any], **changes: Any) -> None:
    changed = row | changes
    changes["checksum"] = checksum(*(changed[column] for column in CHECKED))
    changes["revision"] = transaction.count_change()
    columns = ", ".join(f"{column} = ?" for column in changes)
    transaction.execute(f"UPDATE trials SET {columns} WHERE id = ?", (*changes.values(), row["id"]))


def release(transaction: Transaction, trial: Trial | int) -> None:
    """Give a pending trial to the next driver."""
    row = find(transaction, trial)
    if row["status"] != "pending":
        raise InputError(
            f"Trial {row['id']} is {row['status']}, and only a pending trial can be released. "
            "To have it run again, withdraw it first."
        )
    transaction.execute("UPDATE trials SET origin = 'driver' WHERE id = ?", (row["id"],))


def point_if_used(transaction: Transaction, trial: Trial | int) -> int | None:
    """Return the trial's point, if a step has seen its result."""
    row = find(transaction, trial)
    used = row["status"] == "done" and row["revision"] <= transaction.progress.stepped_at
    return row["point"] if used else None


def pending_ids(transaction: Transaction) -> list[int]:
    query = "SELECT id FROM trials WHERE status = 'pending' ORDER BY id"
    return [trial_id for (trial_id,) in transaction.execute(query)]


def count(transaction: Transaction, status: Literal["failed", "withdrawn"]) -> int:
    # With the status as a parameter, SQLite would not use its partial index.
    query = f"SELECT count(*) FROM trials WHERE status = '{status}'"
    return int(transaction.execute(query).fetchone()[0])


def latest_failed(transaction: Transaction, most: int) -> list[int]:
    """Return the ids of up to `most` failed trials, the latest first."""
    query = "SELECT id FROM trials WHERE status = 'failed' ORDER BY id DESC LIMIT ?"
    return [trial_id for (trial_id,) in transaction.execute(query, (most,))]


def any_run_succeeded(transaction: Transaction) -> bool:
    """Return whether a driver has ever stored a result."""
    query = "SELECT 1 FROM trials WHERE status = 'done' AND origin = 'driver' LIMIT 1"
    return transaction.execute(query).fetchone() is not None


def done_at(transaction: Transaction, point: int) -> int:
    """Return the id of the first trial with a result at `point`, which must have one."""
    query = "SELECT min(id) FROM trials WHERE point = ? AND status = 'done'"
    return int(transaction.execute(query, (point,)).fetchone()[0])


def farthest_at(
    transaction: Transaction, point: int, output: str, value: float
) -> tuple[int, float] | None:
    """Return the id and the output of the run at `point` that lies farthest from `value`."""
    query = "SELECT id, outputs FROM trials WHERE point = ? AND status = 'done'"
    rows = transaction.execute(f"{query} ORDER BY id", (point,)).fetchall()
    runs = [(i, as_number(json.loads(told).get(output))) for i, told in rows]
    numbers = (run for run in runs if not math.isnan(run[1]))
    return max(numbers, key=lambda run: abs(run[1] - value), default=None)


def points_by_trial(transaction: Transaction) -> list[int]:
    return [point for (point,) in transaction.execute("SELECT point FROM trials ORDER BY id")]


def withdrawn_points(transaction: Transaction) -> tuple[int, ...]:
    query = "SELECT point FROM trials WHERE status = 'withdrawn' ORDER BY id"
    return tuple(point for (point,) in transaction.execute(query))


def find(transaction: Transaction, trial: Trial | int) -> dict[str, Any]:
    """Return the row of a trial that the user names, or raise `InputError` if there is none."""
    count = transaction.progress.trials
    if isinstance(trial, Trial):
        if trial.id < count and (row := fetch(transaction, trial.id))["seed"] == trial.seed:
            return row
        raise InputError(f"Trial {trial.id} is from another campaign. Use add for its result.")
    if isinstance(trial, list) and trial and isinstance(trial[0], Trial):
        raise InputError("ask returns a list of trials. Give one of them, as in `ask()[0]`.")
    if (trial_id := validation.whole(trial, "A trial's id", least=0)) >= count:
        ids = f"Its ids run from 0 to {count - 1}" if count else "Ask for one first"
        raise InputError(f"The campaign has no trial {trial_id}. {ids}.")
    return fetch(transaction, trial_id)


def fetch(transaction: Transaction, trial_id: int) -> dict[str, Any]:
    stored, *row = transaction.execute(_FETCH, (trial_id,)).fetchone()
    verify("trials", stored, *row[: len(CHECKED)])
    return dict(zip(_COLUMNS, row, strict=True))


def _dump(value: Any) -> str | None:
    return None if value is None else json.dumps(value)


def _load(text: str | None) -> Any:
    return json.loads(text) if text else None


def _same(one: str | None, other: str | None) -> bool:
    """Return whether two JSON texts hold equal data, where NaN equals itself."""
    first, second = (json.loads(text or "null", parse_constant=str) for text in (one, other))
    return bool(first == second)


class TrialTable:
    """The operations on trials that need the problem, because they involve a trial's point."""

    def __init__(self, problem: Problem, seed: int, revisions: list[dict[str, Any]]) -> None:
        self.problem, self._seed = problem, seed
        self.points = PointTable(problem, revisions)

    def issue(
        self,
        transaction: Transaction,
        point: int,
        origin: Origin,
        *,
        seed: int | None = None,
        asked: float | None = None,
    ) -> dict[str, Any]:
        """Write a pending trial at `point`, and return its fields. The seed follows from the id."""
        from numpy.random import SeedSequence

        trial_id = transaction.progress.trials
        transaction.progress.trials += 1
        entropy = SeedSequence(self._seed, spawn_key=(_SEED_STREAM, trial_id))
        seed = seed or 1 + int(entropy.generate_state(1)[0]) % (2**31 - 1)
        asked, crc = asked or time.time(), checksum(trial_id, point, "pending", None, None)
        transaction.execute(
            "INSERT INTO trials (id, point, seed, origin, status, asked, revision, checksum) "
            "VALUES (?, ?, ?, ?, 'pending', ?, ?, ?)",
            (trial_id, point, seed, origin, asked, transaction.count_change(), crc),
        )
        return {"id": trial_id, "seed": seed, "status": "pending", "origin": origin, "asked": asked}

    def read(self, transaction: Transaction, trial_id: int) -> Trial:
        row = fetch(transaction, trial_id)
        point, _ = row.pop("point"), row.pop("revision")
        values, variance = _load(row.pop("outputs")), _load(row.pop("variance"))
        return Trial(x=self.points.x(transaction, point), values=values, variance=variance, **row)

    def settle(self, transaction: Transaction, trial: Trial | int, outcome: Outcome) -> None:
        """Record how a trial ended, with the values of the formulas at its point."""
        self.points.require_current(transaction)
        if self.problem.formulas:
            x = self.points.x(transaction, find(transaction, trial)["point"], arrays=False)
            outcome = with_formulas(self.problem, x, outcome)
        settle(transaction, trial, outcome)


class Trials(Sequence[Trial]):
    """The trials that existed when it was made, by id. Each is read from the store on demand."""

    def __init__(self, store: Store, table: TrialTable) -> None:
        self._store, self._table = store, table
        with store.read() as transaction:
            self._ids = range(transaction.progress.trials)

    def __len__(self) -> int:
        return len(self._ids)

    @overload
    def __getitem__(self, index: int) -> Trial: ...
    @overload
    def __getitem__(self, index: slice) -> list[Trial]: ...
    def __getitem__(self, index: int | slice) -> Trial | list[Trial]:
        with self._store.read() as transaction:
            if isinstance(index, slice):
                return [self._table.read(transaction, i) for i in self._ids[index]]
            return self._table.read(transaction, self._ids[index])

    def __iter__(self) -> Iterator[Trial]:
        for start in range(0, len(self), 128):  # A long transaction would hold up writers.
            yield from self[start : start + 128]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Sequence)
            and len(self) == len(other)
            and all(mine == theirs for mine, theirs in zip(self, other, strict=True))
        )

    def __repr__(self) -> str:
        return f"<{len(self)} trials>"
