"""What the runs so far say about a game: its candidates, and whether it has an equilibrium."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from asktell.arrays import Array, Indices, Mask
from asktell.games.equilibria import regrets
from asktell.strategies.common.design import legal
from asktell.strategies.nash.candidate import NEGLIGIBLE, SURE, Candidate
from asktell.strategies.nash.constraints import ConstrainedField
from asktell.strategies.nash.model import DISTANT, ModelGame
from asktell.strategies.nash.search import least_regret, mean_equilibria
from asktell.strategies.nash.subgame import Subgame, largest_regrets, mean_costs

_MOST_CANDIDATES = 32  # Each takes time at every step, and a table may have hundreds.
_STARTS = 6  # The search starts from so many likeliest profiles, and as many of least regret.
_UNCERTAIN = 0.05  # A larger deviation, in standard units, leaves room for another equilibrium.
_BACK_OFF = 3  # A candidate keeps so many standard deviations inside a simulated constraint.
_EXCLUDED = 4  # A profile whose regret is so many standard deviations is no equilibrium.
_RUNS_TO_EXCLUDE = 12  # A model of fewer runs for each variable is not trusted over the whole box.


@dataclass(frozen=True)
class NashEstimate:
    """A step and a result both start from it."""

    game: ModelGame
    subgame: Subgame
    chances: Array  #: (profiles,) the subgame's probabilities of equilibrium
    candidates: Sequence[Candidate]  #: at least one, with the most promising first
    solved: bool  #: whether they are equilibria of the means, and not just of least regret

    @classmethod
    def of(
        cls,
        game: ModelGame,
        subgame: Subgame,
        chances: Array,
        anchors: Array,
        refine: bool,
        rng: np.random.Generator,
    ) -> Self:
        """Find and assess the candidates. `anchors` (k, dim) are those of the last step."""
        regret = largest_regrets(game, subgame)
        allowed = np.flatnonzero(np.isfinite(regret))
        likeliest = subgame.profiles[allowed[np.lexsort((regret[allowed], -chances[allowed]))]]
        closest = subgame.profiles[allowed[np.lexsort((-chances[allowed], regret[allowed]))]]
        if not len(allowed):  # The feasible set may be so thin that the subgame misses it.
            likeliest = closest = game.runs.data[np.argsort(~game.feasible(game.runs.data))]
        if subgame.whole and not game.smooth.any():
            points, fallback = closest[: np.sum(regret == 0)], closest[:1]
        elif not refine:
            count = np.clip(np.sum(chances > 0.5), int(chances.any()), _STARTS)
            points, fallback = likeliest[:count], closest[:1]
        else:
            tops = [
                ranked[game.distinct(ranked, DISTANT, _STARTS)] for ranked in (likeliest, closest)
            ]
            starts = np.vstack([anchors, *tops])
            points = _best_located(game, mean_equilibria(game, starts, rng))
            fallback = points if len(points) else least_regret(game, starts, rng)[None]
        solved = len(points) > 0
        # If a player is indifferent, there is a continuum, and one of its points will do.
        most = _MOST_CANDIDATES if len(game.players) == len(game.blocks) else 1
        points = (points if solved else fallback)[:most]
        points = np.array([_presentable(game, point) for point in points])
        # The runs so far have tested the rivals of the last answer, so it stays a candidate.
        if game.max_regret is not None and len(anchors):
            points = np.vstack([points, anchors[:1][game.allows(anchors[:1])]])
        candidates = [Candidate.at(game, point, rng) for point in points]
        candidates.sort(key=lambda candidate: _promise(game, candidate), reverse=True)
        kept = game.distinct(np.array([c.point for c in candidates]), game.tolerance)
        return cls(game, subgame, chances, [candidates[row] for row in kept], solved)

    @property
    def best(self) -> Candidate:
        return self.candidates[0]

    @cached_property
    def converged(self) -> bool:
        return self.best.sure(self.game)

    @property
    def flat(self) -> bool:
        """Whether nobody gains to speak of, and yet a cost is too flat to place the equilibrium.

        That is no claim, since a slope too small to see would put the equilibrium elsewhere.
        """
        level = 0 < self.best.regrets.mean(axis=0).max() < NEGLIGIBLE and self.best.unbeaten < SURE
        return bool(level and self.game.smooth.any() and self.game.max_regret is None)

    @cached_property
    def _predictions(self) -> Array:
        """(2, profiles, players) the means and the standard deviations of the subgame's costs."""
        costs = self.game.surrogate.outputs[: len(self.game.blocks)]
        return np.stack([cost.predict(self.subgame.profiles) for cost in costs], axis=-1)

    @cached_property
    def unexplored(self) -> Mask:
        """(profiles,) those far from every candidate that the models know too little about."""
        profiles, game = self.subgame.profiles, self.game
        away = [game.apart(profiles, candidate.point, DISTANT) for candidate in self.candidates]
        uncertain = self._predictions[1][:, game.players].max(axis=1, initial=0) > _UNCERTAIN
        return (
            np.all(away, axis=0) & (uncertain | self.subgame.whole) & game.worth_running(profiles)
        )

    @cached_property
    def _least_regret(self) -> float:
        """The excess of the best candidate's regret over its allowance, at the least."""
        excess = self.best.regrets - self.game.allowance(self.best.point)
        return float(np.quantile(excess.max(axis=1), 1 - SURE))

    @cached_property
    def _exclusions(self) -> tuple[Array, Indices]:
        """(profiles,) each regret in standard deviations, and the run that would most firm it up.

        That run is the profile itself or the best reply to it, whichever is less certain.
        """
        game, subgame = self.game, self.subgame
        costs, unknown = mean_costs(game, subgame), game.worth_running(subgame.profiles)
        own = (self._predictions[1].T * unknown).reshape(costs.shape)
        rows = np.arange(len(unknown)).reshape(costs.shape[1:])
        errors, runs = np.empty(costs.shape), np.empty(costs.shape, dtype=int)
        for i, table in enumerate(costs):
            reply = table.argmin(axis=i, keepdims=True)
            at_reply = np.take_along_axis(own[i], reply, axis=i)
            errors[i] = np.hypot(own[i], at_reply) + NEGLIGIBLE
            runs[i] = np.where(own[i] >= at_reply, rows, np.take_along_axis(rows, reply, axis=i))
        allowance = game.allowance(self.best.point)
        gains = [regret - slack for regret, slack in zip(regrets(costs), allowance, strict=True)]
        scores = np.array(gains) / errors
        # The subgame may lack a profile's best reply, but none has less regret than the candidate.
        margins = np.maximum(scores.max(axis=0), self._least_regret / errors.max(axis=0))
        margins[~game.allows(subgame.grid)] = np.inf
        return margins.ravel(), np.take_along_axis(runs, scores.argmax(axis=0)[None], 0).ravel()

    @cached_property
    def ruled_out(self) -> bool:
        """Whether at every profile some player's regret is far beyond the models' errors."""
        game, subgame = self.game, self.subgame
        few = game.runs.n < _RUNS_TO_EXCLUDE * game.space.dim or len(game.constraints)
        if self.solved or self._least_regret <= 0:
            return False
        if few and (game.worth_running(subgame.profiles).any() or not subgame.whole):
            return False
        return bool(np.all(self._exclusions[0] > _EXCLUDED))

    def exclusion_tests(self) -> Array:
        """(k, dim) runs that test the feasible profiles nearest to being an equilibrium."""
        margins, runs = self._exclusions
        # Far inside an infeasible region nobody has a feasible reply, so all regrets there are 0.
        margins = np.where(self.game.feasible(self.subgame.profiles), margins, np.inf)
        return self.subgame.profiles[runs[np.argsort(margins)][: np.sum(margins < 2 * _EXCLUDED)]]

    def box(self, rng: np.random.Generator) -> Array:
        """(2, players) the extremes of the costs at twenty simulated equilibria, as published."""
        weights = self.chances + 1e-9
        rows = rng.choice(len(weights), size=20, p=weights / weights.sum())
        costs = np.asarray(rng.normal(*self._predictions[:, rows]))
        return np.array([costs.min(axis=0), costs.max(axis=0)])


