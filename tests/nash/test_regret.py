"""Bounds on regret, against brute force."""

import numpy as np
import pytest

from asktell import Campaign, NashPE
from asktell.testbeds.games import GAMES
from asktell.testbeds.random_games import SHAPES, rough_game


@pytest.mark.parametrize("name", ["capped_market", "tullock_wide", "newsvendors"])
def test_max_regret_is_claimed_where_a_distance_cannot_be(name):
    game = GAMES[name]
    limits = dict(zip(game.players, (0.01 * game.spread).tolist(), strict=True))
    strategy = NashPE(game.players, max_regret=limits, survey=0)
    result = Campaign(game.problem(), strategy, budget=60, seed=0).run(game.simulate)
    bound = np.array(list(result.regret_bound.values()))
    assert result.converged
    assert "max_regret" in result.reason
    assert np.all(game.regrets(result.x) <= bound)
    assert np.all(bound <= 0.01 * game.spread)


def test_noise_does_not_hide_the_gain_at_a_kink():
    game = rough_game(25)
    assert game.source == "kinked" and game.sample
    limits = dict(zip(game.players, (0.01 * game.spread).tolist(), strict=True))
    strategy = NashPE(game.players, max_regret=limits, survey=0)
    result = Campaign(game.problem(), strategy, budget=44, seed=25).run(game.simulate)
    assert not result.converged or np.all(game.regrets(result.x) <= 0.01 * game.spread)


def test_a_contest_without_a_pure_equilibrium_is_given_up_before_the_budget_ends():
    game = GAMES["tullock_mixed"]
    result = Campaign(game.problem(), NashPE(game.players), budget=100, seed=0).run(game.simulate)
    assert "probably has no pure equilibrium" in result.reason
    assert result.evaluations < 100


def test_the_bound_is_wide_and_holds_after_few_runs():
    game = GAMES["tullock"]
    limits = dict.fromkeys(game.players, 1e-4)
    campaign = Campaign(game.problem(), NashPE(game.players, max_regret=limits), budget=10, seed=0)
    result = campaign.run(game.simulate)
    assert not result.converged
    assert np.all(game.regrets(result.x) <= list(result.regret_bound.values()))
    assert all(result.regret[name] <= result.regret_bound[name] for name in game.players)


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_a_rough_game_has_its_equilibrium(seed):
    game = rough_game(seed)
    x = dict(zip(game.names, game.equilibria[0], strict=True))
    assert np.all(game.regrets(x) <= 1e-9 * game.spread)
