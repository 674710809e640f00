"""Trials with their points: issuing them and reading them.

numpy loads on first use, as `asktell tell` and `asktell status` can mostly do without it.
"""

import json
import struct
import time
from functools import cached_property
from typing import TYPE_CHECKING, Any

from asktell.campaign import rows
from asktell.campaign.checksums import checksum, verify
from asktell.campaign.store import Transaction
from asktell.campaign.trial import Origin, Trial
from asktell.problem import Problem

if TYPE_CHECKING:
    from asktell.campaign.points import Points

_SEED_STREAM = 1  # steps draw from stream 0


class TrialTable:
    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self._seed = problem, seed
        self._scalars = not any(getattr(v, "size", None) for v in problem.variables.values())

    @cached_property
    def points(self) -> "Points":
        from asktell.campaign.points import Points

        return Points(self.problem.space.dim)

    def issue(self, transaction: Transaction, point: int, origin: Origin) -> int:
        """Write a pending trial at `point`, and return its id."""
        from numpy.random import SeedSequence

        trial_id = transaction.progress.trials
        transaction.progress.trials += 1
        entropy = SeedSequence(self._seed, spawn_key=(_SEED_STREAM, trial_id))
        seed = 1 + int(entropy.generate_state(1)[0]) % (2**31 - 1)
        crc = checksum(trial_id, point, "pending", None, None)
        transaction.execute(
            "INSERT INTO trials (id, point, seed, origin, status, asked, revision, checksum) "
            "VALUES (?, ?, ?, ?, 'pending', ?, ?, ?)",
            (trial_id, point, seed, origin, time.time(), transaction.revise(), crc),
        )
        return trial_id

    def read(self, transaction: Transaction, trial_id: int) -> Trial:
        row = rows.fetch(transaction, trial_id)
        point, _ = row.pop("point"), row.pop("revision")
        values, variance = (json.loads(row.pop(key) or "null") for key in ("outputs", "variance"))
        return Trial(x=self._x(transaction, point), values=values, variance=variance, **row)

    def _x(self, transaction: Transaction, point: int) -> dict[str, Any]:
        whole = "SELECT x, checksum FROM points WHERE id = ? AND anchor = id"
        if self._scalars and (row := transaction.execute(whole, (point,)).fetchone()):
            verify("points", row[1], point, point, row[0])
            entries = zip(
                self.problem.variables.items(), struct.iter_unpack("<d", row[0]), strict=True
            )
            return {name: int(x) if isinstance(v.min, int) else x for (name, v), (x,) in entries}
        (vector,) = self.points.read(transaction, point, point + 1)
        return self.problem.space.to_dict(vector)
