"""Calls to the strategy: what it is shown, and the check of what it returns."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from asktell.campaign.mirror import Mirror
from asktell.campaign.store import Progress, Store
from asktell.campaign.trials import TrialTable
from asktell.problem import Problem
from asktell.strategies import Result, Situation, Step, Strategy

_STEP_STREAM = 0  # trials' seeds come from stream 1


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
        self._last: tuple[tuple[int, int], Step] | None = None

    @cached_property
    def strategy(self) -> Strategy:
        """Loaded on first use: its imports are slow, and a tell does not need it."""
        return self._load_strategy()

    def step(self, runs: int) -> tuple[Step, int]:
        """The step that would supply `runs` more runs, and the revision that it saw."""
        with self._turn:
            situation, progress, _ = self._situation(runs)
            key = (progress.revision, situation.wanted)
            if self._last is None or self._last[0] != key:
                with self._one_thread():
                    self._last = key, self._checked(self.strategy.step(situation))
            return self._last[1], progress.revision

    def result(self) -> Result:
        with self._turn:
            situation, progress, pending = self._situation(1)
            with self._one_thread():
                result = self.strategy.result(situation)
        reason = result.reason
        if not (result.converged or progress.unspent or pending):
            reason += f" The budget of {progress.budget} runs is spent; raise it to go on."
        return replace(result, reason=reason, evaluations=progress.asked - pending)

    def _situation(self, runs: int) -> tuple[Situation, Progress, int]:
        with self._store.read() as transaction:
            state, history = self._mirror.sync(transaction)
            progress, pending = transaction.progress, len(TrialTable.pending_ids(transaction))
        entropy = np.random.SeedSequence(self._seed, spawn_key=(_STEP_STREAM, progress.steps))
        situation = Situation(
            problem=self._problem,
            state=state,
            history=history,
            rng=np.random.default_rng(entropy),
            wanted=math.ceil(runs / self._replicates),
            remaining=math.ceil(max(progress.unspent - progress.queued, 0) / self._replicates),
            noisy=self._problem.noisy or self._replicates > 1,
        )
        return situation, progress, pending

    def _checked(self, step: Step) -> Step:
        points = np.asarray(step.points, dtype=float)
        if len(points) and not (
            points.shape[1:] == (self._problem.space.dim,) and np.isfinite(points).all()
        ):
            raise ValueError(
                f"{type(self.strategy).__name__} must propose finite points of shape "
                f"(k, {self._problem.space.dim}), not {points!r}."
            )
        return Step(points, step.state)

    def _one_thread(self) -> Any:
        """Rounding depends on the number of BLAS threads, and the cores belong to the workers."""
        return self._thread_pools.limit(limits=1)

    @cached_property
    def _thread_pools(self) -> Any:
        from threadpoolctl import ThreadpoolController

        _ = self.strategy  # the controller only sees libraries that are loaded
        return ThreadpoolController()
