"""The answer of a Nash strategy, in the user's units and in words."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from asktell.problem import Problem
from asktell.strategies.contract import Result
from asktell.strategies.history import History
from asktell.strategies.nash.claim import SURE, Claim
from asktell.strategies.nash.game import ModelGame
from asktell.strategies.nash.outlook import Outlook


@dataclass(frozen=True, kw_only=True)
class Equilibrium:
    x: dict[str, Any]
    values: dict[str, float]
    evaluated: bool
    probability: float  #: that a true equilibrium lies within the tolerance of `x`


@dataclass(frozen=True, kw_only=True)
class NashResult(Result):
    probability: float | None = None  #: that a true equilibrium lies within the tolerance of `x`
    regret: dict[str, float] | None = None  #: what each player may expect to gain by moving alone
    equilibria: list[Equilibrium] = field(default_factory=list)  #: the likeliest first


def nash_result(outlook: Outlook, problem: Problem, history: History) -> NashResult:
    game, best = outlook.game, outlook.claims[0]
    answer = _equilibrium(game, best, problem, history)
    likely = [claim for claim in outlook.claims if claim.unbeaten >= 0.5]
    return NashResult(
        x=answer.x,
        values=answer.values,
        evaluated=answer.evaluated,
        converged=outlook.converged,
        reason=_reason(outlook, len(likely)),
        probability=best.probability,
        regret=dict(
            zip(problem.objectives, (best.regret * game.surrogate.scale).tolist(), strict=True)
        ),
        equilibria=[_equilibrium(game, claim, problem, history) for claim in likely],
    )


def _equilibrium(game: ModelGame, claim: Claim, problem: Problem, history: History) -> Equilibrium:
    row = int(game.known(claim.point))
    predicted = game.surrogate.signed(game.surrogate.mean(claim.point[None])[0])
    return Equilibrium(
        x=problem.point(claim.point),
        values=problem.values(history.y[history.observed][row] if row >= 0 else predicted),
        evaluated=row >= 0,
        probability=claim.probability,
    )


def _reason(outlook: Outlook, count: int) -> str:
    best, tolerance = outlook.claims[0], outlook.game.tolerance
    chance = f"{min(int(100 * best.probability), 99)}%"
    if outlook.converged:
        place = f"within {tolerance:g} of each range of " if outlook.game.smooth.any() else ""
        others = f" It is one of {count} equilibria found." if count > 1 else ""
        return f"x is {place}a Nash equilibrium, with probability {chance}.{others}"
    if not outlook.solved:
        where = "" if outlook.game.allows(outlook.subgame.grid).all() else " where runs succeed"
        verdict = "The game has" if outlook.ruled_out else "So far the models show"
        return f"{verdict} no pure equilibrium{where}; x is the point of least regret."
    if best.probability >= SURE:
        return "The models take x for an equilibrium, but too few runs confirm it."
    if best.unbeaten < SURE:
        return (
            f"x is the likeliest equilibrium so far, with probability {chance}: a player may "
            "still have a better reply, and there may be no pure equilibrium."
        )
    return (
        f"An equilibrium lies near x, but its place is known only to about {best.error:.2g} of "
        f"each range, and is within the tolerance of {tolerance:g} with probability {chance}."
    )
