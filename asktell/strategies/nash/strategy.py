"""The options, state and step of `NashPE` and `NashSUR`, which differ in how they rank runs."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from asktell import validation
from asktell.arrays import Array, Indices
from asktell.errors import InputError, listing
from asktell.games.equilibria import least_regret_costs
from asktell.models.kernels import FAMILIES
from asktell.numerics.sampling import weighted_order
from asktell.problem import Problem
from asktell.strategies.base import Feature, Situation, Step, Strategy
from asktell.strategies.common.challenges import Challenge, Criterion, DeviationFinder
from asktell.strategies.common.design import first_design
from asktell.strategies.common.feasibility import (
    Feasibility,
    infeasible_note,
    seek_feasible,
    violation,
)
from asktell.strategies.common.noise import has_noise, noise_note, noise_test
from asktell.strategies.common.sur import Ensemble
from asktell.strategies.common.surrogate import Surrogate
from asktell.strategies.nash.acquisition import next_run, survey_length
from asktell.strategies.nash.assessment import NashEstimate
from asktell.strategies.nash.candidate import NEGLIGIBLE
from asktell.strategies.nash.constraints import bound_players
from asktell.strategies.nash.model import BARRED, ModelGame
from asktell.strategies.nash.result import NashResult, nash_result
from asktell.strategies.nash.subgame import (
    MOST_ACTIONS,
    action_pools,
    equilibrium_probability,
    renewed_subgame,
    scored_subgame,
)
from asktell.strategies.state import dump, load, stored_as

_DENIAL_GROWTH = 1.2  # A game is given up once it has seemed to have no equilibrium for this long.
_FLAT_GROWTH = 2.0  # Flat costs get longer, since a few more runs may yet show a slope.
_TIE_BREAK = 1e-3  # Among profiles with no chance of equilibrium, the least known is run first.
_UNSCREENED = 2000  # A larger game leaves the processor's cache, so it is always screened.
_SCREENING, _FINALISTS = 4, 32  # SUR imagines so few outcomes, except for so many best candidates.


@dataclass(frozen=True)
class NashStrategy(Strategy):
    """The options that every Nash strategy has.

    Args:
        players: For each objective, the variables of the player who has it.
        tolerance: The distance to an equilibrium that `converged` claims, as a share of each range.
    """

    players: Mapping[str, Sequence[str]]
    _: KW_ONLY
    tolerance: float = 0.01

    def __post_init__(self) -> None:
        players = {
            objective: validation.names(variables, f"The variables of player {objective!r}")
            for objective, variables in validation.mapping(self.players, "players").items()
        }
        vars(self).update(
            players=players, tolerance=validation.fraction(self.tolerance, "tolerance")
        )

    def check(self, problem: Problem) -> None:
        super().check(problem)
        for objective in self.players:
            validation.choice(objective, "objective", problem.objectives)
        if idle := [name for name in problem.objectives if name not in self.players]:
            raise InputError(
                f"No player has the objective {listing(idle)}. Give it variables in players, or "
                "take it out of the objectives: other outputs are kept with each trial anyway."
            )
        self._blocks(problem)

    def challenges(self, result: Any, finder: DeviationFinder) -> list[Challenge]:
        """List each player's deviations that are most likely to gain and are predicted feasible."""
        problem, model, found = finder.situation.problem, finder.surrogate, []
        binds = bound_players(problem, self._own_constraints())
        for i, (name, block) in enumerate(
            zip(problem.objectives, self._blocks(problem), strict=True)
        ):
            ignored = [
                output
                for output, bound in zip(problem.outputs, binds[:, i], strict=True)
                if not bound
            ]
            limits = problem.limits.select(binds[problem.limits.columns, i] & ~problem.limits.known)
            who, criterion = f"Player {name}", Criterion.single(problem, i)
            found += [
                replace(challenge, allowance=self._allowed_gain(name) or challenge.allowance)
                for challenge in finder.deviations(
                    who, block, criterion, anywhere=True, ignored=ignored
                )
                if model is None or not limits.excess(model.mean(challenge.point[None])).any()
            ]
        return found

    def _own_constraints(self) -> Mapping[str, Sequence[str]]:
        return {}

    def _allowed_gain(self, objective: str) -> float:
        return 0.0

    def _blocks(self, problem: Problem) -> list[Indices]:
        """Return each player's coordinates, in the order of the objectives."""
        owned = [self.players[name] for name in problem.objectives]
        return problem.space.partition(owned, "player")


