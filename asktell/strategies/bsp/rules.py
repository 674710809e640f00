"""Where a search begins, what it runs and when it gives up, in the default variant."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from asktell.arrays import Array
from asktell.strategies.bsp import survey
from asktell.strategies.bsp.descent import advance, descend
from asktell.strategies.bsp.game import Game
from asktell.strategies.bsp.pinning import pinning_runs
from asktell.strategies.bsp.verdict import NEARBY, Verdict
from asktell.strategies.bsp.view import View, Window, sparseness
from asktell.strategies.bsp.zoom import reframe


@dataclass(frozen=True)
class Rules:
    """Walk to a saddle of the mean, and run what most reduces the doubt about it."""

    game: Game

    def lead(self, ends: Array, bound_worth: float) -> Array | None:
        """The most hopeful saddle of the mean, unless searches have ended there in vain."""
        best, worth = None, 0.05
        for verdict in survey.saddles(self.game):
            visits = np.sum(np.abs(ends - verdict.point).max(axis=1) < NEARBY)
            hope = verdict.hope * (0.9 if verdict.chance > 0.9 else 0.3) ** min(visits, 5)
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

    def blind(self, verdict: Verdict) -> bool:
        """Whether a search should stand still until it has runs of its own to model."""
        return verdict.chance < 0.3 and sparseness(verdict.view.process) > 1

    def view(self, window: Window | None, focus: Array, compare: bool) -> View:
        return reframe(self.game, window, focus, compare)

    def locate(self, view: View, focus: Array) -> Verdict:
        focus = advance(view, focus, self.game.allowed)
        return self._root_or_focus(view, focus, *descend(view, focus[None], 6))

    def runs(self, verdict: Verdict, focus: Array, taken: Array) -> tuple[Array, Array]:
        """Runs to go with those `taken` for this step, and the next focus."""
        return self._pinning(verdict, taken), verdict.point

    def hopeless(self, verdict: Verdict, focus: Array, since: int) -> bool:
        situation = self.game.situation
        runs = np.sum(~situation.history.pending[since:])
        rounds = runs / ((self.game.dim + 1) * (self.game.dim + 2) + 8)
        if verdict.chance > 0.9:
            late = 2 * situation.remaining < len(situation.history)  # too late to look for better
            return bool(verdict.on_bound and rounds > 1.5 and not late)
        return bool(verdict.refuted or rounds > (2 if verdict.promise > 0.2 else 1))

    def pause(self, searches: int) -> int:
        """The runs to spread over the box before the next search."""
        return (self.game.dim + 4) * min(searches + 1, 4)

    def _root_or_focus(self, view: View, focus: Array, roots: Array, lengths: Array) -> Verdict:
        gap = np.abs(roots[0] - focus).max() / view.width
        if lengths[0] < 1e-3 * view.width and gap < 0.15 and view.covers(roots[0]):
            verdict = self.game.judge(view, roots[0])
            if verdict.chance > 0.3 or gap < 0.02:
                return verdict
        return self.game.judge(view, focus)

    def _pinning(self, verdict: Verdict, taken: Array) -> Array:
        game, situation = self.game, self.game.situation
        count = situation.wanted - len(taken)
        if count <= 0:
            return taken
        pending = situation.history.x[situation.history.pending]
        view = verdict.view.expecting(np.concatenate([pending, taken]))
        more = pinning_runs(view, verdict.point, game.tolerance, count, game.allowed, situation.rng)
        return np.concatenate([taken, more])
