"""The rules of the four published variants."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from asktell.arrays import Array
from asktell.strategies.bsp.confidence import ConfidenceGame
from asktell.strategies.bsp.rules import Rules
from asktell.strategies.bsp.verdict import Verdict
from asktell.strategies.bsp.view import View, Window


@dataclass(frozen=True)
class PublishedRules(Rules):
    """Algorithm 2: run the solution of the game on confidence bounds, from the last one."""

    newton_steps: int
    optimism: float
    regularization: float
    wolfe: tuple[float, float]

    def lead(self, ends: Array, bound_worth: float) -> Array | None:
        """The run of least merit, among those away from where searches began or ended."""
        view, starts = self.game.whole, self.game.situation.state.get("starts", ends)
        runs = view.process.x
        runs = runs[cdist(runs, np.vstack([starts, ends])).min(axis=1, initial=np.inf) > 0.1]
        if not len(runs):
            return None
        slopes = [view.slopes(part) for part in np.array_split(runs, 1 + len(runs) // 100)]
        return runs[np.argmin(np.sum(np.concatenate(slopes) ** 2, axis=1))]

    def blind(self, verdict: Verdict) -> bool:
        return False

    def view(self, window: Window | None, focus: Array, compare: bool) -> View:
        return self.game.whole

    def locate(self, view: View, focus: Array) -> Verdict:
        return self._root_or_focus(view, focus, *view.stationary(focus[None], 6))

    def runs(self, verdict: Verdict, focus: Array, taken: Array) -> tuple[Array, Array]:
        """The loop yields one point. Pinning runs fill a batch, or replace a useless point."""
        game, history = self.game, self.game.situation.history
        # The paper stops where the merit is small and the check passed. That is yet to be proved.
        gap = max(np.abs(verdict.point - focus).max(), game.gap(focus, history.observed))
        arrived = verdict.stationary and verdict.promise > 0.5 and gap <= game.tolerance
        if arrived or len(taken) >= game.situation.wanted:
            return self._pinning(verdict, taken), verdict.point if arrived else focus
        process = verdict.view.surrogate.expecting(history.x[history.pending]).processes[0]
        inner = ConfidenceGame(process, game.sides, self.optimism, self.regularization, self.wolfe)
        point = inner.solve(focus, self.newton_steps)
        if game.allowed(point[None])[0]:
            focus = point
            known = ~history.observed | (not verdict.view.noisy)
            gap = cdist(taken, point[None]).min(initial=game.gap(point, known))
            if gap > game.tolerance / 10:
                taken = np.vstack([taken, point])
        return self._pinning(verdict, taken), focus

    def hopeless(self, verdict: Verdict, focus: Array, since: int) -> bool:
        """At a critical point that fails the second-order check, or at a standstill."""
        latest = self.game.situation.history.x[since:][-10:]
        still = len(latest) == 10 and np.median(np.abs(latest - focus).max(axis=1)) < 0.002
        stuck = (still and verdict.promise < 0.5) or (still and not verdict.stationary)
        noise_free = not verdict.view.noisy
        return bool(
            verdict.refuted or stuck or (noise_free and super().hopeless(verdict, focus, since))
        )

    def pause(self, searches: int) -> int:
        return 0