@dataclass
class NashState:
    """What `NashPE` and `NashSUR` keep between steps, besides the surrogate's memory."""

    phase: str = "design"  #: the purpose of the latest run, as `acquisition` lists them
    anchors: Array | None = None  #: (k, dim) the candidates, from which the next search starts
    sure_at: int | None = None  #: the runs that first sufficed for a claim, or to find costs flat
    denied_at: int | None = None  #: the runs that first sufficed to rule out an equilibrium
    #: Without `refine`, each player's actions are drawn once and kept.
    actions: list[Array] | None = None
    #: Without `refine`, (2, players) the extremes of the signed costs at simulated equilibria.
    box: Array | None = stored_as("cost_box", default=None)


@dataclass(frozen=True, kw_only=True)
class BayesianNash(NashStrategy):
    """The options and the step that `NashPE` and `NashSUR` share. `NashPE` describes them."""

    handles: ClassVar[frozenset[Feature]] = frozenset(
        {"discrete", "choices", "known", "inequalities"}
    )

    initial: int | None = None
    survey: float = 1.0
    refine: bool = True
    actions: int = 1024
    profiles: int = 1296
    exact: bool = False
    kernel: str = "auto"
    trend: bool = True
    max_regret: Mapping[str, float] | None = None
    own_constraints: Mapping[str, Sequence[str]] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            initial=None if self.initial is None else validation.whole(self.initial, "initial"),
            survey=validation.number(self.survey, "survey"),
            refine=validation.flag(self.refine, "refine"),
            actions=validation.whole(self.actions, "actions", least=2),
            profiles=validation.whole(self.profiles, "profiles", least=4),
            exact=validation.flag(self.exact, "exact"),
            kernel=validation.choice(self.kernel, "kernel", ["auto", *FAMILIES]),
            trend=validation.flag(self.trend, "trend"),
        )
        if self.survey < 0:
            raise InputError(f"survey must be 0 or more, not {self.survey}.")
        for option, read in (
            ("max_regret", validation.positive),
            ("own_constraints", validation.names),
        ):
            if (given := getattr(self, option)) is not None:
                vars(self)[option] = {
                    name: read(value, f"{option} of {name!r}")
                    for name, value in validation.mapping(given, option).items()
                }

    def check(self, problem: Problem) -> None:
        super().check(problem)
        for objective, names in (self.own_constraints or {}).items():
            validation.choice(objective, "player in own_constraints", problem.objectives)
            for name in names:
                validation.choice(name, "constraint in own_constraints", problem.constraints)
        if self.max_regret is not None:
            for objective in self.max_regret:
                validation.choice(objective, "player in max_regret", problem.objectives)
            if missing := [name for name in problem.objectives if name not in self.max_regret]:
                raise InputError(
                    f"max_regret has no entry for {listing(missing)}. Give every player the gain "
                    "that is too small to matter, in the units of their objective."
                )

    def _own_constraints(self) -> Mapping[str, Sequence[str]]:
        return self.own_constraints or {}

    def _allowed_gain(self, objective: str) -> float:
        return self.max_regret[objective] if self.max_regret else 0.0

    def least_budget(self, problem: Problem) -> int:
        space = problem.space
        return int(min(3 * space.dim + 4, float(np.sum(space.counts - 1)) + 1))

    def step(self, situation: Situation) -> Step:
        first = first_design(situation, self.initial, _design_size(situation.problem))
        if (early := first or noise_test(situation)) is not None:
            return early
        surrogate, history, rng = self.surrogate(situation), situation.history, situation.rng
        count, memory = min(situation.wanted, situation.remaining), {"model": surrogate.memory}
        if (seeking := seek_feasible(situation, surrogate, count)) is not None:
            return Step(seeking, {"phase": "search"} | memory)
        state = load(NashState, situation.state)
        estimate = self._estimate(situation, surrogate, state)
        if self._finished(estimate, state, rng):
            return Step()

        def ranking(game: ModelGame) -> Array:
            return self._search(game, estimate, rng)

        game, points = estimate.game.expecting(history.x[history.pending]), list[Array]()
        while len(points) < count and (
            run := next_run(estimate, game, ranking, self.refine, situation)
        ):
            state.phase, point = run
            points.append(point)
            game = game.expecting(point[None])
        state.anchors = np.array([candidate.point for candidate in estimate.candidates])
        if not self.refine:
            extremes = zip(game.surrogate.units, estimate.box(rng).T, strict=False)
            state.box = np.column_stack([unit.inverse(ends) for unit, ends in extremes])
        return Step(np.array(points), dump(state) | memory)

    def result(self, situation: Situation) -> NashResult:
        if not situation.history.observed.any():
            return NashResult(reason="No run has given values yet.")
        problem, surrogate = situation.problem, self.surrogate(situation)
        if Feasibility(surrogate).runs.any():
            state = load(NashState, situation.state)
            return nash_result(self._estimate(situation, surrogate, state), situation)
        runs = surrogate.signed
        nearest = np.argmin(violation(problem, runs, runs))
        return NashResult(
            x=problem.point(surrogate.x[nearest]),
            values=problem.values(runs[nearest]),
            evaluated=True,
            reason=infeasible_note(problem, runs[nearest], runs) + noise_note(situation),
        )

    def surrogate(self, situation: Situation) -> Surrogate:
        # Noise hides a kink from the fit, so a claim of a regret must allow for one in every game.
        rough = self.kernel == "auto" and self.max_regret is not None and has_noise(situation)
        return Surrogate.fit(
            situation, kernel="matern32" if rough else self.kernel, trend=self.trend
        )

    def _estimate(self, situation: Situation, model: Surrogate, state: NashState) -> NashEstimate:
        """Estimate the equilibria. Without `refine`, note the actions drawn in `state`."""
        problem, rng, limit = situation.problem, situation.rng, self.max_regret
        game = ModelGame.of(
            situation,
            model.warped(),
            self._blocks(problem),
            self.tolerance,
            None if limit is None else np.array([limit[name] for name in problem.objectives]),
            self.own_constraints,
        )
        anchors = np.empty((0, problem.space.dim)) if state.anchors is None else state.anchors
        if self.refine:
            pools = action_pools(game, self.actions, min(self.actions, MOST_ACTIONS), rng)
            subgame = renewed_subgame(game, pools, self.profiles, anchors, rng)
        else:
            state.actions = state.actions or action_pools(game, self.actions, self.actions, rng)
            box = state.box
            if box is not None:
                box = np.column_stack(
                    [unit(ends) for unit, ends in zip(game.surrogate.units, box.T, strict=False)]
                )
            subgame = scored_subgame(game, state.actions, self.profiles, anchors, box, rng)
        chances = equilibrium_probability(game, subgame, rng, self.exact)
        return NashEstimate.of(game, subgame, chances, anchors, self.refine, rng)

    def _finished(self, estimate: NashEstimate, state: NashState, rng: np.random.Generator) -> bool:
        """Say whether more runs would be wasted, and note in `state` since when a verdict holds."""
        runs = estimate.game.runs.n
        state.sure_at = (state.sure_at or runs) if estimate.converged or estimate.flat else None
        state.denied_at = (state.denied_at or runs) if estimate.ruled_out else None
        if state.sure_at is None:
            return state.denied_at is not None and runs >= _DENIAL_GROWTH * state.denied_at
        if estimate.converged:
            return runs >= state.sure_at + self.survey * survey_length(estimate, state.sure_at, rng)
        return runs >= _FLAT_GROWTH * state.sure_at

    def _search(self, game: ModelGame, estimate: NashEstimate, rng: np.random.Generator) -> Array:
        """Rank the subgame's profiles, with the best to run first."""
        profiles, chances = estimate.subgame.profiles, estimate.chances
        if len(game.pending):
            chances = equilibrium_probability(game, estimate.subgame, rng, self.exact)
        variances = game.surrogate.predict(profiles)[1] ** 2
        # An equilibrium of a coarse subgame is worth no run where the models are already right.
        floor = 10 * NEGLIGIBLE if self.refine and not estimate.subgame.whole else 0.0
        learned = np.max(variances / (variances + game.surrogate.noise(profiles) + floor), axis=1)
        spread = np.sqrt(variances.max(axis=1))
        scores = (
            (chances + _TIE_BREAK * spread / spread.max()) * learned * game.worth_running(profiles)
        )
        return self._ranked(game, estimate, scores, rng) if scores.any() else profiles[:0]

    @abstractmethod
    def _ranked(
        self, game: ModelGame, estimate: NashEstimate, scores: Array, rng: np.random.Generator
    ) -> Array:
        """Rank profiles by the criterion. `scores` follow their probability of equilibrium."""


