"""A mixed equilibrium of the predicted costs, and how much the true costs may undermine it.

The double oracle (McMahan, Gordon and Blum, "Planning in the presence of cost functions controlled
by an adversary") solves a small table, adds each player's best reply to the others' mixtures, and
repeats until no reply gains. All of that happens on the model. The gain of a deviation is a
weighted sum of costs, so it is Gaussian, and the next run is the one that best reveals the gains
that may be large.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from asktell.arrays import Array, Indices
from asktell.games.homotopy import one_equilibrium
from asktell.models.transforms import InputTransform
from asktell.numerics.gaussian import covariance_root
from asktell.numerics.sampling import nearest_distance, unique_rows
from asktell.problem import Space
from asktell.strategies.common.design import action_count, sample_actions
from asktell.strategies.common.failures import Runnable
from asktell.strategies.common.optimize import Search, unconstrained
from asktell.strategies.common.surrogate import Surrogate

_LISTED = 201  # A player's actions are all tried if they are no more, or else so many of them.
_ROUNDS = 25  # The double oracle stops after so many rounds, and the next step goes on from there.
_PRECISION = 1e-4  # Tables of nearly equal actions are solved to this share of their range only.
_JOINT_POINTS = 300  # The deviations that are drawn jointly span about so many profiles.
_DRAWS = 400  # They give the regret's 95% quantile to about a tenth of a standard deviation.
_CONFIDENCE = 0.95
_UNLIKELY = 0.005  # An outcome with a smaller chance can hardly move an expected cost.
_WIDEST_GAP = 0.03  # A claim waits while a gap among deviations, times its chance, exceeds this.
_OUTBID = 1e-3  # A cost that does not jump hardly changes over this share of a range.
_NEIGHBOURS = 6  # The model's errors at so many nearest runs say how far to trust it at a point.


class Mixture(NamedTuple):
    """One player's random choice."""

    actions: Array  #: (k, len(block))
    probabilities: Array  #: (k,)


class Threat(NamedTuple):
    """What one player may gain by deviating from the mixtures, in standard units."""

    regret: float  #: as predicted
    bound: float  #: at 95% confidence
    profiles: Array  #: (m, dim) runs that bear on it, the most informative first


def rival_groups(space: Space, blocks: Sequence[Indices]) -> Indices | None:
    """(g, k) the players' first ordered variables, their second, and so on, if there are any."""
    ordered = [block[space.choices[block] == 0] for block in blocks]
    groups = np.array(list(zip(*filter(len, ordered), strict=False)))
    return groups if groups.size > len(groups) else None


