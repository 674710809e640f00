"""The table of trials."""

import json
import time
from collections.abc import Iterator, Sequence
from typing import Any, Literal, overload

import numpy as np

from asktell import checks
from asktell.campaign.outcome import Outcome
from asktell.campaign.points import Points
from asktell.campaign.store import Store, Transaction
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
        trial_id = trial.id if isinstance(trial, Trial) else self._known_id(transaction, trial)
        row = transaction.execute(
            "SELECT seed, status, outputs, variance FROM trials WHERE id = ?", (trial_id,)
        ).fetchone()
        if row is None or (isinstance(trial, Trial) and trial.seed != row[0]):
            raise InputError(f"Trial {trial_id} is from another campaign. Use add for its result.")
        told = _dump(outcome.values), _dump(outcome.variance)
        if row[1] == "done":
            if list(map(_canonical, told)) == list(map(_canonical, row[2:])):
                return
            raise InputError(
                f"Trial {trial_id} already has another result, {row[2]}, which is kept. Check the "
                "trial's id, or use add to record a further run at that point."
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
                trial_id,
            ),
        )

    def read(self, transaction: Transaction, trial_id: int) -> Trial:
        cursor = transaction.execute("SELECT * FROM trials WHERE id = ?", (trial_id,))
        row = dict(
            zip((column[0] for column in cursor.description), cursor.fetchone(), strict=True)
        )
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
    def _known_id(transaction: Transaction, trial_id: object) -> int:
        known = checks.whole(trial_id, "A trial's id", least=0)
        count = transaction.progress.trials
        if known >= count:
            ids = f"Its ids run from 0 to {count - 1}" if count else "Ask for one first"
            raise InputError(f"The campaign has no trial {known}. {ids}.")
        return known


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
        for start in range(0, len(self), 128):  # short transactions keep writers moving
            yield from self[start : start + 128]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Sequence)
            and len(self) == len(other)
            and all(mine == theirs for mine, theirs in zip(self, other, strict=True))
        )

    def __repr__(self) -> str:
        return f"<{len(self)} trials>"


def _dump(value: Any) -> str | None:
    return None if value is None else json.dumps(value)


def _load(text: str | None) -> Any:
    return None if text is None else json.loads(text)


def _canonical(text: str | None) -> str:
    return json.dumps(_load(text), sort_keys=True)
