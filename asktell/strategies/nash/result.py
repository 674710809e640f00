"""The answer of `NashPE` and `NashSUR`, in the user's units and in words."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from asktell.arrays import Array
from asktell.errors import listing
from asktell.strategies.base import Result, Situation
from asktell.strategies.common.noise import noise_note, noise_tested
from asktell.strategies.nash.assessment import NashEstimate
from asktell.strategies.nash.candidate import SURE, Candidate
from asktell.strategies.nash.constraints import ConstrainedField
from asktell.strategies.nash.model import ModelGame

TRY_MIXED = "NashMixed finds an equilibrium in which players choose at random."
_TRY_REGRET = "If it is enough that no player can gain much, see regret_bound and set max_regret."


@dataclass(frozen=True, kw_only=True)
class Equilibrium:
    """One of the equilibria found. Its fields mean what those of `NashResult` do."""

    x: dict[str, Any]
    values: dict[str, float]
    evaluated: bool
    probability: float


@dataclass(frozen=True, kw_only=True)
class NashResult(Result):
    """The likeliest equilibrium, or the point of least regret if the models show none.

    Attributes:
        probability: That `x` is feasible and within the tolerance of a true equilibrium. With
            `max_regret` it is the probability that `x` is feasible and no player can gain more.
        regret: What each player can expect to gain by moving alone, in their objective's units.
        regret_bound: The most that they can gain, with 95% confidence for all players together.
        multipliers: For each constraint, what a player that it binds would gain from one more unit
            of room. For an equality, that is from a level one unit higher.
        equilibria: Those found that are more likely real than not, the likeliest first.
    """

    probability: float | None = None
    regret: dict[str, float] | None = None
    regret_bound: dict[str, float] | None = None
    multipliers: dict[str, float] | None = None
    equilibria: list[Equilibrium] = field(default_factory=list)


def nash_result(estimate: NashEstimate, situation: Situation) -> NashResult:
    game, best, problem, history = (
        estimate.game,
        estimate.best,
        situation.problem,
        situation.history,
    )

    def equilibrium(candidate: Candidate) -> Equilibrium:
        row = int(game.known(candidate.point))
        predicted = game.surrogate.decode(game.outputs(candidate.point))
        return Equilibrium(
            x=problem.point(candidate.point),
            values=problem.values(history.y[history.observed][row] if row >= 0 else predicted),
            evaluated=row >= 0,
            probability=candidate.probability,
        )

    def in_user_units(regrets: Array) -> dict[str, float]:
        costs = zip(
            problem.objectives,
            game.surrogate.units,
            game.outputs(best.point),
            regrets,
            strict=False,
        )
        return {
            name: float(unit.inverse(cost) - unit.inverse(cost - regret))
            for name, unit, cost, regret in costs
        }

    converged = estimate.converged and noise_tested(situation)
    likely = [equilibrium(c) for c in estimate.candidates if c.unbeaten >= 0.5]
    reason = _claim(estimate, len(likely)) if converged else _doubt(estimate)
    return NashResult(
        **vars(equilibrium(best)),
        converged=converged,
        reason=reason + _remarks(game, best) + noise_note(situation),
        regret=in_user_units(np.minimum(best.regrets.mean(axis=0), best.bound)),
        regret_bound=in_user_units(best.bound),
        multipliers=_multipliers(game, best.point) if problem.constraints else None,
        equilibria=likely,
    )


def _multipliers(game: ModelGame, point: Array) -> dict[str, float]:
    totals = dict.fromkeys(game.problem.constraints, 0.0)
    if isinstance(game.field, ConstrainedField):
        sides = zip(game.constraints.limits.columns, game.field.multipliers(point), strict=True)
        for column, multiplier in sides:
            totals[game.problem.outputs[column]] += float(multiplier)
    return totals


def _percent(probability: float) -> str:
    return "over 99%" if probability > 0.99 else f"{int(100 * probability)}%"


def _claim(estimate: NashEstimate, count: int) -> str:
    game, chance = estimate.game, _percent(estimate.best.probability)
    if game.max_regret is None:
        place = f"within {game.tolerance:g} of each range of " if game.smooth.any() else ""
        shared = place and game.constraints.binds.sum() > len(game.constraints)
        kind = "variational" if shared else "Nash"
        words = f"x is {place}a {kind} equilibrium, with probability {chance}."
        words += " Room in a shared constraint is worth the same to all players." * bool(shared)
    else:
        words = f"No player can gain more than max_regret by leaving x, with probability {chance}."
    if count > 1:
        words += f" It is one of {count} equilibria found."
    if estimate.best.held_by_failures(game):
        words += " A player might gain by moving to where the simulator fails."
    return words


def _doubt(estimate: NashEstimate) -> str:
    game, best = estimate.game, estimate.best
    if best.likely(game):
        return "The models take x for an equilibrium, but too few runs confirm it."
    if estimate.flat:
        return (
            "No player is expected to gain by leaving x, but a cost is too flat in its owner's "
            "variables to place an equilibrium. A player may be indifferent, or a variable may "
            f"have no effect. {_TRY_REGRET}"
        )
    if not estimate.solved and len(game.constraints) and not estimate.ruled_out:
        return "So far the models show no equilibrium, and x is the point of least regret."
    if not estimate.solved:
        where = " where runs succeed" if len(game.failed) else ""
        verdict = "The game probably has" if estimate.ruled_out else "So far the models show"
        return (
            f"{verdict} no pure equilibrium{where}, and x is the point of least regret. {TRY_MIXED}"
        )
    chance = _percent(best.probability)
    if game.max_regret is not None:
        return f"A player may still gain more than max_regret. The claim has probability {chance}."
    if best.unbeaten < SURE:
        return (
            f"x is the likeliest equilibrium so far, with probability {chance}. A player may "
            f"still have a better reply, and there may be no pure equilibrium. {_TRY_REGRET}"
        )
    return (
        f"An equilibrium lies near x, but its place is known only to about {best.error:.2g} of "
        f"each range. It is within the tolerance of {game.tolerance:g} with probability {chance}. "
        f"{_TRY_REGRET}"
    )


def _remarks(game: ModelGame, best: Candidate) -> str:
    remarks = ""
    if best.feasible < SURE:
        remarks += f" x meets the constraints with a probability of only {_percent(best.feasible)}."
    constant = [name for i, name in enumerate(game.problem.objectives) if i not in game.players]
    if constant and game.runs.n > 3:
        remarks += (
            f" Every run gave the same value of {listing(constant)}, so any action is taken to be "
            "a best reply for that player. Check that the simulator computes it."
        )
    return remarks
