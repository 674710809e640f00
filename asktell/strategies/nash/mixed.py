"""The options of `NashMixed`, its step and its result."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from asktell import validation
from asktell.arrays import Array
from asktell.numerics.sampling import nearest_distance
from asktell.problem import Problem
from asktell.strategies.base import Result, Situation, Step
from asktell.strategies.common.challenges import Challenge, Criterion, DeviationFinder
from asktell.strategies.common.design import fill_gaps, first_design, is_exhausted, latin_hypercube
from asktell.strategies.common.failures import failed_points, runnable
from asktell.strategies.common.noise import noise_note, noise_test, noise_tested
from asktell.strategies.common.surrogate import Surrogate
from asktell.strategies.nash.double_oracle import MixedGame, Mixture, Threat, rival_groups
from asktell.strategies.nash.strategy import NashStrategy
from asktell.strategies.state import dump, load

# A model's bound is too hopeful at first. So a claim waits until the bound has held for this share
# of the runs, which are spent on testing it.
_CONFIRMING = 0.25
# One run in so many tests the mixtures without the model. Once the bound holds, the others do.
_CHECK_EVERY = 4
_SLACK = 0.3  # The model's own equilibrium may use up this share of the regret that is allowed.


@dataclass(frozen=True, kw_only=True)
class WeightedAction:
    """One action of a player's mixture."""

    x: dict[str, Any]  #: the player's own variables
    probability: float


@dataclass(frozen=True, kw_only=True)
class MixedResult(Result):
    """The answer is `mixtures`. `x` is their likeliest outcome, and `values` are predicted there.

    Each mapping has the players' objectives as its keys, and its numbers are in their units.
    """

    mixtures: dict[str, list[WeightedAction]] | None = None  #: the likeliest action comes first
    expected_values: dict[str, float] | None = None  #: the objectives' means under the mixtures
    regret: dict[str, float] | None = None  #: the predicted gain of each player's best deviation
    regret_bound: dict[str, float] | None = None  #: the most that it may be, with 95% confidence


@dataclass
class MixedState:
    phase: str = "design"
    model: list[dict[str, Any]] = field(default_factory=list)
    mixtures: list[Mixture] | None = None  #: where the next double oracle starts
    met_at: int | None = None  #: the number of runs from which the bounds have been met


@dataclass(frozen=True)
class _Estimate:
    game: MixedGame
    mixtures: list[Mixture]
    threats: list[Threat]
    allowed: Array  #: (players,) the regrets that a claim allows, in standard units
    met_at: int | None
    converged: bool


