"""The choice of the next run. Its purpose is stored as the phase:

search     The strategy's own criterion picks a profile of the subgame.
challenge  The run tests the deviations that most threaten a candidate, or the profile that is
           nearest to being an equilibrium if the models show none.
pin        The run tells most about the candidate's place.
confirm    The run is the candidate itself, or a deviation that a claim needs.
survey     After a claim, the run tests a deviation far from all runs, or seeks another equilibrium.
"""

from collections.abc import Callable, Iterator

import numpy as np

from asktell.arrays import Array
from asktell.numerics.sampling import nearest_distance
from asktell.strategies.base import Situation
from asktell.strategies.common.design import fill_gaps
from asktell.strategies.nash.assessment import NashEstimate
from asktell.strategies.nash.candidate import Candidate
from asktell.strategies.nash.model import DISTANT, SAME, ModelGame
from asktell.strategies.nash.search import trial_deviations

#: It ranks the subgame's profiles, for a game that may expect more runs than the estimate's.
Ranking = Callable[[ModelGame], Array]

_PLAUSIBLE = 0.1  # A candidate that is less likely than this to be unbeaten gets no runs.
_UNFOUND = 0.1  # The survey seeks others while it expects more equilibria than this to be unfound.
_LEAST_SURVEY = 10  # The survey's length is reckoned from at least so many runs for each player.
_COARSE_SEARCH = 0.3  # Without slopes to follow, this share of runs explores a large finite game.


def survey_length(estimate: NashEstimate, claimed_at: int, rng: np.random.Generator) -> float:
    """Return how many runs may follow the first claim, which took `claimed_at`, if `survey` is 1.

    In many dimensions something always stays unknown, so the survey is capped. The cap is highest
    while a second candidate is being settled, and lowest if only distant deviations remain.
    """
    game = estimate.game
    if _unsettled(game, estimate, iter(estimate.candidates)) is not None:
        share = 2.0
    elif _may_hide_more(estimate):
        share = 1.0
    else:
        share = 0.5 if len(_untested(game, estimate, rng)) else 0.0
    return share * max(claimed_at, _LEAST_SURVEY * len(game.blocks))


def next_run(
    estimate: NashEstimate, game: ModelGame, ranking: Ranking, refine: bool, situation: Situation
) -> tuple[str, Array] | None:
    """Return the phase and the point of the most useful run, or None if none is left."""
    for phase, points in _proposals(estimate, game, ranking, refine, situation):
        useful = points[game.worth_running(points)] if len(points) else points
        if len(useful):
            return phase, useful[0]
    return None


def _proposals(
    estimate: NashEstimate, game: ModelGame, ranking: Ranking, refine: bool, situation: Situation
) -> Iterator[tuple[str, Array]]:
    """Yield ranked points for one purpose after another, so that only those needed are computed."""
    rng, candidates = situation.rng, iter(estimate.candidates)
    if len(game.pending):
        candidates = (Candidate.against(game, candidate.lines, rng) for candidate in candidates)
    candidate = _unsettled(game, estimate, candidates)
    if candidate is None and estimate.converged:
        if not _may_hide_more(estimate) or rng.random() < 0.5:
            yield "survey", _untested(game, estimate, rng)
        order = np.argsort(-estimate.chances)
        yield "survey", estimate.subgame.profiles[order[estimate.unexplored[order]]]
    elif candidate is not None and candidate.likely(game):
        yield "confirm", candidate.unseen(game)
        yield "confirm", candidate.point[None]
    if candidate is not None and refine and rng.random() > _search_share(game, estimate, candidate):
        if rng.random() > candidate.feasible:
            yield "confirm", candidate.point[None]
        # Each cause of doubt gets runs in proportion to its probability.
        if rng.random() * (1 - candidate.probability) < 1 - candidate.unbeaten:
            yield "challenge", candidate.tests()
        if game.field.movable.any():
            yield "pin", candidate.pins(game, rng)
    # If no profile has a chance, the criterion would only fill the box. Half the runs still do so.
    if refine and not estimate.solved and rng.random() < 0.5:
        tests = estimate.exclusion_tests()
        yield "challenge", tests[nearest_distance(tests, game.pending) > DISTANT]
    yield "search", ranking(game)
    yield "search", fill_gaps(situation, 64, game.taken)


def _unsettled(
    game: ModelGame, estimate: NashEstimate, candidates: Iterator[Candidate]
) -> Candidate | None:
    """Find the first plausible candidate that is not sure. A bound on regret needs only one."""
    if game.max_regret is not None:
        return None if estimate.converged else next(candidates)
    return next((c for c in candidates if c.unbeaten >= _PLAUSIBLE and not c.sure(game)), None)


def _may_hide_more(estimate: NashEstimate) -> bool:
    game = estimate.game
    wanted = game.max_regret is None and len(game.players) == len(game.blocks)
    return wanted and bool(estimate.chances[estimate.unexplored].sum() > _UNFOUND)


def _search_share(game: ModelGame, estimate: NashEstimate, candidate: Candidate) -> float:
    """Return the probability of exploring, which falls as the candidate stands out."""
    if estimate.converged:
        return 0.0
    if not game.smooth.any() and not candidate.confirmed(game):
        return 1.0 if estimate.subgame.whole else _COARSE_SEARCH
    return 0.5 * (1 - candidate.unbeaten)


def _untested(game: ModelGame, estimate: NashEstimate, rng: np.random.Generator) -> Array:
    """List feasible deviations from the claimed equilibria that no run is near.

    A model that fits well elsewhere has no doubt about them, and yet a narrow dip may lie there.
    Those to a bound come first, since a cost may jump there, as when a firm stops producing.
    """
    points = np.array([c.point for c in estimate.candidates if c.sure(estimate.game)])
    on_bounds, others = [points[:0]], [points[:0]]
    for player in game.players:
        lines = trial_deviations(game, player, points, 64, rng).reshape(-1, game.space.dim)
        others.append(lines[game.feasible(lines, player)])
        for j in game.blocks[player][game.space.choices[game.blocks[player]] == 0]:
            for bound in (0, 1):
                if np.abs(game.taken[:, j] - bound).min() > SAME:
                    moved = np.where(np.arange(game.space.dim) == j, bound, points[:1])
                    on_bounds.append(moved[game.feasible(moved, player)])
    ends = game.unvisited(np.vstack(on_bounds), 0)
    return np.vstack([ends, game.unvisited(np.vstack(others), DISTANT)])
