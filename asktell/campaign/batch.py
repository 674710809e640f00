"""Many results in one transaction, without recording any run twice."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from asktell.arrays import Array
from asktell.campaign import rows
from asktell.campaign.outcome import Outcome
from asktell.campaign.store import Transaction
from asktell.campaign.trial import Trial
from asktell.campaign.trials import TrialTable
from asktell.problem import Problem

_DIGITS = 2e-14  # a spreadsheet keeps 15


@dataclass(frozen=True)
class Batch:
    transaction: Transaction
    table: TrialTable

    def trial(self, trial_id: int) -> Trial:
        return self.table.read(self.transaction, rows.find(self.transaction, trial_id)["id"])

    def settle(self, trial: Trial | int, outcome: Outcome) -> None:
        rows.settle(self.transaction, trial, outcome)

    def add(self, vector: Array, outcome: Outcome) -> int:
        """Record a run made elsewhere, at a vector in user units, and return its id."""
        self.table.points.append(self.transaction, vector[None])
        trial_id = self.table.issue(self.transaction, self.transaction.progress.points - 1, "added")
        self.settle(trial_id, outcome)
        return trial_id

    def merge(
        self, problem: Problem, runs: Iterable[tuple[Array, Outcome]]
    ) -> list[Literal["added", "told", "known"]]:
        """Record the runs that the campaign lacks, and say what became of each.

        Each trial accounts for one run with its point and values, so that equal replicates stay
        as many as they are. A run at the point of a pending trial is that trial's result.
        """
        unmatched = _Unmatched(self, problem)
        fates: list[Literal["added", "told", "known"]] = []
        for vector, outcome in runs:
            values = outcome.values if outcome.reason is None else None
            if unmatched.take("ended", _numbers(problem, vector, values)) is not None:
                fates.append("known")
            elif (trial_id := unmatched.take("pending", vector)) is not None:
                self.settle(trial_id, outcome)
                fates.append("told")
            else:
                self.add(vector, outcome)
                fates.append("added")
        return fates


def agree(one: Array, other: Array) -> bool:
    """Whether these are the same numbers, though one set may have been through a spreadsheet."""
    return one.shape == other.shape and bool(np.all(abs(one - other) <= _DIGITS * abs(other)))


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
        kind = "ended" if trial.status in ("done", "failed") else trial.status
        return kind, _numbers(self._problem, np.hstack(list(trial.x.values())), values)


def _numbers(problem: Problem, vector: Array, values: dict[str, float] | None) -> Array:
    return np.concatenate([vector, [values[name] for name in problem.outputs] if values else []])


def _bucket(numbers: Array) -> int:
    """A hash of the leading 20 bits of each mantissa, rounded."""
    bits = (numbers + 0.0).view(np.int64)
    return hash(((bits + 2**31) >> 32).tobytes())