@dataclass(frozen=True)
class NashMixed(NashStrategy):
    """Find an equilibrium in which players choose at random, for games that may have no other.

    Args:
        players: For each objective, the variables of the player who pursues it.
        tolerance: `converged` claims that no player can gain more than this share of the spread of
            their objective, from its 5th to its 95th percentile over all actions.
        max_regret: For any objective, the gain to claim instead, in the objective's units.
        initial: The number of runs in the first design. By default it is 6 for each variable.
    """

    kind = "nash-mixed"
    handles = frozenset({"discrete", "choices"})

    _: KW_ONLY
    max_regret: Mapping[str, float] | None = None
    initial: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = validation.mapping(self.max_regret or {}, "max_regret")
        vars(self).update(
            max_regret={
                validation.choice(
                    name, "objective in max_regret:", self.players
                ): validation.positive(gain, f"max_regret of {name!r}")
                for name, gain in given.items()
            }
            or None,
            initial=None if self.initial is None else validation.whole(self.initial, "initial"),
        )

    def least_budget(self, problem: Problem) -> int:
        return int(min(8 * problem.space.dim, float(np.prod(problem.space.counts))))

    def step(self, situation: Situation) -> Step:
        size = 6 * situation.problem.space.dim
        if step := first_design(situation, self.initial, size) or noise_test(situation):
            return step
        estimate, history = self._estimate(situation), situation.history
        if estimate.converged:
            return Step()
        game, threats = estimate.game, estimate.threats
        # A claim waits for its tests, so one that has failed, perhaps by accident, is run again.
        failed, failed_twice = failed_points(history)
        given_up = failed_twice if estimate.met_at else failed
        tried = np.vstack([history.x[~history.failed], given_up])
        taken = history.x[history.pending | history.failed]
        waiting, points = history.x[history.pending], history.x[:0]
        while len(points) < min(situation.wanted, situation.remaining):
            if len(waiting):
                game = game.expecting(waiting)
                threats = [game.threat(i, estimate.mixtures) for i in range(len(threats))]
            order = np.argsort(
                [-threat.bound for threat in threats] / estimate.allowed, kind="stable"
            )
            options = np.vstack([threats[i].profiles for i in order])
            options = options[nearest_distance(options, np.vstack([taken, points])) > 1e-9]
            unchecked = game.unchecked(estimate.mixtures, np.vstack([tried, points]))[0]
            checking = (len(history) + len(points)) % _CHECK_EVERY == 0
            waiting = np.vstack(
                [unchecked, options] if checking != bool(estimate.met_at) else [options, unchecked]
            )[:1]
            waiting = (
                waiting if len(waiting) else fill_gaps(situation, 1, np.vstack([history.x, points]))
            )
            if not len(waiting):
                break
            points = np.vstack([points, waiting])
        memory = estimate.game.surrogate.memory
        return Step(points, dump(MixedState("search", memory, estimate.mixtures, estimate.met_at)))

    def result(self, situation: Situation) -> MixedResult:
        if not situation.history.observed.any():
            return MixedResult(reason="No run has given values yet.")
        problem, estimate = situation.problem, self._estimate(situation)
        game, mixtures, surrogate = estimate.game, estimate.mixtures, estimate.game.surrogate
        profiles, chances = game.outcomes(mixtures)
        signed, likeliest = surrogate.decode(surrogate.mean(profiles)), profiles[chances.argmax()]
        scales = [unit.scale for unit in surrogate.units]

        def by_player(values: Any) -> dict[str, Any]:
            return dict(zip(problem.objectives, values, strict=True))

        if estimate.converged:
            reason = "No player can gain more than is allowed by leaving their mixture."
        elif estimate.met_at:
            reason = "The regrets seem small enough, and further runs must confirm it."
        else:
            reason = "A player may still gain more than is allowed by leaving their mixture."
        return MixedResult(
            x=problem.point(likeliest),
            values=problem.values(signed[chances.argmax()]),
            converged=estimate.converged,
            reason=reason + noise_note(situation),
            mixtures=by_player(
                _named(problem, b, m, likeliest) for b, m in zip(game.blocks, mixtures, strict=True)
            ),
            expected_values=problem.values(chances @ signed),
            regret=by_player(np.multiply([t.regret for t in estimate.threats], scales).tolist()),
            regret_bound=by_player(
                np.multiply([t.bound for t in estimate.threats], scales).tolist()
            ),
        )

    def surrogate(self, situation: Situation) -> Surrogate:
        """Model costs that are rough, and that may depend on who outdoes whom and by what ratio.

        Contests, auctions and price wars lack a pure equilibrium for just that reason.
        """
        groups = rival_groups(situation.problem.space, self._blocks(situation.problem))
        return Surrogate.fit(situation, warp=False, groups=groups, kernel="matern52").standardized()

    def challenges(self, result: Any, finder: DeviationFinder) -> list[Challenge]:
        """Compare each player's best predicted reply with their mixture, over all outcomes."""
        situation, found = finder.situation, []
        problem, estimate = situation.problem, self._estimate(situation)
        space, game = problem.space, estimate.game
        mixtures = [
            Mixture(
                np.array([space.encode(space.to_vector(result.x | a.x))[block] for a in actions]),
                np.array([action.probability for action in actions]),
            )
            for block, actions in zip(game.blocks, result.mixtures.values(), strict=True)
        ]
        outcomes, chances = game.outcomes(mixtures)
        for i, name in enumerate(problem.objectives):
            actions, costs = game.replies(i, mixtures)
            profiles, against = game.against(i, actions[[costs.argmin()]], mixtures)
            found.append(
                Challenge(
                    f"Player {name}: the best predicted reply to the others' mixtures",
                    np.vstack([profiles[0], outcomes]),
                    Criterion.single(problem, i),
                    float(estimate.allowed[i] * game.surrogate.units[i].scale),
                    weights=np.concatenate([against, -chances]),
                )
            )
        return found

    def _estimate(self, situation: Situation) -> _Estimate:
        problem, history = situation.problem, situation.history
        state, surrogate = load(MixedState, situation.state), self.surrogate(situation)
        game = MixedGame(surrogate, self._blocks(problem), runnable(situation), situation.rng)
        start = state.mixtures or [
            Mixture(surrogate.x[:1, block], np.ones(1)) for block in game.blocks
        ]
        everywhere = surrogate.mean(latin_hypercube(problem.space, 512, np.random.default_rng(0)))
        spreads = np.ptp(np.percentile(everywhere, [5, 95], axis=0), axis=0)
        allowed = np.maximum(self.tolerance * spreads, 1e-6)
        for i, name in enumerate(problem.objectives):
            if self.max_regret and name in self.max_regret:
                allowed[i] = self.max_regret[name] / surrogate.units[i].scale

        mixtures = game.equilibrium(start, _SLACK * allowed)
        threats = [game.threat(i, mixtures) for i in range(len(mixtures))]
        runs = int(history.observed.sum())
        met = all(threat.bound <= most for threat, most in zip(threats, allowed, strict=True))
        met_at = (state.met_at or runs) if met else None
        converged = (
            met_at is not None
            and noise_tested(situation)
            and not game.unchecked(mixtures, surrogate.x)[1]
            and (
                runs >= max((1 + _CONFIRMING) * met_at, 8 * problem.space.dim)
                or is_exhausted(situation)
            )
        )
        return _Estimate(game, mixtures, threats, allowed, met_at, converged)


def _named(problem: Problem, block: Any, mixture: Mixture, others: Array) -> list[WeightedAction]:
    """Put a player's mixture in the user's terms. A shared vector is given by its entries."""
    space, named = problem.space, []
    for row in np.argsort(-mixture.probabilities, kind="stable"):
        point = others.copy()
        point[block] = mixture.actions[row]
        x, own = problem.point(point), {}
        for name, value in x.items():
            coordinates = space.indices([name])
            owned = np.isin(coordinates, block)
            if owned.all() and len(owned):
                own[name] = value
            else:
                own |= {
                    space.names[j]: float(value[k]) for k, j in enumerate(coordinates) if owned[k]
                }
        named.append(WeightedAction(x=own, probability=float(mixture.probabilities[row])))
    return named
