"""Calls to the strategy: what it is shown, and the check of what it returns."""

import math
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from asktell.campaign import rows
from asktell.campaign.mirror import Mirror
from asktell.campaign.safeguards import NUMERICAL, safe_points, safe_result
from asktell.campaign.store import Progress, Store
from asktell.errors import AsktellError
from asktell.problem import Problem
from asktell.strategies import Result, Situation, State, Step, Strategy
from asktell.strategies.thinning import MOST_POINTS

_STEP_STREAM = 0  # trials' seeds come from stream 1
_MOST_FALLBACKS = 30  # in a row; after that, safe points would only burn the budget


@dataclass(frozen=True)
class Plan:
    step: Step
    revision: int  #: that the step saw
    fallback: bool = False


class Planner:
    """Runs steps outside any transaction, so that a slow one never holds up a tell."""

    def __init__(
        self,
        store: Store,
        mirror: Mirror,
        problem: Problem,
        strategy: Callable[[], Strategy],
        seed: int,
        replicates: int,
    ) -> None:
        self._store, self._mirror, self._problem = store, mirror, problem
        self._load_strategy, self._seed, self._replicates = strategy, seed, replicates
        self._turn = threading.Lock()
        self._last: tuple[tuple[int, int], Plan] | None = None

    @cached_property
    def strategy(self) -> Strategy:
        """Loaded on first use: its imports are slow, and a tell does not need it."""
        return self._load_strategy()

    def plan(self, runs: int) -> Plan:
        """The step that would supply `runs` more runs."""
        with self._turn:
            situation, progress, _ = self._situation(runs)
            key = (progress.revision, situation.wanted)
            if self._last is None or self._last[0] != key:
                with self._one_thread():
                    self._last = key, self._step(situation, progress)
            return self._last[1]

    def forget(self, point: int) -> State:
        """The changes of state that rid it of a result at `point`."""
        with self._turn, self._one_thread():
            return self.strategy.forget(self._situation(1)[0], point)

    def generator(self, step: int) -> np.random.Generator:
        entropy = np.random.SeedSequence(self._seed, spawn_key=(_STEP_STREAM, step))
        return np.random.default_rng(entropy)

    def situation(self) -> Situation:
        """What a result would now be computed from."""
        with self._turn:
            return self._situation(1)[0]

    def result(self) -> Result:
        with self._turn:
            situation, progress, pending = self._situation(1)
            with self._one_thread():
                result = safe_result(self.strategy, situation)
        reason = result.reason
        if not (result.converged or progress.unspent or pending):
            reason += f" The budget of {progress.budget} runs is spent; raise it to go on."
        if "surrogate" in situation.state and situation.history.observed.sum() > MOST_POINTS:
            reason += f" The models hold {MOST_POINTS:,} points: the latest, and others spread out."
        if progress.fallbacks:
            reason += f" {progress.fallbacks} step(s) failed numerically and fell back."
        return replace(result, reason=reason, evaluations=progress.asked - pending)

    def _situation(self, runs: int) -> tuple[Situation, Progress, int]:
        with self._store.read() as transaction:
            state, history = self._mirror.sync(transaction)
            progress, pending = transaction.progress, len(rows.pending_ids(transaction))
            if withdrawn := rows.withdrawn_points(transaction):
                history = replace(history, withdrawn=withdrawn)
        situation = Situation(
            problem=self._problem,
            state=state,
            history=history,
            rng=self.generator(progress.steps),
            wanted=math.ceil(runs / self._replicates),
            remaining=math.ceil(max(progress.unspent - progress.queued, 0) / self._replicates),
            noisy=self._problem.noisy or self._replicates > 1,
        )
        return situation, progress, pending

    def _step(self, situation: Situation, progress: Progress) -> Plan:
        try:
            return Plan(self._checked(self.strategy.step(situation)), progress.revision)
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
        return Plan(Step(points), progress.revision, fallback=True)

    def _checked(self, step: Step) -> Step:
        points = np.asarray(step.points, dtype=float)
        if len(points) and points.shape[1:] != (self._problem.space.dim,):
            raise TypeError(
                f"{type(self.strategy).__name__} must propose points of shape "
                f"(k, {self._problem.space.dim}), not {points.shape}."
            )
        if not np.isfinite(points).all():
            raise FloatingPointError("a proposal is not finite")
        return Step(points, step.state)

    def _one_thread(self) -> Any:
        """Rounding depends on the number of BLAS threads, and the cores belong to the workers."""
        return self._thread_pools.limit(limits=1)

    @cached_property
    def _thread_pools(self) -> Any:
        from threadpoolctl import ThreadpoolController

        _ = self.strategy  # the controller only sees libraries that are loaded
        return ThreadpoolController()
