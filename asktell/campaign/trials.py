"""The table of trials."""

import json
import time
from typing import Any, Literal

import numpy as np

from asktell import checks
from asktell.campaign.outcome import Outcome
from asktell.campaign.points import Points
from asktell.campaign.store import Transaction
from asktell.campaign.trial import Origin, Trial
from asktell.errors import InputError
from asktell.problem import Space

_SEED_STREAM = 1  # steps draw from stream 0


class TrialTable:
    def __init__(self, space: Space, points: Points, seed: int) -> None:
        self._space, self._points, self._seed = space, points, seed

    def issue(self, transaction: Transaction, point: int, origin: Origin) -> int:
        """Write a pending trial at `point`, and return its id."""
        trial_id = transaction.progress.trials
        transaction.progress.trials += 1
        entropy = np.random.SeedSequence(self._seed, spawn_key=(_SEED_STREAM, trial_id))
        seed = 1 + int(entropy.generate_state(1)[0]) % (2**31 - 1)
        transaction.execute(
            "INSERT INTO trials (id, point, seed, origin, status, asked, revision) "
            "VALUES (?, ?, ?, ?, 'pending', ?, ?)",
            (trial_id, point, seed, origin, time.time(), transaction.revise()),
        )
        return trial_id

    def settle(self, transaction: Transaction, trial: Trial | int, outcome: Outcome) -> None:
        """Record how a trial ended. A result replaces a failure, and nothing replaces a result."""
        row = self.find(transaction, trial)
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
        transaction.execute(
            "UPDATE trials SET status = ?, outputs = ?, variance = ?, reason = ?, started = ?, "
            "ended = ?, worker = ?, revision = ? WHERE id = ?",
            (
                "done" if outcome.reason is None else "failed",
                *told,
                outcome.reason and outcome.reason.encode(errors="replace").decode(),
                outcome.started,
                outcome.ended or time.time(),
                outcome.worker,
                transaction.revise(),
                row["id"],
            ),
        )

    def withdraw(self, transaction: Transaction, trial: Trial | int) -> None:
        """Undo `settle`. The new time of asking disowns the folder of the earlier run."""
        row = self.find(transaction, trial)
        if row["status"] not in ("done", "failed"):
            return
        status, origin = ("withdrawn", "added") if row["origin"] == "added" else ("pending", "ask")
        reason = f"Withdrawn: {row['reason'] or row['outputs']}"
        transaction.execute(
            "UPDATE trials SET status = ?, origin = ?, reason = ?, asked = ?, revision = ?, "
            "outputs = NULL, variance = NULL, started = NULL, ended = NULL, worker = NULL "
            "WHERE id = ?",
            (status, origin, reason, time.time(), transaction.revise(), row["id"]),
        )

    def release(self, transaction: Transaction, trial: Trial | int) -> None:
        row = self.find(transaction, trial)
        if row["status"] != "pending":
            raise InputError(
                f"Trial {row['id']} is {row['status']}, and only a pending trial can be released. "
                "To have it run again, withdraw it first."
            )
        transaction.execute("UPDATE trials SET origin = 'driver' WHERE id = ?", (row["id"],))

    def point_if_used(self, transaction: Transaction, trial: Trial | int) -> int | None:
        """The trial's point, if a step has seen its result."""
        row = self.find(transaction, trial)
        used = row["status"] == "done" and row["revision"] <= transaction.progress.stepped_at
        return row["point"] if used else None

    def read(self, transaction: Transaction, trial_id: int) -> Trial:
        row = _row(transaction, trial_id)
        point, _ = row.pop("point"), row.pop("revision")
        (vector,) = self._points.read(transaction, point, point + 1)
        values, variance = _load(row.pop("outputs")), _load(row.pop("variance"))
        return Trial(x=self._space.to_dict(vector), values=values, variance=variance, **row)

    @staticmethod
    def pending_ids(transaction: Transaction) -> list[int]:
        query = "SELECT id FROM trials WHERE status = 'pending' ORDER BY id"
        return [trial_id for (trial_id,) in transaction.execute(query)]

    @staticmethod
    def count(transaction: Transaction, status: Literal["failed", "withdrawn"]) -> int:
        # With the status as a parameter, SQLite would not use its partial index.
        query = f"SELECT count(*) FROM trials WHERE status = '{status}'"
        return int(transaction.execute(query).fetchone()[0])

    @staticmethod
    def withdrawn_points(transaction: Transaction) -> tuple[int, ...]:
        query = "SELECT point FROM trials WHERE status = 'withdrawn' ORDER BY id"
        return tuple(point for (point,) in transaction.execute(query))

    @staticmethod
    def find(transaction: Transaction, trial: Trial | int) -> dict[str, Any]:
        count = transaction.progress.trials
        if isinstance(trial, Trial):
            if trial.id < count and (row := _row(transaction, trial.id))["seed"] == trial.seed:
                return row
            raise InputError(f"Trial {trial.id} is from another campaign. Use add for its result.")
        if (trial_id := checks.whole(trial, "A trial's id", least=0)) >= count:
            ids = f"Its ids run from 0 to {count - 1}" if count else "Ask for one first"
            raise InputError(f"The campaign has no trial {trial_id}. {ids}.")
        return _row(transaction, trial_id)


def _row(transaction: Transaction, trial_id: int) -> dict[str, Any]:
    cursor = transaction.execute("SELECT * FROM trials WHERE id = ?", (trial_id,))
    return dict(zip((column[0] for column in cursor.description), cursor.fetchone(), strict=True))


def _dump(value: Any) -> str | None:
    return None if value is None else json.dumps(value)


def _load(text: str | None) -> Any:
    return None if text is None else json.loads(text)


def _same(one: str | None, other: str | None) -> bool:
    """Whether two JSON texts hold equal data, where NaN equals itself."""
    first, second = (json.loads(text or "null", parse_constant=str) for text in (one, other))
    return bool(first == second)
