"""Finding and ending trials, which needs neither their points nor numpy."""

import json
import time
from typing import Any, Literal

from asktell import checks
from asktell.campaign.checksums import checksum, verify
from asktell.campaign.outcome import Outcome
from asktell.campaign.store import Transaction
from asktell.campaign.trial import Trial
from asktell.errors import InputError

#: The columns that a trial's checksum covers.
CHECKED = ("id", "point", "status", "outputs", "variance")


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


def withdraw(transaction: Transaction, trial: Trial | int) -> None:
    """Undo `settle`. The new time of asking disowns the folder of the earlier run."""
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
    changes["revision"] = transaction.revise()
    columns = ", ".join(f"{column} = ?" for column in changes)
    transaction.execute(f"UPDATE trials SET {columns} WHERE id = ?", (*changes.values(), row["id"]))


def release(transaction: Transaction, trial: Trial | int) -> None:
    row = find(transaction, trial)
    if row["status"] != "pending":
        raise InputError(
            f"Trial {row['id']} is {row['status']}, and only a pending trial can be released. "
            "To have it run again, withdraw it first."
        )
    transaction.execute("UPDATE trials SET origin = 'driver' WHERE id = ?", (row["id"],))


def point_if_used(transaction: Transaction, trial: Trial | int) -> int | None:
    """The trial's point, if a step has seen its result."""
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


def withdrawn_points(transaction: Transaction) -> tuple[int, ...]:
    query = "SELECT point FROM trials WHERE status = 'withdrawn' ORDER BY id"
    return tuple(point for (point,) in transaction.execute(query))


def find(transaction: Transaction, trial: Trial | int) -> dict[str, Any]:
    count = transaction.progress.trials
    if isinstance(trial, Trial):
        if trial.id < count and (row := fetch(transaction, trial.id))["seed"] == trial.seed:
            return row
        raise InputError(f"Trial {trial.id} is from another campaign. Use add for its result.")
    if (trial_id := checks.whole(trial, "A trial's id", least=0)) >= count:
        ids = f"Its ids run from 0 to {count - 1}" if count else "Ask for one first"
        raise InputError(f"The campaign has no trial {trial_id}. {ids}.")
    return fetch(transaction, trial_id)


def fetch(transaction: Transaction, trial_id: int) -> dict[str, Any]:
    cursor = transaction.execute("SELECT * FROM trials WHERE id = ?", (trial_id,))
    row = dict(zip((column[0] for column in cursor.description), cursor.fetchone(), strict=True))
    verify("trials", row.pop("checksum"), *(row[column] for column in CHECKED))
    return row


def _dump(value: Any) -> str | None:
    return None if value is None else json.dumps(value)


def _same(one: str | None, other: str | None) -> bool:
    """Whether two JSON texts hold equal data, where NaN equals itself."""
    first, second = (json.loads(text or "null", parse_constant=str) for text in (one, other))
    return bool(first == second)
