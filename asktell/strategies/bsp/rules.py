"""Where a search begins, what it runs and when it gives up: the default, and the published loop."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from asktell.arrays import Array
from asktell.strategies.bsp import survey
from asktell.strategies.bsp.confidence import ConfidenceGame
from asktell.strategies.bsp.descent import advance, descend
from asktell.strategies.bsp.game import Game
from asktell.strategies.bsp.pinning import pinning_runs
from asktell.strategies.bsp.verdict import NEARBY, Verdict
from asktell.strategies.bsp.view import View, Window
from asktell.strategies.bsp.zoom import reframe


@dataclass(frozen=True)
class Pinning:
    """Walk to a saddle of the mean, and run what most reduces the doubt about it."""

    game: Game

    def lead(self, ends: Array, bound_worth: float) -> Array | None:
        """The most hopeful saddle of the mean, unless searches have ended there in vain."""
        best, worth = None, 0.05
        for verdict in survey.saddles(self.game):
            visits = np.sum(np.abs(ends - verdict.point).max(axis=1) < NEARBY)
            hope = verdict.chance + 0.3 * verdict.promise
            hope *= (0.9 if verdict.chance > 0.9 else 0.3) ** min(visits, 5)
            hope *= bound_worth if verdict.on_bound else 1
            if hope > worth and not self.game.blocked(verdict):
                best, worth = verdict.point, hope
        return best

    def guess(self, ends: Array) -> Array:
        """A start for when the model suggests none: well inside, where no search has been."""
        game, rng = self.game, self.game.situation.rng
        if not len(ends):
            pool = np.vstack([np.full(game.dim, 0.5), game.whole.process.x])
            return pool[np.argmin(cdist(pool, pool[:1])[:, 0] + game.dim * ~game.allowed(pool))]
        pool, inside = rng.uniform(0.15, 0.85, (8, game.dim)), (ends[-1] > 0) & (ends[-1] < 1)
        if 2 < inside.sum() < game.dim and len(ends) % 3:  # keep what the last search achieved
            pool = np.where(inside, ends[-1], 0.25 + pool / 2)
        return pool[np.argmax(cdist(pool, ends).min(axis=1) * game.allowed(pool))]

    def view(self, window: Window | None, focus: Array, compare: bool) -> View:
        return reframe(self.game, window, focus, compare)

    def locate(self, view: View, focus: Array) -> Verdict:
        focus = advance(view, focus, self.game.allowed)
        return self._root_or_focus(view, focus, *descend(view, focus[None], 6))

    def runs(self, verdict: Verdict, focus: Array, taken: Array) -> tuple[Array, Array]:
        """Runs to go with those `taken` for this step, and the next focus."""
        return self._pinning(verdict, taken), verdict.point

    def hopeless(self, verdict: Verdict, focus: Array, since: int) -> bool:
        runs = np.sum(~self.game.situation.history.pending[since:])
        rounds = runs / ((self.game.dim + 1) * (self.game.dim + 2) + 8)
        if verdict.chance > 0.9:
            return bool(verdict.on_bound and rounds > 3)
        return bool(verdict.refuted or rounds > (2 if verdict.promise > 0.2 else 1))

    def pause(self, searches: int) -> int:
        """The runs to spread over the box before the next search."""
        return (self.game.dim + 2) * min(searches, 4)

    def _root_or_focus(self, view: View, focus: Array, roots: Array, lengths: Array) -> Verdict:
        gap = np.abs(roots[0] - focus).max() / view.width
        if lengths[0] < 1e-3 * view.width and gap < 0.15 and view.covers(roots[0]):
            verdict = self.game.judge(view, roots[0])
            if verdict.chance > 0.3 or gap < 0.02:
                return verdict
        return self.game.judge(view, focus)

    def _pinning(self, verdict: Verdict, taken: Array) -> Array:
        game, situation = self.game, self.game.situation
        count = min(situation.wanted, situation.remaining) - len(taken)
        if count <= 0:
            return taken
        pending = situation.history.x[situation.history.pending]
        view = verdict.view.expecting(np.concatenate([pending, taken]))
        more = pinning_runs(view, verdict.point, game.tolerance, count, game.allowed, situation.rng)
        return np.concatenate([taken, more])


@dataclass(frozen=True)
class Published(Pinning):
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

    def view(self, window: Window | None, focus: Array, compare: bool) -> View:
        return self.game.whole

    def locate(self, view: View, focus: Array) -> Verdict:
        return self._root_or_focus(view, focus, *view.stationary(focus[None], 6))

    def runs(self, verdict: Verdict, focus: Array, taken: Array) -> tuple[Array, Array]:
        """The loop yields one point. Where more are wanted, or it is of no use, pinning fills in."""
        game, history = self.game, self.game.situation.history
        if len(taken) >= game.situation.wanted:
            return taken, focus
        process = verdict.view.expecting(history.x[history.pending]).process
        inner = ConfidenceGame(process, game.sides, self.optimism, self.regularization, self.wolfe)
        point = inner.solve(focus, self.newton_steps)
        if game.allowed(point[None])[0]:
            focus = point
            known = ~history.observed | (not verdict.view.surrogate.noisy)
            gap = cdist(taken, point[None]).min(initial=game.gap(point, known))
            if gap > game.tolerance / 10:
                taken = np.vstack([taken, point])
        return self._pinning(verdict, taken), focus

    def hopeless(self, verdict: Verdict, focus: Array, since: int) -> bool:
        """At a critical point that fails the second-order check, or at a standstill short of one."""
        latest = self.game.situation.history.x[since:][-10:]
        still = len(latest) == 10 and np.median(np.abs(latest - focus).max(axis=1)) < 0.002
        stuck = (still and verdict.promise < 0.5) or (still and not verdict.stationary)
        noise_free = not verdict.view.surrogate.noisy
        return bool(
            verdict.refuted or stuck or (noise_free and super().hopeless(verdict, focus, since))
        )

    def pause(self, searches: int) -> int:
        return 0
