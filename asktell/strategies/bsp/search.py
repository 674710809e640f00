"""The outer loop: one local search after another, until one ends at a saddle that will do.

The state:

    phase      "design", "search", or "explore" between two searches
    focus      where the search stands, and `window`, the part of the box that it models
    since      the index of the first point of the search, or of the exploration
    starts     (k, dim) where searches began, and `ends`, where they ended
    reserve    the `point` and `window` of a confirmed saddle on a bound
    surrogate  the memory of the model of the whole box
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from asktell.arrays import Array
from asktell.strategies.bsp import survey
from asktell.strategies.bsp.game import Game
from asktell.strategies.bsp.rules import Pinning
from asktell.strategies.bsp.verdict import Verdict
from asktell.strategies.contract import State, Step
from asktell.strategies.design import spread_out


@dataclass(frozen=True)
class Search:
    game: Game
    rules: Pinning
    start: Array | None
    prefer_interior: bool

    @property
    def state(self) -> State:
        return self.game.situation.state

    def step(self) -> Step:
        history, ends = self.game.situation.history, self._places("ends")
        if self.state.get("phase") != "search":
            exploring = len(ends) and len(history) < self.state["since"] + self.rules.pause(
                len(ends)
            )
            return self._explore({}) if exploring else self._begin(ends, {})
        verdict, focus, since = self._current, self.state["focus"], self.state["since"]
        if self._final(verdict):
            return Step()
        confirmed = self.game.confirmed(verdict)
        if not (
            confirmed or self.game.blocked(verdict) or self.rules.hopeless(verdict, focus, since)
        ):
            return self._run(
                verdict, focus, {"compared": self._finished} if self._comparison_due else {}
            )
        ends = np.vstack([ends, verdict.point])
        changes: dict[str, Any] = {"ends": ends}
        if confirmed:
            changes["reserve"] = {"point": verdict.point, "window": verdict.view.window}
        if self.rules.pause(len(ends)):
            return self._explore(changes | {"since": len(history)})
        return self._search_from(self._next_start(ends, self._lead(ends)), changes)

    def best(self) -> Verdict:
        """What to answer. If a step has nothing left to propose, this is why."""
        game, searching = self.game, self.state.get("phase") == "search"
        if searching:
            found = [self._current]
        else:
            ends = self._places("ends")
            found = [self.rules.locate(game.whole, self._next_start(ends, self._lead(ends)))]
        if self._final(found[0]):
            return found[0]
        found += [self._reserve] if self._reserve else []
        if not any(map(game.is_saddle, found)):
            found += survey.saddles(game) + survey.critical_points(game)
        return max(found, key=self._rank)

    def _rank(self, verdict: Verdict) -> tuple[Any, ...]:
        game = self.game
        saddle, inside = game.is_saddle(verdict), not verdict.on_bound
        hope = verdict.chance + 0.3 * verdict.promise
        return (
            saddle,
            saddle and inside and self.prefer_interior,
            game.confirmed(verdict),
            hope * (1 if inside else 0.7) * (0.3 if game.blocked(verdict) else 1) * (hope > 0.05),
            verdict.stationary,
            inside,
            -verdict.error,
        )

    def _final(self, verdict: Verdict) -> bool:
        return self.game.confirmed(verdict) and not (self.prefer_interior and verdict.on_bound)

    def _places(self, key: str) -> Array:
        return self.state.get(key, np.empty((0, self.game.dim)))

    @cached_property
    def _current(self) -> Verdict:
        focus = self.state["focus"]
        view = self.rules.view(self.state.get("window"), focus, self._comparison_due)
        return self.rules.locate(view, focus)

    @property
    def _finished(self) -> int:
        return int(self.game.situation.history.observed.sum())

    @property
    def _comparison_due(self) -> bool:
        return bool(self._finished >= self.state["compared"] + self.game.dim + 4)

    @cached_property
    def _reserve(self) -> Verdict | None:
        """Judged afresh, since there are new runs and may be a new tolerance."""
        reserve = self.state.get("reserve")
        return reserve and self.rules.locate(self.game.view(reserve["window"]), reserve["point"])

    def _lead(self, ends: Array) -> Array | None:
        if self.start is not None and not len(ends):
            return self.start
        bound_worth = 0 if "reserve" in self.state else 0.2 if self.prefer_interior else 1
        return self.rules.lead(ends, bound_worth)

    def _next_start(self, ends: Array, lead: Array | None) -> Array:
        return self.rules.guess(ends) if lead is None else lead

    def _begin(self, ends: Array, changes: dict[str, Any]) -> Step:
        if self._reserve and not self.game.confirmed(self._reserve):
            return self._run(
                self._reserve,
                self._reserve.point,
                self._opening(self._reserve.point) | {"reserve": None},
            )
        lead = self._lead(ends)
        if lead is None and len(ends) > 1 and survey.box_is_known(self.game):
            return Step()
        return self._search_from(self._next_start(ends, lead), changes)

    def _search_from(self, start: Array, changes: dict[str, Any]) -> Step:
        verdict = self.rules.locate(self.game.whole, start)
        if self._final(verdict) and not changes:  # `best` finds it again from the same state
            return Step()
        return self._run(verdict, start, changes | self._opening(start))

    def _opening(self, start: Array) -> dict[str, Any]:
        starts = np.vstack([self._places("starts"), start])
        return {
            "since": len(self.game.situation.history),
            "starts": starts,
            "compared": self._finished,
        }

    def _run(self, verdict: Verdict, focus: Array, changes: dict[str, Any]) -> Step:
        game, taken = self.game, np.empty((0, self.game.dim))
        if game.needs_a_run(verdict):
            again = game.gap(verdict.point, game.situation.history.failed) < game.tolerance / 10
            shift = again * game.tolerance / 4 * game.situation.rng.uniform(-1, 1, (1, game.dim))
            taken = np.clip(verdict.point + shift, 0, 1)
        points, focus = self.rules.runs(verdict, focus, taken)
        if not len(points):
            points = self._spread()
        window = verdict.view.window
        memory = {} if window else {"surrogate": verdict.view.surrogate.memory}
        return Step(
            points, changes | memory | {"phase": "search", "focus": focus, "window": window}
        )

    def _explore(self, changes: dict[str, Any]) -> Step:
        return Step(self._spread(), changes | {"phase": "explore", "focus": None, "window": None})

    def _spread(self) -> Array:
        situation = self.game.situation
        wanted = min(situation.wanted, situation.remaining)
        points = spread_out(
            situation.problem.space, wanted + 15, situation.history.x, situation.rng
        )
        return points[np.argsort(~self.game.allowed(points), kind="stable")[:wanted]]