def _design_size(problem: Problem) -> int:
    dim = problem.space.dim
    if all(name in problem.formulas for name in problem.objectives):
        return dim + 2  # The formulas give the game its shape, and a linear trend will do to start.
    # With many variables the design is most of what a quadratic trend needs, since runs near a
    # candidate would tell little of its cross terms.
    return max(3 * dim + 2, min(dim * dim // 3, 6 * dim))


@dataclass(frozen=True, kw_only=True)
class NashPE(BayesianNash):
    """Find Nash equilibria by running the profiles that are most likely to be one.

    >>> NashPE(players={"y1": ["x1"], "y2": ["x2"]}).tolerance
    0.01

    Args:
        players: For each objective, the variables of the player who has it.
        tolerance: The distance to an equilibrium that `converged` claims, as a share of each range.
        initial: The size of the first design, which by default grows with the variables.
        survey: The runs that may follow a claim, to test it and to seek other equilibria, as a
            multiple of those that it took.
        refine: If false, keep to one finite game and to the criterion, as published.
        actions: How many actions are drawn for a player who has more.
        profiles: The size of the largest finite game that a step looks at.
        exact: Whether probabilities of equilibrium are integrated, and not counted from draws.
        kernel: "matern32", "matern52", "squared-exponential", or "auto" to have it chosen.
        trend: Whether the models may learn a linear or quadratic trend.
        max_regret: For each objective, a gain too small to matter. With it, `converged` claims that
            no player can gain more, and says nothing of a distance.
        own_constraints: For an objective, the constraints that bind its player alone. Any other
            constraint binds all the players.
    """

    kind: ClassVar[str] = "nash-pe"

    def _ranked(
        self, game: ModelGame, estimate: NashEstimate, scores: Array, rng: np.random.Generator
    ) -> Array:
        return estimate.subgame.profiles[np.argsort(-scores)]


@dataclass(frozen=True, kw_only=True)
class NashSUR(BayesianNash):
    """Find Nash equilibria by the runs that most reduce the uncertainty of their costs.

    It takes all the arguments of `NashPE`, and three more.

    Args:
        candidates: The number of profiles at which the criterion is computed.
        paths: The number of simulated games, M in the paper.
        outcomes: The number of imagined results of each candidate, K in the paper.
    """

    kind: ClassVar[str] = "nash-sur"

    candidates: int = 256
    paths: int = 20
    outcomes: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            candidates=validation.whole(self.candidates, "candidates"),
            paths=validation.whole(self.paths, "paths", least=2),
            outcomes=validation.whole(self.outcomes, "outcomes"),
        )

    def _ranked(
        self, game: ModelGame, estimate: NashEstimate, scores: Array, rng: np.random.Generator
    ) -> Array:
        profiles, shape = estimate.subgame.profiles, estimate.subgame.grid.shape[:-1]
        useful, players = np.flatnonzero(scores), len(game.blocks)
        compared: Indices = useful[weighted_order(np.log(scores[useful]), rng)[: self.candidates]]
        # Of several equilibria, a path answers with the one nearest to the present estimate.
        handicap = 1e-6 * np.linalg.norm(profiles - estimate.best.point, axis=1)
        handicap[~game.feasible(profiles)] = BARRED
        barred = np.array(
            [BARRED * ~game.feasible(profiles, i) for i in range(players)], np.float32
        )

        def solve(paths: Array) -> Array:
            costs = paths[:players] + barred[..., None] if barred.any() else paths[:players]
            return least_regret_costs(costs.reshape(players, *shape, -1), handicap)

        ensemble = Ensemble.draw_for(compared, game.surrogate, profiles, self.paths, rng)

        def best_first(rows: Indices, outcomes: int) -> Indices:
            spreads = ensemble.expected_spread(rows, solve, outcomes, rng)
            return rows[np.argsort(spreads, kind="stable")]

        if (self.refine or len(profiles) > _UNSCREENED) and len(compared) > _FINALISTS:
            compared = best_first(compared, min(_SCREENING, self.outcomes))[:_FINALISTS]
        return profiles[best_first(compared, self.outcomes)]
