"""Trials with their points: issuing them and reading them."""

import json
import time

import numpy as np

from asktell.campaign import rows
from asktell.campaign.checksums import checksum
from asktell.campaign.points import Points
from asktell.campaign.store import Transaction
from asktell.campaign.trial import Origin, Trial
from asktell.problem import Space

_SEED_STREAM = 1  # steps draw from stream 0


class TrialTable:
    def __init__(self, space: Space, seed: int) -> None:
        self.space, self._seed = space, seed
        self.points = Points(space.dim)

    def issue(self, transaction: Transaction, point: int, origin: Origin) -> int:
        """Write a pending trial at `point`, and return its id."""
        trial_id = transaction.progress.trials
        transaction.progress.trials += 1
        entropy = np.random.SeedSequence(self._seed, spawn_key=(_SEED_STREAM, trial_id))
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
        (vector,) = self.points.read(transaction, point, point + 1)
        values, variance = (json.loads(row.pop(key) or "null") for key in ("outputs", "variance"))
        return Trial(x=self.space.to_dict(vector), values=values, variance=variance, **row)
