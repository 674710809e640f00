"""Noticing that the simulator itself is broken, or is no longer the same."""

import json
import warnings

from asktell.campaign.ledger import Ledger
from asktell.campaign.simulator import Simulator, SimulatorError
from asktell.campaign.trial import Trial

# Failures in a row that stop a driver. Each success makes it likelier that the points are at fault.
_IN_A_NEW_CAMPAIGN, _ON_RESUMING, _AFTER_A_SUCCESS = 5, 10, 30


class Breakdown:
    """Counts failures in a row, so that a typo or a lost licence does not burn the budget.

    The trials of a streak that stopped a driver are *suspects*. The next driver runs one of them
    again, and if it now succeeds, all the others.
    """

    def __init__(self, ledger: Ledger, workers: int) -> None:
        self._ledger = ledger
        self._least = max(workers, 2 * ledger.replicates + 1)
        self._limit = _ON_RESUMING if _has_results(ledger) else _IN_A_NEW_CAMPAIGN
        self._streak: list[Trial] = []
        with ledger.store.read() as transaction:
            stored = transaction.setting("suspects") or []
        trials = ledger.trials()
        self._suspects = [trials[i] for i in stored if trials[i].status == "failed"]
        self._probe = self._suspects[:1]

    @property
    def suspected(self) -> bool:
        """Whether to hold back new runs. Failures are quick, so one that is out may yet succeed."""
        return len(self._streak) >= max(self._limit, self._least)

    def probe(self) -> list[Trial]:
        return self._probe

    def note(self, trial: Trial) -> list[Trial]:
        """Count a trial that has ended, and return those that deserve another run."""
        if trial.status == "failed":
            self._streak.append(trial)
        else:
            self._streak, self._limit = [], _AFTER_A_SUCCESS
        if not any(trial.id == suspect.id for suspect in self._suspects):
            return []
        self._suspects = [suspect for suspect in self._suspects if suspect.id != trial.id]
        if not any(trial.id == probe.id for probe in self._probe):
            self._store(self._suspects)
        elif trial.status == "done":
            return list(self._suspects)
        return []

    def conclude(self) -> None:
        """With no run left out: raise if the streak is what stopped the driver."""
        if self.suspected and self._ledger.progress().unspent:
            self._store(self._suspects + self._streak)
            last = self._streak[-1]
            raise SimulatorError(
                f"Stopped to save the budget: {len(self._streak)} runs in a row failed. Fix the "
                "simulator and run again, and they are repeated free of the budget. If those "
                f"points are meant to fail, just run again. Trial {last.id}: {last.reason}"
            )
        if self._suspects and self._limit == _AFTER_A_SUCCESS and self._probe_failed():
            self._store([])  # the simulator works, so those points do fail

    def _probe_failed(self) -> bool:
        return all(trial.id != self._probe[0].id for trial in self._suspects) and (
            self._ledger.trials()[self._probe[0].id].status == "failed"
        )

    def _store(self, suspects: list[Trial]) -> None:
        with self._ledger.store.write() as transaction:
            transaction.set_setting("suspects", sorted({trial.id for trial in suspects}))


def notice_change(ledger: Ledger, simulator: Simulator) -> None:
    """Warn, once, if earlier results came from a simulator that was described otherwise."""
    now = json.loads(json.dumps(simulator.describe()))
    with ledger.store.read() as transaction:
        before, trials = transaction.setting("simulator"), transaction.progress.trials
    if not now or before == now:
        return
    if before and _has_results(ledger):
        changes = [
            f"{key} was {before.get(key)!r} and is now {now.get(key)!r}"
            for key in before | now
            if before.get(key) != now.get(key)
        ]
        warnings.warn(
            f"The simulator has changed since trial {trials - 1}: {'; '.join(changes[:5])}. The "
            "earlier results are still used. If it now gives other values, start a new campaign.",
            stacklevel=4,
        )
    with ledger.store.write() as transaction:
        transaction.set_setting("simulator", now)


def _has_results(ledger: Ledger) -> bool:
    query = "SELECT 1 FROM trials WHERE status = 'done' AND origin = 'driver' LIMIT 1"
    with ledger.store.read() as transaction:
        return transaction.execute(query).fetchone() is not None
