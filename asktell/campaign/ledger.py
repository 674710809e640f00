"""Every change to a campaign, each as one transaction."""

import os
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from asktell.campaign.batch import Batch
from asktell.campaign.locks import Lock
from asktell.campaign.mirror import Mirror, write_state
from asktell.campaign.outcome import Outcome
from asktell.campaign.planner import Plan, Planner
from asktell.campaign.points import Points
from asktell.campaign.sequence import Trials
from asktell.campaign.status import Status
from asktell.campaign.store import Progress, Store, Transaction
from asktell.campaign.trial import Origin, Trial
from asktell.campaign.trials import TrialTable
from asktell.errors import StoreError, WaitingForResults
from asktell.problem import Problem
from asktell.strategies import Step, Strategy


class Ledger:
    """What `Campaign` and the driver share. Its callers have checked their arguments."""

    def __init__(self, store: Store, problem: Problem, strategy: Callable[[], Strategy]) -> None:
        self.store, self.problem = store, problem
        with store.read() as transaction:
            self.seed: int = transaction.setting("seed")
            self.replicates: int = transaction.setting("replicates")
        self._points = Points(problem.space.dim)
        self._table = TrialTable(problem.space, self._points, self.seed)
        mirror = Mirror(store, self._points, problem, self.replicates)
        self.planner = Planner(store, mirror, problem, strategy, self.seed, self.replicates)
        # Held from the start of a step to its commit: the step counts on its points' indices.
        self._step_lock = Lock(store.path, "step")
        self._driver_lock = Lock(store.path, "driver")
        self._driver: object | None = None

    def progress(self) -> Progress:
        with self.store.read() as transaction:
            return transaction.progress

    def status(self) -> Status:
        driven = self._driver_lock.held()
        with self.store.read() as transaction:
            progress, pending = transaction.progress, self._table.pending_ids(transaction)
            finished = progress.finished_at == progress.revision and not progress.queued
            return Status(
                strategy=transaction.setting("strategy")["kind"],
                budget=progress.budget,
                evaluations=progress.asked - len(pending),
                trials=progress.trials,
                pending=tuple(pending),
                failed=self._table.count(transaction, "failed"),
                added=progress.trials - progress.asked,
                withdrawn=self._table.count(transaction, "withdrawn"),
                fallbacks=progress.fallbacks,
                done=not pending and (finished or not progress.unspent),
                paused=bool(transaction.setting("paused")),
                driver=(transaction.setting("driver") or "a process") if driven else None,
            )

    def paused(self) -> bool:
        with self.store.read() as transaction:
            return bool(transaction.setting("paused"))

    def trials(self) -> Trials:
        return Trials(self.store, self._table)

    def pending(self) -> list[Trial]:
        with self.store.read() as transaction:
            return [self._table.read(transaction, i) for i in self._table.pending_ids(transaction)]

    def done(self) -> bool:
        with self.store.read() as transaction:
            progress, pending = transaction.progress, self._table.pending_ids(transaction)
        if pending or not progress.unspent:
            return not pending
        if progress.queued or progress.finished_at == progress.revision:
            return not progress.queued
        plan = self.planner.plan(1)
        return not len(plan.step.points) and plan.revision == progress.revision

    def hand_out(self, n: int, origin: Origin) -> list[Trial]:
        """Up to `n` new trials: from the queue, which one step tops up if it is short."""
        with self._step_lock:
            while True:
                plan = self._plan(n)
                with self.store.write() as transaction:
                    progress = transaction.progress
                    trials = self._issue(transaction, plan, n, origin)
                    if trials:
                        return trials
                    if progress.revision != plan.revision:  # a result came in during the step
                        continue
                    if pending := self._table.pending_ids(transaction):
                        raise WaitingForResults(pending)
                    progress.finished_at = plan.revision
                    return []

    def _plan(self, n: int) -> Plan:
        progress = self.progress()
        short = min(n, progress.unspent) - progress.queued
        if short <= 0 or progress.finished_at == progress.revision:
            return Plan(Step(), progress.revision)
        return self.planner.plan(short)

    def _issue(self, transaction: Transaction, plan: Plan, n: int, origin: Origin) -> list[Trial]:
        progress = transaction.progress
        runs = self._dequeue(progress, n)
        if len(plan.step.points) and progress.unspent:  # the budget may have shrunk meanwhile
            progress.queue_start = progress.points * self.replicates
            self._points.append(transaction, self.problem.space.decode(plan.step.points))
            progress.queue_end = progress.points * self.replicates
            write_state(transaction, plan.step.state)
            progress.stepped_at = plan.revision
            progress.fallbacks += plan.fallback
            progress.fallback_streak = progress.fallback_streak + 1 if plan.fallback else 0
            runs += self._dequeue(progress, n - len(runs))
        ids = [self._table.issue(transaction, run // self.replicates, origin) for run in runs]
        return [self._table.read(transaction, trial_id) for trial_id in ids]

    @staticmethod
    def _dequeue(progress: Progress, n: int) -> list[int]:
        count = min(n, progress.queued, progress.unspent)
        progress.queue_start += count
        progress.asked += count
        return list(range(progress.queue_start - count, progress.queue_start))

    def settle(self, trial: Trial | int, outcome: Outcome) -> None:
        with self.store.write() as transaction:
            self._table.settle(transaction, trial, outcome)

    def withdraw(self, trial: Trial | int) -> None:
        with self._step_lock:
            with self.store.read() as transaction:
                point = self._table.point_if_used(transaction, trial)
            changes = {} if point is None else self.planner.forget(point)
            with self.store.write() as transaction:
                self._table.withdraw(transaction, trial)
                if changes:
                    write_state(transaction, changes)

    def release(self, trial: Trial | int) -> None:
        with self.store.write() as transaction:
            self._table.release(transaction, trial)

    @contextmanager
    def batch(self) -> Iterator[Batch]:
        """Any number of tells and added runs, of which all or none are recorded."""
        with self._step_lock, self.store.write() as transaction:
            yield Batch(transaction, self._table, self._points)

    @contextmanager
    def driving(self) -> Iterator[list[Trial]]:
        """Be the campaign's one driver. Gives the trials that earlier drivers left pending.

        An unfinished loop over this same object is superseded: a notebook keeps those alive.
        """
        if self._driver is None and not self._driver_lock.acquire():
            with self.store.read() as transaction:
                holder = transaction.setting("driver")
            raise StoreError(
                f"{self.store.path} is being run by {holder}. Stop that run first, or share the "
                "work through ask and tell."
            )
        self._driver = token = object()
        try:
            with self.store.write() as transaction:
                transaction.set_setting("driver", f"process {os.getpid()} on {platform.node()}")
                transaction.set_setting("paused", False)
            yield [trial for trial in self.pending() if trial.origin == "driver"]
        finally:
            if self._driver is token:
                self._stop_driving()

    def _stop_driving(self) -> None:
        self._driver = None
        self._driver_lock.release()

    def close(self) -> None:
        if self._driver is not None:
            self._stop_driving()
        self.store.close()