@dataclass(frozen=True)
class MixedGame:
    """The game as a surrogate in standard units predicts it."""

    surrogate: Surrogate
    blocks: Sequence[Indices]
    allows: Runnable
    rng: np.random.Generator

    def expecting(self, points: Array) -> Self:
        game = replace(self, surrogate=self.surrogate.expecting(points))
        vars(game).update(pools=self.pools, _errors=self._errors)
        return game

    @cached_property
    def pools(self) -> list[Array]:
        """For each player all actions, or a grid that is finer at its ends, or a sample."""
        space, pools = self.surrogate.problem.space, []
        for block in self.blocks:
            if len(block) == 1 and action_count(space, block) > _LISTED:
                grid = np.sin(np.linspace(np.zeros(space.dim), np.pi / 2, _LISTED)) ** 2
                pools.append(unique_rows(space.snap(grid)[:, block]))
            else:
                pools.append(
                    sample_actions(space, block, _LISTED, self.rng)
                    if len(block)
                    else np.empty((1, 0))
                )
        return pools

    def profiles(self, actions: Sequence[Array]) -> Array:
        """(m_1, ..., m_p, dim) every combination of the players' actions."""
        grid = np.empty((*map(len, actions), self.surrogate.problem.space.dim))
        for i, (block, own) in enumerate(zip(self.blocks, actions, strict=True)):
            np.moveaxis(grid, i, -2)[..., block] = own
        return grid

    def costs(self, player: int, profiles: Array) -> Array:
        """(...,) predicted costs. A profile that is expected to fail costs more than any run."""
        allowed = self.allows(profiles.reshape(-1, profiles.shape[-1])).reshape(profiles.shape[:-1])
        failing = self.surrogate.y[:, player].max() + 1
        return np.where(allowed, self.surrogate.outputs[player].mean(profiles), failing)

    def against(
        self, player: int, actions: Array, mixtures: Sequence[Mixture]
    ) -> tuple[Array, Array]:
        """Return the profiles (actions, k, dim) that the actions meet, and their chances (k,)."""
        sides = [Mixture(actions, np.ones(1)) if i == player else m for i, m in enumerate(mixtures)]
        grid = np.moveaxis(self.profiles([side.actions for side in sides]), player, 0)
        chances = np.prod(
            np.meshgrid(*(side.probabilities for side in sides), indexing="ij"), axis=0
        )
        return grid.reshape(len(actions), -1, grid.shape[-1]), chances.ravel()

    def expected_costs(self, player: int, actions: Array, mixtures: Sequence[Mixture]) -> Array:
        profiles, chances = self.against(player, actions, mixtures)
        return self.costs(player, profiles) @ chances

    def replies(self, player: int, mixtures: Sequence[Mixture]) -> tuple[Array, Array]:
        """Return the player's present actions and then other ones, and their expected costs."""
        problem, block = self.surrogate.problem, self.blocks[player]
        own = [rivalry for rivalry in self._rivalries if rivalry[0] in block]
        outbids = self._outbids(own, self.outcomes(mixtures)[0])[:, block]
        actions = np.vstack([mixtures[player].actions, self.pools[player], outbids])
        if len(block) > 1 and action_count(problem.space, block) > _LISTED:
            cost = unconstrained(
                lambda points: self.expected_costs(player, points[:, block], mixtures)
            )
            pool = self.against(player, actions, mixtures)[0][:, 0]
            best = Search(problem, cost, movable=block, precision=1e-5).minimize(pool, 3)
            actions = np.vstack([actions, best.points[:8, block]])
        actions = unique_rows(actions) if len(block) else actions[:1]
        return actions, self.expected_costs(player, actions, mixtures)

    def equilibrium(self, mixtures: Sequence[Mixture], slack: Array) -> list[Mixture]:
        """Run the double oracle from the given mixtures, until no reply gains a player's `slack`.

        The slack keeps the actions in place, so that the runs made for them keep their value.
        """
        players = range(len(self.blocks))
        for _ in range(_ROUNDS):
            actions = [mixture.actions for mixture in mixtures]
            table = np.array([self.costs(i, self.profiles(actions)) for i in players])
            solved = one_equilibrium(
                table, [mixture.probabilities for mixture in mixtures], _PRECISION
            )
            used = [Mixture(a[p > 0], p[p > 0]) for a, p in zip(actions, solved, strict=True)]
            mixtures = list(map(Mixture, actions, solved))
            for i, own in enumerate(used):
                replies, costs = self.replies(i, used)
                if costs[: len(own.actions)] @ own.probabilities - costs.min() > slack[i]:
                    mixtures[i] = Mixture(
                        np.vstack([actions[i], replies[costs.argmin()]]), np.append(solved[i], 0)
                    )
            if all(len(m.actions) == len(a) for m, a in zip(mixtures, actions, strict=True)):
                break
        return used

    def outcomes(self, mixtures: Sequence[Mixture]) -> tuple[Array, Array]:
        """Return the profiles (k, dim) that the mixtures may give, and their chances (k,)."""
        profiles, chances = self.against(0, mixtures[0].actions, mixtures)
        return np.concatenate(profiles), np.kron(mixtures[0].probabilities, chances)

    def unchecked(self, mixtures: Sequence[Mixture], taken: Array) -> tuple[Array, bool]:
        """Rank the runs that test the mixtures without the model, and say if a claim must wait.

        A model may be sure and wrong where a cost jumps. So the likely outcomes are run themselves,
        then the deviations that lie farthest from any run, and last both sides of a tie, where the
        cost of an auction or a price war jumps.
        """
        points, chances = self.outcomes(mixtures)
        likeliest = points[[chances.argmax()]]
        missing = (chances > _UNLIKELY) & (nearest_distance(points, taken) > 1e-9)
        missing &= self.allows(points) & (not self.surrogate.noisy)
        if missing.any():
            return points[missing][np.argsort(-chances[missing], kind="stable")], True
        lines, stakes = [], []
        for i, pool in enumerate(self.pools):
            profiles, chances = self.against(i, pool, mixtures)
            lines.append(np.concatenate(profiles))
            gaps = nearest_distance(
                self._stretched(lines[-1]), self._stretched(taken)
            ) * self.allows(lines[-1])
            stakes.append(
                np.tile(chances, len(pool)) * np.minimum(gaps, 1) ** max(pool.shape[1], 1)
            )
        stake = np.concatenate(stakes)
        untried = [
            (own, rival, lead)
            for own, rival, lead in self._rivalries
            if own < rival and np.all(np.abs((taken[:, own] - taken[:, rival]) / lead - 1) >= 0.5)
        ]
        outbids = self._outbids(untried, likeliest)
        outbids = outbids[self.allows(outbids) & (nearest_distance(outbids, taken) > 1e-9)]
        if stake.max() <= _WIDEST_GAP and len(outbids):
            return outbids, True
        ranked = np.vstack(lines)[np.argsort(-stake, kind="stable")]
        return ranked[: np.sum(stake > 1e-9)], stake.max() > _WIDEST_GAP

    @cached_property
    def _rivalries(self) -> list[tuple[int, int, float]]:
        """List each continuous coordinate of a group with a rival's, and a slight lead or lag."""
        space = self.surrogate.problem.space
        groups = rival_groups(space, self.blocks)
        pairs = [pair for g in (() if groups is None else groups) for pair in permutations(g, 2)]
        return [(i, j, k * _OUTBID) for i, j in pairs if not space.discrete[i] for k in (-1, 1)]

    def _outbids(self, rivalries: Sequence[tuple[int, int, float]], outcomes: Array) -> Array:
        """(k, dim) the deviations from outcomes in which one coordinate just misses a tie."""
        moved = np.repeat(outcomes[None], len(rivalries), axis=0)
        for points, (own, rival, lead) in zip(moved, rivalries, strict=True):
            points[:, own] = np.clip(points[:, rival] + lead, 0, 1)
        return moved.reshape(-1, outcomes.shape[1])

    def _stretched(self, points: Array) -> Array:
        """Return features in which distances grow next to the bounds, where costs often jump."""
        stretched = np.arccos(1 - 2 * np.clip(points, 0, 1)) / np.pi
        choices = self.surrogate.inputs.choices
        return InputTransform(choices)(np.where(choices, points, stretched))

    @cached_property
    def _errors(self) -> Array:
        """(n, players) each run's squared error when left out, in the model's variances."""
        mean, low, high = self.surrogate.leave_one_out()
        return ((self.surrogate.y - mean) / ((high - low) / 4 + 1e-9)) ** 2

    def doubt(self, player: int, points: Array) -> Array:
        """(...,) the factor by which the model's errors near each point exceed its deviations.

        One kernel serves the whole box, so it is too sure where a cost is roughest.
        """
        runs, count = (
            KDTree(self._stretched(self.surrogate.x)),
            min(_NEIGHBOURS, len(self.surrogate.x)),
        )
        nearest = runs.query(self._stretched(points), list(range(1, count + 1)))[1]
        return np.sqrt(np.maximum(self._errors[nearest, player].mean(axis=-1), 1))

    def threat(self, player: int, mixtures: Sequence[Mixture]) -> Threat:
        output, own = self.surrogate.outputs[player], mixtures[player].probabilities
        actions, costs = self.replies(player, mixtures)
        regret = costs[: len(own)] @ own - costs.min()
        profiles, chances = self.against(player, actions, mixtures)
        hopes = costs - 2 * (self.doubt(player, profiles) * output.predict(profiles)[1]) @ chances
        hopes[: len(own)] = -np.inf
        # Neighbouring actions are nearly one deviation, so the hopeful ones are thinned out evenly.
        order = np.argsort(hopes, kind="stable")
        hopeful = order[len(own) :][: max(np.sum(hopes < costs[: len(own)] @ own) - len(own), 1)]
        stride = -(-len(hopeful) // max(_JOINT_POINTS // len(chances), 8))
        rows = np.append(order[: len(own)], hopeful[:: max(stride, 1)])
        points = profiles[rows].reshape(-1, profiles.shape[-1])
        allowed = self.allows(points)

        # Row a of `weights` turns the costs at the points into the gain of deviating to action a.
        weights = np.kron(np.pad(own, (0, len(rows) - len(own))) - np.eye(len(rows)), chances)
        doubt = self.doubt(player, points) * allowed
        covariance = output.joint(points)[1] * np.outer(doubt, doubt)
        links = weights @ covariance
        errors = covariance_root(links @ weights.T) @ self.rng.standard_normal((len(rows), _DRAWS))
        gains = (costs[: len(own)] @ own - costs[rows])[:, None] + errors
        bound = max(np.quantile(gains.max(axis=0), _CONFIDENCE), regret)

        # A run is worth the share of each gain's doubt that it removes, times that gain's stake.
        stakes = np.bincount(gains.argmax(axis=0), np.maximum(gains.max(axis=0), 0) ** 2, len(rows))
        totals = covariance.diagonal() + self.surrogate.noise(points)[:, player] + 1e-10
        worth = (stakes / (np.sum(links * weights, axis=1) + 1e-10)) @ links**2 / totals
        if not self.surrogate.noisy:
            allowed &= nearest_distance(points, self.surrogate.x) > 1e-9
        return Threat(
            float(regret), float(bound), points[allowed][np.argsort(-worth[allowed], kind="stable")]
        )
