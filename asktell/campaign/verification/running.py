"""Make the runs of a verification, and store each as a trial that is free of the budget."""

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from asktell import validation
from asktell.arrays import Array
from asktell.campaign.records import Outcome, Trial
from asktell.campaign.runner.checks import notice_change
from asktell.campaign.runner.dispatch import Dispatcher
from asktell.campaign.runner.driver import executor_for
from asktell.campaign.runner.signals import Pause
from asktell.campaign.runner.simulator import Run, Simulator, as_simulator
from asktell.campaign.runner.worker import RunFolders
from asktell.campaign.storage import trials
from asktell.campaign.transactions import Transactions
from asktell.campaign.verification.plan import Plan, already_run, make_plan
from asktell.campaign.verification.verdict import Verdict, Verification
from asktell.formatting import counted
from asktell.problem import Problem, size_limits

logger = logging.getLogger("asktell")

_TICK = 0.2  # Seconds between checks for a pause.


def verify(
    transactions: Transactions,
    simulator: Simulator | Callable[..., Any],
    repeats: int | None,
    workers: int,
    executor: Executor | None,
) -> Verification:
    """Go on with an interrupted verification, or else start one, and return its verdict."""
    simulator, workers = as_simulator(simulator), validation.whole(workers, "workers")
    repeats = checked_repeats(repeats, "repeats")
    simulator.check(transactions.problem)
    with (
        Pause(transactions.store, None) as pause,
        transactions.driving(),
        closing(simulator),
        _Folders(transactions.store.path, simulator) as folders,
        executor_for(executor, simulator, workers) as chosen,
    ):
        notice_change(transactions, simulator)
        was_done = transactions.status().done

        def dispatcher(record: _Record) -> Dispatcher:
            return Dispatcher(record, simulator, chosen, folders, pause)

        record = _resumed(transactions, repeats, dispatcher) or _started(transactions, repeats)
        _make_runs(record, dispatcher(record), pause, workers)
        if was_done and not pause.interrupted and transactions.done():
            # This hands out nothing, which lets `status` say "done" again.
            transactions.hand_out(1, "driver")
    if pause.interrupted:
        raise KeyboardInterrupt
    return record.verdict().verification()


class _Folders(RunFolders):
    def run(self, trial: Trial, problem: Problem) -> Run:
        return replace(super().run(trial, problem), folder=self.root / f"verify-{trial.id:06d}")


class _Record:
    """Stores a run as a trial only once it has ended, so that the strategy never waits for one.

    Until then, run k goes by the id `first_id + k`. `ended` gives the trial of each stored run.
    """

    def __init__(self, transactions: Transactions, plan: Plan, ended: dict[int, int]) -> None:
        self._transactions, self.problem = transactions, transactions.problem
        self.plan, self.ended = plan, ended

    def verdict(self) -> Verdict:
        return Verdict(self._transactions, self.plan, self.ended)

    @property
    def answer_failed(self) -> bool:
        """Whether all of the answer's first runs have failed, so the simulator may be broken."""
        ids, stored = map(self.ended.get, range(self.plan.repeats)), self._transactions.trials()
        return all(i is not None and stored[i].status == "failed" for i in ids)

    def missing(self) -> list[Trial]:
        """List the runs that are planned and have not ended."""
        plan, to_dict = self.plan, self.problem.space.to_dict
        return [
            Trial(
                id=plan.first_id + run,
                x=to_dict(self._vector(run)),
                seed=seed,
                status="pending",
                asked=plan.made,
            )
            for run, seed in enumerate(plan.seeds)
            if run not in self.ended
        ]

    def next_round(self) -> list[Trial]:
        """List the missing runs. If there are none, first plan those that open checks need."""
        if not self.missing() and self.plan.most_runs and (more := self.verdict().more_runs()):
            self.plan = self.plan.extended(more, self._transactions.seed)
            with self._transactions.store.write() as transaction:
                self.plan.store(transaction, self.ended)
        return self.missing()

    def settle(self, trial: Trial, outcome: Outcome) -> None:
        run = trial.id - self.plan.first_id
        with self._transactions.batch() as batch:
            trial_id = batch.add(self._vector(run), outcome, seed=trial.seed, asked=self.plan.made)
            batch.transaction.set_setting("verified", [*self.ended.items(), (run, trial_id)])
            self.ended[run] = trial_id

    def reopen(self, trial: Trial) -> None:
        """Take back a run that was interrupted or has been redone, so that it is missing again."""
        self.plan = replace(self.plan, interrupted=self.plan.interrupted + 1)
        with self._transactions.store.write() as transaction:
            trials.withdraw(transaction, self.ended.pop(trial.id - self.plan.first_id))
            self.plan.store(transaction, self.ended)

    def _vector(self, run: int) -> Array:
        return np.array(self.plan.points[self.plan.point_of(run)])


def _resumed(
    transactions: Transactions, repeats: int | None, dispatcher: Callable[[_Record], Dispatcher]
) -> _Record | None:
    """Return an interrupted verification, unless the campaign has moved on since.

    In either case its runs that finished unheard are stored.
    """
    plan, ended = Plan.stored(transactions)
    if plan is None:
        return None
    record = _Record(transactions, plan, ended)
    unfinished = record.missing()
    for trial in unfinished:
        dispatcher(record).collect(trial)
    expected = plan.first_id + plan.spent(record.ended) + plan.interrupted
    if transactions.progress().trials != expected or repeats not in (None, plan.repeats):
        return None
    return record if not record.answer_failed and (unfinished or record.next_round()) else None


def checked_repeats(repeats: int | None, name: str) -> int | None:
    """Refuse a count of repeats that is not whole or is too large. `name` is the user's word."""
    if repeats is None:
        return None
    return size_limits.at_most(validation.whole(repeats, name), 10_000, "repeats")


def _started(transactions: Transactions, repeats: int | None) -> _Record:
    plan = make_plan(transactions, transactions.stepper.result(), repeats)
    ended = already_run(transactions, plan)
    with transactions.store.write() as transaction:
        plan.store(transaction, ended)
    return _Record(transactions, plan, ended)


def _make_runs(record: _Record, out: Dispatcher, pause: Pause, workers: int) -> None:
    """Make runs until none is needed. An error is raised only once the runs that are out end."""
    waiting: deque[Trial] = deque()
    errors: list[BaseException] = []

    def may_start() -> bool:
        return not (errors or pause.reason() or record.answer_failed)

    try:
        while True:
            if not (waiting or out) and may_start():
                waiting.extend(record.next_round())
                if waiting:
                    logger.info("Testing the answer with %s.", counted(len(waiting), "run"))
            while waiting and len(out) < workers and may_start():
                out.start(waiting.popleft())
            if not out:
                break
            for arrival in out.arrivals(_TICK):
                if arrival.error:
                    errors.append(arrival.error)
                elif not arrival.stored:
                    waiting.append(arrival.trial)
    except BaseException:
        out.abandon()
        raise
    for trial in out.doubtful_failures():
        record.reopen(trial)
    if errors:
        raise errors[0]
