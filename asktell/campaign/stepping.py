"""Call the strategy, and turn the points that it proposes into trials.

A step runs outside any transaction, so a slow one never holds up a tell. Its points join a queue,
from which trials are handed out. If its numerics fail, points that need no model are used instead.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from asktell.arrays import Array
from asktell.campaign.outliers import Outlier, find_outlier
from asktell.campaign.records import Origin, Trial
from asktell.campaign.safeguards import NUMERICAL, bounds_note, safe_points, safe_result
from asktell.campaign.seeds import common_seed
from asktell.campaign.storage import trials
from asktell.campaign.storage.database import Progress, Store, Transaction
from asktell.campaign.storage.forking import no_fork
from asktell.campaign.storage.history import HistoryCache, write_state
from asktell.campaign.storage.locks import Lock
from asktell.campaign.storage.trials import TrialTable
from asktell.errors import AsktellError, WaitingForResults
from asktell.formatting import counted, with_variables
from asktell.problem import penalties
from asktell.strategies import Result, Situation, State, Step, Strategy

if TYPE_CHECKING:
    from asktell.campaign.analysis import Analysis

_STEP_STREAM = 0  # Trials' seeds come from stream 1.
_MOST_FALLBACKS = 30  # After this many in a row, more points without a model only waste the budget.
_NEAR_ANSWER = 0.1  # An outlier within this share of each range may have caused a converged answer.


@dataclass(frozen=True)
class _Proposal:
    """A step that has been computed and not yet stored."""

    step: Step
    revision: int  #: The value of the change counter `Progress.revision` that the step saw.
    fallback: bool = False


class Stepper:
    """Everything that a campaign does with its strategy: steps, results and withdrawals.

    `step_lock` is held from the start of a step to its commit, because the strategy's state refers
    to its new points by the indices that they are about to get.
    """

    def __init__(
        self,
        store: Store,
        table: TrialTable,
        step_lock: Lock,
        load_strategy: Callable[[], Strategy],
        seed: int,
        replicates: int,
    ) -> None:
        self._store, self._table, self._problem = store, table, table.problem
        self._step_lock, self._load_strategy = step_lock, load_strategy
        self._seed, self._replicates = seed, replicates
        self._cache = HistoryCache(store, table.points, replicates)
        self._cache_lock = Lock()  # A situation's arrays are views of the cache.
        self._warned = False
        with store.read() as transaction:
            self._common_seeds = bool(transaction.setting("common_seeds"))
        self._last: tuple[tuple[int, int], _Proposal] | None = None
        self._analysis: tuple[int, Analysis] | None = None
        self._outlier: tuple[int, Outlier | None] = -1, None

    @cached_property
    def strategy(self) -> Strategy:
        """The strategy, loaded on first use because its imports are slow."""
        with no_fork():
            return self._load_strategy()

    def hand_out(self, n: int, origin: Origin, halted: Callable[[], object]) -> list[Trial]:
        """Return up to `n` new trials: the user's enqueued points, and then the strategy's.

        If the queue of proposals is too short, one step is taken. A driver that was paused or
        `halted` during it gets no trial. The step is then dropped, and since it is a pure function,
        it proposes the same when it is taken again.
        """
        with self._step_lock:
            own: list[Trial] = []
            while len(own) < n:
                proposal = self._proposal_for(n - len(own))
                if halted():
                    return []
                with self._store.write() as transaction:
                    if origin == "driver" and transaction.setting("paused"):
                        return []
                    if enqueued := self._issue_enqueued(transaction, n - len(own), origin):
                        own += enqueued
                        if origin == "driver":  # It starts these before it asks for more.
                            break
                        continue
                    if issued := own + self._issue(transaction, proposal, n - len(own), origin):
                        return issued
                    if transaction.progress.revision != proposal.revision:
                        continue  # A result came in during the step.
                    if pending := trials.pending_ids(transaction):
                        raise WaitingForResults(pending)
                    transaction.progress.finished_at = proposal.revision
                    break
            return own

    def done(self) -> bool:
        """Return whether no trial is out and none would be handed out. It may compute a step."""
        with self._store.read() as transaction:
            progress, pending = transaction.progress, trials.pending_ids(transaction)
            enqueued = transaction.setting("enqueued")
        if pending or not progress.unspent:
            return not pending
        if enqueued:
            return False
        if progress.queued or progress.finished_at == progress.revision:
            return not progress.queued
        proposal = self._propose(1)
        return not len(proposal.step.points) and proposal.revision == progress.revision

    def withdraw(self, trial: Trial | int) -> None:
        """Take back a result, and have the strategy forget it if a step has used it."""
        with self._step_lock:
            with self._store.read() as transaction:
                point = trials.point_if_used(transaction, trial)
            changes: State = {}
            if point is not None:
                with self._cache_lock, self._one_thread():
                    situation, _, _, unstored = self._situation(1)
                    changes = {**unstored, **self._forget(situation, point)}
            with self._store.write() as transaction:
                trials.withdraw(transaction, trial)
                if changes:
                    write_state(transaction, changes)

    def _forget(self, situation: Situation, point: int) -> State:
        """Return the changes of state by which the strategy forgets a point.

        A point outside the problem is not a row of the history, so it needs none.
        """
        rows = np.flatnonzero(situation.history.ids == point)
        return self.strategy.forget(situation, int(rows[0])) if len(rows) else {}

    def generator(self, step: int) -> np.random.Generator:
        """Return the random generator of the step with this number."""
        entropy = np.random.SeedSequence(self._seed, spawn_key=(_STEP_STREAM, step))
        return np.random.default_rng(entropy)

    def situation(self) -> Situation:
        """Return what the strategy would be shown now."""
        with self._cache_lock:
            return self._situation(1)[0]

    def result(self) -> Result:
        """Return the strategy's result, with remarks on the campaign added to its reason."""
        with self._cache_lock:
            situation, progress, pending, _ = self._situation(1)
            with self._one_thread():
                result = safe_result(self.strategy, situation)
        # A worst case usually lies on a bound, so its variables are left out of the note on bounds.
        scenario = getattr(self.strategy, "maximizer", ()) if hasattr(result, "worst_cases") else ()
        reason = result.reason + bounds_note(self._problem, result.x, scenario)
        if not (result.converged or progress.unspent or pending):
            reason += f" The budget of {progress.budget} runs is spent; raise it to go on."
        if "model" in situation.state:
            reason += _thinning_note(situation)
        if (outside := situation.history.outside) is not None:
            reason += (
                f" {counted(len(outside), 'point')} outside the problem, or without one of its "
                "outputs, cannot be the answer."
            )
        if situation.history.penalties:
            reason += f" {penalties.notice(situation.history.penalties)}"
        if contradiction := self.contradiction(result):
            reason += f" {contradiction}"
        if progress.fallbacks:
            reason += f" {progress.fallbacks} step(s) failed numerically and fell back."
        result = replace(result, reason=reason, evaluations=progress.asked - pending)
        return with_variables(result, self._problem.variables)

    def contradiction(self, result: Result | None = None) -> str | None:
        """Return the sentences that name a run which the others contradict, if there is one.

        Once `result` has converged, only a run near its answer matters.
        """
        with self._cache_lock:
            situation, progress, _, _ = self._situation(1)
            if self._outlier[0] != progress.revision:
                self._outlier = progress.revision, None
                with self._one_thread(), np.errstate(all="ignore"), suppress(*NUMERICAL):
                    self._outlier = progress.revision, find_outlier(situation)
            if (outlier := self._outlier[1]) is None:
                return None
            history, space = situation.history, self._problem.space
            if result and result.converged and result.x:
                gaps = history.point(outlier.row) - space.encode(space.flatten(result.x))
                if np.abs(gaps).max() > _NEAR_ANSWER:
                    return None
            with self._store.read() as transaction:
                point = int(history.ids[outlier.row])
                run = trials.farthest_at(transaction, point, outlier.output, outlier.expected)
        if run is None:  # It has just been withdrawn.
            return None
        trial, value = run
        return (
            f"The other runs contradict trial {trial}: it has {outlier.output} = {value:.6g} where "
            f"they suggest about {outlier.expected:.3g}. If that is a mistake, withdraw it "
            f"(`asktell tell STUDY {trial} --withdraw`) and tell the right value."
        )

    def analysis(self) -> "Analysis":
        """Return the model for the user's questions. It is fitted again once anything changes."""
        with no_fork():
            from asktell.campaign.analysis import Analysis

        with self._cache_lock:
            situation, progress, _, _ = self._situation(1)
            if self._analysis is None or self._analysis[0] != progress.revision:
                with self._one_thread():
                    self._analysis = progress.revision, Analysis(situation)
            return self._analysis[1]

    def _situation(self, runs: int) -> tuple[Situation, Progress, int, State]:
        """Return the situation in which `runs` are wanted, the counters, and how many are out.

        A result that a step has used may since have proved a penalty value. The strategy then
        forgets it, and the last item has these changes of state, for the next step to store.
        """
        with self._store.read() as transaction:
            state, history = self._cache.sync(transaction)
            overturned, noted = self._cache.overturned(transaction, state)
            progress, pending = transaction.progress, len(trials.pending_ids(transaction))
        if changes := dict(self._cache.renumbered(state)):
            state, overturned = state.changed(changes), []
        situation = Situation(
            problem=self._problem,
            state=state,
            history=history,
            rng=self.generator(progress.steps),
            wanted=math.ceil(runs / self._replicates),
            remaining=math.ceil(max(progress.unspent - progress.queued, 0) / self._replicates),
            noisy=self._problem.noisy or self._replicates > 1 or self._common_seeds,
        )
        for point in overturned:
            with self._one_thread():
                changes |= self._forget(situation, point)
            rng = self.generator(progress.steps)
            situation = replace(situation, state=state.changed(changes), rng=rng)
        return situation, progress, pending, {**changes, **noted}

    def _proposal_for(self, n: int) -> _Proposal:
        """Return the step that fills the queue up to `n` runs, which is empty if none is needed."""
        with self._store.read() as transaction:
            progress, enqueued = transaction.progress, transaction.setting("enqueued")
        short = min(n, progress.unspent) - progress.queued
        if short <= 0 or enqueued or progress.finished_at == progress.revision:
            return _Proposal(Step(), progress.revision)
        return self._propose(short)

    def _propose(self, runs: int) -> _Proposal:
        """Compute the step for `runs` more runs, or reuse the last one if nothing has changed."""
        with self._cache_lock:
            situation, progress, _, changes = self._situation(runs)
            if situation.history.penalties and not self._warned:
                self._warned = True
                warnings.warn(penalties.notice(situation.history.penalties), UserWarning, 1)
            key = (progress.revision, situation.wanted)
            if self._last is None or self._last[0] != key:
                with self._one_thread():
                    proposal = self._step(situation, progress)
                    points = self._within_domain(proposal.step.points, situation.rng)
                step = Step(points, {**changes, **proposal.step.state})
                self._last = key, replace(proposal, step=step)
            return self._last[1]

    def _step(self, situation: Situation, progress: Progress) -> _Proposal:
        """Take the strategy's step, or use points that need no model if its numerics fail."""
        try:
            return _Proposal(self._checked(self.strategy.step(situation)), progress.revision)
        except AsktellError:
            raise
        except NUMERICAL as error:
            fault = (
                f"Step {progress.steps} of {type(self.strategy).__name__} failed numerically "
                f"({type(error).__name__}: {error})"
            )
            points = safe_points(situation)
            if progress.fallback_streak >= _MOST_FALLBACKS:
                raise AsktellError(
                    f"{fault}, as did the {progress.fallback_streak} before it. Every result is "
                    "kept: withdraw any that is absurd, or import them into a new campaign."
                ) from error
            warnings.warn(f"{fault}, and falls back to a safe proposal.", RuntimeWarning, 1)
        return _Proposal(Step(points), progress.revision, fallback=True)

    def _within_domain(self, points: Array, rng: np.random.Generator) -> Array:
        """Move or replace points that break a known constraint, whichever strategy gave them."""
        domain = self._problem.domain
        points, found = domain.project(points)
        if not found.all():
            points[~found] = domain.sample(int((~found).sum()), rng)
        return points

    def _checked(self, step: Step) -> Step:
        """Refuse a step whose points have the wrong shape or are not finite."""
        points = np.asarray(step.points, dtype=float)
        if len(points) and points.shape[1:] != (self._problem.space.dim,):
            raise TypeError(
                f"{type(self.strategy).__name__} must propose points of shape "
                f"(k, {self._problem.space.dim}), not {points.shape}."
            )
        if not np.isfinite(points).all():
            raise FloatingPointError("a proposal is not finite")
        return Step(points, step.state)

    @contextmanager
    def _one_thread(self) -> Iterator[None]:
        """Limit BLAS to one thread, so that rounding repeats and the workers keep their cores.

        The controller's own `limit` first describes every library, which outlasts a quick step.
        """
        before = [(pool, pool.get_num_threads()) for pool in self._thread_pools]
        try:
            for pool, _ in before:
                pool.set_num_threads(1)
            yield
        finally:
            for pool, threads in before:
                if threads is not None:
                    pool.set_num_threads(threads)

    @cached_property
    def _thread_pools(self) -> Any:
        from threadpoolctl import ThreadpoolController

        with no_fork():  # The controller only sees libraries that are loaded.
            _ = self.strategy, import_module("scipy.linalg")
        return ThreadpoolController().lib_controllers

    def _issue(
        self, transaction: Transaction, proposal: _Proposal, n: int, origin: Origin
    ) -> list[Trial]:
        """Store a step, and make pending trials of up to `n` runs from the queue."""
        progress = transaction.progress
        runs = self._dequeue(progress, n)
        if len(proposal.step.points) and progress.unspent:  # The budget may have shrunk.
            progress.queue_start = progress.points * self._replicates
            vectors = self._problem.space.decode(proposal.step.points)
            self._table.points.append(transaction, vectors)
            progress.queue_end = progress.points * self._replicates
            write_state(transaction, proposal.step.state)
            progress.stepped_at = proposal.revision
            progress.fallbacks += proposal.fallback
            progress.fallback_streak = progress.fallback_streak + 1 if proposal.fallback else 0
            runs += self._dequeue(progress, n - len(runs))
        return [self._trial(transaction, *divmod(run, self._replicates), origin) for run in runs]

    def _issue_enqueued(self, transaction: Transaction, n: int, origin: Origin) -> list[Trial]:
        """Make pending trials of up to `n` runs at the points that the user has enqueued."""
        progress, issued = transaction.progress, list[Trial]()
        waiting = transaction.setting("enqueued")
        while waiting and len(issued) < n and progress.unspent:
            entry = waiting[0]
            if not entry["handed_out"]:
                entry["point"] = progress.points
                self._table.points.append(
                    transaction, self._problem.space.flatten(entry["x"])[None]
                )
            issued.append(self._trial(transaction, entry["point"], entry["handed_out"], origin))
            progress.asked += 1
            entry["handed_out"] += 1
            if entry["handed_out"] == self._replicates:
                del waiting[0]
        if issued:
            transaction.set_setting("enqueued", waiting)
        return issued

    def _trial(self, transaction: Transaction, point: int, replicate: int, origin: Origin) -> Trial:
        """Make a pending trial of one run."""
        table, dim, seed = self._table, self._problem.space.dim, None
        if self._common_seeds:
            seed = common_seed(transaction, table.points, point, replicate, self._seed, dim)
        row = table.issue(transaction, point, origin, seed=seed)
        return Trial(x=table.points.x(transaction, point), **row)

    @staticmethod
    def _dequeue(progress: Progress, n: int) -> list[int]:
        """Take up to `n` runs off the queue and the budget, and return their numbers."""
        count = min(n, progress.queued, progress.unspent)
        progress.queue_start += count
        progress.asked += count
        return list(range(progress.queue_start - count, progress.queue_start))


def _thinning_note(situation: Situation) -> str:
    with no_fork():
        from asktell.strategies.common.surrogate import MOST_POINTS

    if situation.history.observed.sum() <= MOST_POINTS:
        return ""
    return f" The models hold {MOST_POINTS:,} points: the latest, and others spread out."