def _best_located(game: ModelGame, points: Array) -> Array:
    """Keep the equilibria whose place is roughly known, and at least the two known best."""
    if len(points) < 2 or len(game.players) < len(game.blocks):
        return points
    errors = np.array([game.field.uncertainty(point) for point in points])
    return points[np.argsort(errors, kind="stable")][: max(2, np.sum(errors < DISTANT))]


def _presentable(game: ModelGame, point: Array) -> Array:
    """Move a point inside the simulated constraints, or onto a feasible run that is all but it."""
    if isinstance(game.field, ConstrainedField) and len(game.constraints.simulated):
        errors = np.zeros((2, len(game.constraints), 1 + len(point)))
        errors[1, ~game.constraints.limits.known, 0] = _BACK_OFF
        plain, cautious = game.field.drawn_moves(point, np.zeros((2, len(point))), errors)
        move = cautious - plain
        move *= min(1, game.tolerance / 2 / (np.abs(move).max() + 1e-300))
        point = np.vstack([legal(game.problem, (point + move)[None]), point])[0]
    row = -1 if game.surrogate.noisy else int(game.nearest_run(point, game.tolerance / 10))
    run = game.runs.data[row]
    return (
        point
        if row < 0 or game.apart(run, point, game.tolerance) or not game.feasible(run)
        else run
    )


def _promise(game: ModelGame, candidate: Candidate) -> tuple[bool, bool, float]:
    """Rank a candidate. One that holds only because runs fail elsewhere comes after a free one."""
    free = candidate.unbeaten >= 0.5 and not candidate.held_by_failures(game)
    if game.max_regret is None:
        closeness = game.tolerance / (game.tolerance + candidate.error)
    else:
        closeness = 1 / (1 + np.max(candidate.bound / (game.allowance(candidate.point) + 1e-300)))
    # The second term orders the candidates while all their probabilities are still about 0.
    score = candidate.probability + 0.1 * candidate.unbeaten * np.sqrt(closeness)
    return free, candidate.sure(game), score
