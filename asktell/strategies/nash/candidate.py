"""How likely one point is to be an equilibrium, and how much a player might gain by leaving it.

Each random draw takes the players' slopes at the point jointly with their costs at its *rivals*,
the deviations most likely to beat it. The gains of the rivals give that draw's regret. The slopes
say where its stationary point lies, and the gains, shifted there, say whether that is an
equilibrium. Simulated constraints are drawn too, and a rival counts where it is feasible.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from asktell.arrays import Array, Mask
from asktell.numerics.gaussian import covariance_root
from asktell.numerics.newton import linear_moves
from asktell.numerics.sampling import nearest_distance
from asktell.strategies.common.design import legal, nearby
from asktell.strategies.nash.constraints import ConstrainedField
from asktell.strategies.nash.model import DISTANT, SAME, ModelGame
from asktell.strategies.nash.search import constrained_replies, local_replies, trial_deviations

SURE = 0.95  # A claim needs this probability.
NEGLIGIBLE = 1e-5  # In standard units, this is about the least regret that the models resolve.

_RESOLUTION = 5 * NEGLIGIBLE  # A bound adds this, for what a finite set of rivals misses.
_DRAWS = 600  # They estimate a probability of 95% to about 1%.
_TRIALS, _RIVALS = 256, 48  # The distant rivals are the likeliest among so many deviations.
_CLOSE = np.geomspace(1e-3, 0.3, 12)  # Rivals at these distances test the slope and the curvature.
_PINS = 256  # The run that best locates an equilibrium is chosen among so many.
_FEW_RUNS = 18  # A model of fewer runs cannot vouch for a region that has no run in it.
_UNSEEN = 0.22  # Until then each variable needs runs along it, at most twice this far apart.
_WIDTHS = 0.16 / 1.5 ** np.arange(
    24
)  # Runs on both sides of a point are sought at these distances.
_BESIDE = 0.75  # A run stands for such a place if it is within this share of that distance.
_WIDEST_CLAIMED = 0.05  # A claim of `max_regret` needs such runs at most this far from the point.
# A fitted kernel understates its errors. They are widened by at least the first number, and get the
# tails of Student's t with the second as its degrees of freedom. They widen further if the latest
# runs missed their predictions by more standard deviations than the third. Without noise the kernel
# is the whole of the uncertainty, so it is trusted less. The aim is under 5% of false claims.
_EXACT_CAUTION, _NOISY_CAUTION = (1.5, 4, 1.0), (1.1, 12, 1.5)
_LATEST = 6  # So many runs count as the latest, which are mostly near the candidate.


@dataclass(frozen=True)
class Candidate:
    """A point that may be an equilibrium. Regrets are in the models' units."""

    point: Array  #: (dim,)
    lines: Sequence[Array]  #: for each player, (1 + k, dim): the point, and then its rivals
    unbeaten: float  #: the probability that no player has a better reply elsewhere
    feasible: float  #: the probability that the point meets the simulated constraints
    probability: float  #: the probability of what `converged` would claim
    error: float  #: the median distance to the stationary point
    regrets: Array  #: (draws, players)
    bound: Array  #: (players,) the regrets are all below it with probability `SURE`
    worth: Sequence[Array]  #: for each line, how much a run at each point would tell of the gains
    brackets: Array  #: (k, dim) the runs beside the point that a claim of `max_regret` still needs

    @classmethod
    def at(cls, game: ModelGame, point: Array, rng: np.random.Generator) -> Self:
        lines = [_line(game, player, point, rng) for player in range(len(game.blocks))]
        return cls.against(game, lines, rng)

    @classmethod
    def against(cls, game: ModelGame, lines: Sequence[Array], rng: np.random.Generator) -> Self:
        point, sides = lines[0][0], game.constraints
        slope_errors, gains = np.zeros((_DRAWS, len(point))), {}
        for player in game.players:
            own = np.flatnonzero(game.field.signs[player])
            mean, covariance = _slopes_and_gains(game, player, lines[player])
            errors = rng.standard_normal((_DRAWS, len(covariance))) @ covariance_root(covariance).T
            errors *= _caution(game, player, rng)[:, None]
            slope_errors[:, own], gains[player] = (
                errors[:, : len(own)],
                mean + errors[:, len(own) :],
            )
        side_errors = sides.draw_errors(point, _DRAWS, rng)
        for k, column in enumerate(sides.limits.columns):
            side_errors[:, k] *= _caution(game, column, rng)[:, None]
        normals = side_errors[:, ~sides.limits.known, 0]

        shifts = _shifts(game, point, slope_errors, side_errors)
        distances = np.abs(shifts).max(axis=1)
        shifts *= (DISTANT / np.maximum(distances, DISTANT))[:, None]  # Slopes reach no farther.
        allowance, regrets = game.allowance(point), np.zeros((_DRAWS, len(lines)))
        unbeaten = np.ones(_DRAWS, dtype=bool)
        worth: list[Array] = [np.zeros(len(line)) for line in lines]
        for player, gain in gains.items():
            line = lines[player]
            open_now, open_shifted = _open_rivals(game, player, line[1:], normals, shifts)
            regrets[:, player] = np.max(gain * open_now, axis=1, initial=0)
            shifted = np.maximum(gain + _shift_effect(game, player, line, shifts), 0)
            shifted *= open_shifted & game.apart(line[1:], point, game.tolerance)
            unbeaten &= ~shifted.any(axis=1)
            if game.max_regret is not None:
                shifted = np.maximum(gain - allowance[player] / 2, 0) * open_now
            worth[player] = _worth(game, player, line, shifted.mean(axis=0))

        at_most = regrets + _RESOLUTION * game.field.signs.any(axis=1)
        holds = unbeaten & (distances <= game.tolerance)
        if game.max_regret is not None:
            holds = (at_most <= allowance).all(axis=1)
            unbeaten |= holds
        excess, deviation = game.excess(point[None])
        feasible = (excess + deviation * normals <= 0).all(axis=1)
        hidden, brackets = _hidden_gains(game, point, allowance)
        drawn = np.quantile(at_most, 1 - (1 - SURE) / len(lines), axis=0)
        return cls(
            point,
            lines,
            float(unbeaten.mean()),
            float(feasible.mean()),
            float(np.mean(holds & feasible)),
            float(np.median(distances)),
            regrets,
            np.maximum(drawn, hidden),
            worth,
            brackets,
        )

    def likely(self, game: ModelGame) -> bool:
        """Say whether the models alone would make the claim."""
        bounded = game.max_regret is None or np.all(self.bound <= game.allowance(self.point))
        return bool(self.probability >= SURE and (bounded or len(self.brackets)))

    def confirmed(self, game: ModelGame) -> bool:
        """Say whether a run lies within the tolerance, or is about to.

        If one run can tell whether the point is feasible, only a run at the point itself will do.
        """
        exact = len(game.constraints.simulated) and not game.surrogate.noisy
        return not game.apart(game.taken, self.point, SAME if exact else game.tolerance).all()

    def sure(self, game: ModelGame) -> bool:
        return self.likely(game) and self.confirmed(game) and not len(self.unseen(game))

    def unseen(self, game: ModelGame) -> Array:
        """(k, dim) the deviations to run before a model of few runs is believed.

        They are those far from every run, a step inwards from a bound, where a loose box may hide a
        sharp dip, and the adjacent values of coarse variables.
        """
        space, axes = game.space, np.eye(game.space.dim, dtype=bool)
        points = [self.brackets]
        if len(game.taken) >= max(_FEW_RUNS, 3 * space.dim) or not game.problem.simulated:
            return self.brackets
        steps = np.where(axes[:, None], np.linspace(0, 1, 9)[:, None], self.point)
        points.append(game.unvisited(space.snap(steps.reshape(-1, space.dim)), _UNSEEN))
        beside = self.point + _WIDEST_CLAIMED * np.vstack(
            [axes[game.smooth], -1 * axes[game.smooth]]
        )
        on_bound = np.tile((self.point % 1 == 0)[game.smooth], 2)
        points.append(game.unvisited(space.snap(beside[on_bound]), _BESIDE * _WIDEST_CLAIMED))
        for j in np.flatnonzero(~game.smooth):
            levels = space.level(j, np.arange(int(space.counts[j])))
            away = np.abs(np.arange(len(levels)) - np.argmin(np.abs(levels - self.point[j])))
            adjacent = levels[away > 0 if space.choices[j] else away == 1]
            points.append(game.unvisited(np.where(axes[j], adjacent[:, None], self.point), SAME))
        return np.concatenate(points)

    def held_by_failures(self, game: ModelGame) -> bool:
        """Say whether a player would seem to gain by a deviation that is expected to fail."""
        rng, here = np.random.default_rng(0), self.point[None]
        for player in game.players if len(game.failed) else ():
            cost, (line,) = (
                game.surrogate.outputs[player],
                trial_deviations(game, player, here, 64, rng),
            )
            failing = line[~game.allows(line) & game.problem.domain.contains(line)]
            if len(failing) and cost.mean(failing).min() < cost.mean(here)[0]:
                return True
        return False

    def tests(self) -> Array:
        """(k, dim) the point and its rivals, ranked by how much a run would tell of the gains."""
        points = np.concatenate([self.point[None], *(line[1:] for line in self.lines)])
        own = sum(worth[0] for worth in self.worth)
        worth = np.concatenate([[own], *(worth[1:] for worth in self.worth)])
        return points[np.argsort(-worth, kind="stable")][: np.count_nonzero(worth)]

    def pins(self, game: ModelGame, rng: np.random.Generator) -> Array:
        """(k, dim) points, ranked by how much a run would tell of the equilibrium's place."""
        closest = max(2 * game.tolerance, min(self.error, DISTANT))
        # Half of them move one player alone, since that is how a slope is read best.
        blocks = [block[game.smooth[block]] for block in game.blocks if game.smooth[block].any()]
        blocks += [np.flatnonzero(game.smooth)] * len(blocks)
        radii = np.geomspace(closest, 1, max(_PINS // len(blocks), 2))
        runs = np.vstack([nearby(game.problem, self.point, radii, rng, block) for block in blocks])
        return runs[np.argsort(-game.field.pinning(self.point, runs, game.surrogate.noise(runs)))]


def _line(game: ModelGame, player: int, point: Array, rng: np.random.Generator) -> Array:
    """Return the point, and then the player's rivals."""
    here, block = point[None], game.blocks[player]
    if player not in game.players:
        return here
    trials = trial_deviations(game, player, here, _TRIALS, rng)[0]
    trials = trials[game.allows(trials)]
    if len(trials) > _RIVALS:
        cost = game.surrogate.outputs[player]
        mean, deviation = cost.predict(np.vstack([here, trials]))
        variance = deviation[0] ** 2 + deviation[1:] ** 2 - 2 * cost.covariance(here, trials)[0]
        odds = (mean[0] - mean[1:]) / np.sqrt(np.maximum(variance, 1e-20))
        excess, deviation = game.excess(trials)
        room = (-excess / (deviation + 1e-20))[:, game.constraints.simulated.binds[:, player]]
        trials = trials[np.argsort(-np.minimum(odds, room.min(axis=1, initial=np.inf)))]
        trials = trials[game.distinct(trials, 2 * game.tolerance, _RIVALS)]
    rivals = [local_replies(game, player, here, 3, rng)[0][0], trials]
    if game.smooth[block].any():
        close = nearby(game.problem, point, _CLOSE, rng, block[game.smooth[block]])
        rivals += [close, 2 * point - close]
    line = np.vstack([here, legal(game.problem, np.vstack(rivals), block)])
    if game.constraints.binds[:, player].any() and game.smooth[block].any():
        line = np.vstack([here, constrained_replies(game, player, line), line[1:]])
    line = line[game.distinct(line, game.tolerance / 1000)]
    return line[game.allows(line) | (np.arange(len(line)) == 0)]


def _slopes_and_gains(game: ModelGame, player: int, line: Array) -> tuple[Array, Array]:
    """Return each rival's mean gain, and the covariance of the player's slopes and those gains."""
    cost, own = game.surrogate.outputs[player], np.flatnonzero(game.field.signs[player])
    mean, covariance = game.joint(player, line)
    slopes = cost.gradient_covariance(line[0])[np.ix_(own, own)]
    cross = cost.gradient_covariance(line[0], line)[own] * (game.known(line) < 0)
    cross = cross[:, :1] - cross[:, 1:]
    gains = covariance[0, 0] - covariance[:1, 1:] - covariance[1:, :1] + covariance[1:, 1:]
    return mean[0] - mean[1:], np.block([[slopes, cross], [cross.T, gains]])


def _shifts(game: ModelGame, point: Array, slope_errors: Array, side_errors: Array) -> Array:
    """(draws, dim) the way from the point to each draw's stationary point."""
    field, here = game.field, point[None]
    if isinstance(field, ConstrainedField):
        return field.drawn_moves(point, slope_errors, side_errors)
    slopes = field.slopes(here) + slope_errors
    return linear_moves(point, slopes, field.jacobians(here), field.movable)


def _shift_effect(game: ModelGame, player: int, line: Array, shifts: Array) -> Array:
    """(draws, k) what each rival gains when the whole line shifts. A rival on a bound stays."""
    gradients = game.surrogate.outputs[player].mean_gradient(line)
    held = (game.field.signs[player] > 0) & ((line[1:] <= 0) | (line[1:] >= 1))
    return shifts @ (gradients[0] - np.where(held, 0, gradients[1:])).T


def _open_rivals(
    game: ModelGame, player: int, rivals: Array, normals: Array, shifts: Array
) -> tuple[Mask, Mask]:
    """(draws, k) which rivals meet the player's simulated constraints, before and after a shift.

    Each constraint errs by the same number of standard deviations at all points of a draw.
    """
    sides = game.constraints.simulated
    binding = sides.binds[:, player]
    if not (binding.any() and len(rivals)):
        return (np.ones((len(shifts), len(rivals)), dtype=bool),) * 2
    excess, deviation = game.excess(rivals)
    drawn = excess + deviation * normals[:, None]
    shifted = drawn + np.einsum("nd,ksd->nks", shifts, sides.gradients(rivals))
    before, after = np.stack([drawn, shifted])[..., binding].max(axis=-1) <= 0
    return before, after


def _worth(game: ModelGame, player: int, line: Array, threats: Array) -> Array:
    """(1 + k,) the shares of the gains' variances that a run would remove, weighted by `threats`.

    Where a rival's feasibility is in doubt, a run at the rival itself removes that doubt.
    """
    covariance = game.joint(player, line)[1]
    variances = np.maximum(np.diag(covariance), 0)
    told = (covariance[:1] - covariance[1:]) ** 2
    spread = np.maximum(variances[0] + variances[1:] - 2 * covariance[0, 1:], 1e-20)
    worth = (threats / spread) @ told / (variances + game.surrogate.noise(line)[:, player] + 1e-20)
    excess, deviation = game.excess(line)
    return worth + np.append(0, threats) * (np.abs(excess) < 2 * deviation).any(axis=1)


def _hidden_gains(game: ModelGame, point: Array, allowance: Array) -> tuple[Array, Array]:
    """Return what a kink could hide from each player, and the runs beside the point that are due.

    Smooth models round a kink off without any doubt. But between two runs on either side of the
    point, a convex cost can fall only by about its mean rise to them. The rise does not count
    beyond the model's largest error on a run left out, since an exact model hides nothing.
    """
    hidden = np.zeros(len(game.blocks))
    due: list[Array] = [np.empty((0, len(point)))]
    for player in game.players:
        own, cost = np.flatnonzero(game.field.signs[player]), game.surrogate.outputs[player]
        for j in own if game.problem.sources[player] else ():
            axis = np.multiply.outer([1, -1], np.eye(len(point))[j])[:, None]
            inside = point + axis * np.minimum(_WIDTHS, min(point[j], 1 - point[j]))[:, None]
            rises = cost.mean(inside).mean(axis=0) - cost.mean(point[None])
            rises = np.clip(rises, 0, game.largest_errors[player])
            sides = game.space.snap(point + axis * _WIDTHS[:, None])
            flat = sides.reshape(-1, len(point))
            gaps = (nearest_distance(flat, game.taken) * game.worth_running(flat)).reshape(2, -1)
            lacking = gaps > _BESIDE * _WIDTHS
            bracketed = ~lacking.any(axis=0)
            hidden[player] += rises[bracketed].min(initial=rises.max())
            if game.max_regret is not None:
                narrow = (_WIDTHS <= _WIDEST_CLAIMED) & (rises <= allowance[player] / len(own))
                if not np.any(narrow & bracketed):
                    due.append(sides[lacking[:, narrow.argmax()], narrow.argmax()])
    return hidden, np.vstack(due)


def _caution(game: ModelGame, output: int, rng: np.random.Generator) -> Array:
    """(draws,) random factors on the errors of one output's model."""
    model, factors = game.surrogate, [1.0]
    least, freedom, usual_miss = _NOISY_CAUTION if model.noisy else _EXACT_CAUTION
    for source in game.problem.sources[output]:
        learned = model.learned[source]
        told = learned.process.innovations()[: model.outside[source] + len(model.x)]
        miss = np.sqrt(np.mean(told[-_LATEST:] ** 2))
        # Without noise, a claim of a distance rests on the runs of `unseen` while runs are few.
        widening = learned.widening if model.noisy or game.max_regret is not None else 1.0
        factors.append(max(least, widening) * max(1.0, miss / usual_miss))
    return max(factors) * np.sqrt(freedom / rng.chisquare(freedom, _DRAWS))
