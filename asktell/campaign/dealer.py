"""The changes that involve the strategy: handing out its proposals, and having it forget."""

from collections.abc import Callable

from asktell.campaign import rows
from asktell.campaign.locks import Lock
from asktell.campaign.mirror import write_state
from asktell.campaign.planner import Plan, Planner
from asktell.campaign.store import Progress, Store, Transaction
from asktell.campaign.trial import Origin, Trial
from asktell.campaign.trials import TrialTable
from asktell.errors import WaitingForResults
from asktell.strategies import Step


class Dealer:
    """Holds `step_lock` from the start of a step to its commit, as a step counts on its indices."""

    def __init__(
        self, store: Store, table: TrialTable, planner: Planner, step_lock: Lock, replicates: int
    ) -> None:
        self._store, self._table, self.planner = store, table, planner
        self._step_lock, self._replicates = step_lock, replicates

    def done(self) -> bool:
        with self._store.read() as transaction:
            progress, pending = transaction.progress, rows.pending_ids(transaction)
        if pending or not progress.unspent:
            return not pending
        if progress.queued or progress.finished_at == progress.revision:
            return not progress.queued
        plan = self.planner.plan(1)
        return not len(plan.step.points) and plan.revision == progress.revision

    def hand_out(self, n: int, origin: Origin, halted: Callable[[], object]) -> list[Trial]:
        """Up to `n` new trials: from the queue, which one step tops up if it is short.

        A driver that was paused or `halted` during the step gets none. The step is then dropped,
        and being pure, it proposes the same when it is taken again.
        """
        with self._step_lock:
            while True:
                plan = self._plan(n)
                if halted():
                    return []
                with self._store.write() as transaction:
                    if origin == "driver" and transaction.setting("paused"):
                        return []
                    progress = transaction.progress
                    trials = self._issue(transaction, plan, n, origin)
                    if trials:
                        return trials
                    if progress.revision != plan.revision:  # a result came in during the step
                        continue
                    if pending := rows.pending_ids(transaction):
                        raise WaitingForResults(pending)
                    progress.finished_at = plan.revision
                    return []

    def _plan(self, n: int) -> Plan:
        with self._store.read() as transaction:
            progress = transaction.progress
        short = min(n, progress.unspent) - progress.queued
        if short <= 0 or progress.finished_at == progress.revision:
            return Plan(Step(), progress.revision)
        return self.planner.plan(short)

    def _issue(self, transaction: Transaction, plan: Plan, n: int, origin: Origin) -> list[Trial]:
        progress = transaction.progress
        runs = self._dequeue(progress, n)
        if len(plan.step.points) and progress.unspent:  # the budget may have shrunk meanwhile
            progress.queue_start = progress.points * self._replicates
            vectors = self._table.problem.space.decode(plan.step.points)
            self._table.points.append(transaction, vectors)
            progress.queue_end = progress.points * self._replicates
            write_state(transaction, plan.step.state)
            progress.stepped_at = plan.revision
            progress.fallbacks += plan.fallback
            progress.fallback_streak = progress.fallback_streak + 1 if plan.fallback else 0
            runs += self._dequeue(progress, n - len(runs))
        ids = [self._table.issue(transaction, run // self._replicates, origin) for run in runs]
        return [self._table.read(transaction, trial_id) for trial_id in ids]

    @staticmethod
    def _dequeue(progress: Progress, n: int) -> list[int]:
        count = min(n, progress.queued, progress.unspent)
        progress.queue_start += count
        progress.asked += count
        return list(range(progress.queue_start - count, progress.queue_start))

    def withdraw(self, trial: Trial | int) -> None:
        with self._step_lock:
            with self._store.read() as transaction:
                point = rows.point_if_used(transaction, trial)
            changes = {} if point is None else self.planner.forget(point)
            with self._store.write() as transaction:
                rows.withdraw(transaction, trial)
                if changes:
                    write_state(transaction, changes)
