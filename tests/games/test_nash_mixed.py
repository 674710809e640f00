import numpy as np
import pytest

from asktell import Campaign, Categorical, Fixed, InputError, NashMixed, Problem, Real
from asktell.testing import StrategyContract

PLAYERS = {"p": ["a"], "q": ["b"]}
SQUARE = {"a": (0, 1), "b": (0, 1)}
HANDS = ["rock", "paper", "scissors"]
STAKES = np.array([[0, 1, -2], [-1, 0, 3], [2, -3, 0]])


def pursuit(x, seed=None):
    """The first player wants to be near the second, who wants to be far."""
    return (x["a"] - x["b"]) ** 2, -((x["a"] - x["b"]) ** 2)


def hands(x):
    stake = STAKES[HANDS.index(x["a"]), HANDS.index(x["b"])]
    return stake, stake


def chances(result, player, name):
    return {action.x[name]: action.probability for action in result.mixtures[player]}


class TestContract(StrategyContract):
    problem = Problem(SQUARE, ["p", "q"])
    strategy = NashMixed(PLAYERS, initial=6)
    budget = 10
    sequences = 1
    simulate = staticmethod(pursuit)


def test_named_actions_get_the_exact_mixtures():
    problem = Problem(
        {"a": Categorical(HANDS), "b": Categorical(HANDS), "fee": Fixed(1)},
        {"p": "minimize", "q": "maximize"},
    )
    result = Campaign(problem, NashMixed(PLAYERS), budget=30, seed=0).run(hands)
    expected = pytest.approx(dict(zip(HANDS, [1 / 2, 1 / 3, 1 / 6], strict=True)), abs=1e-3)
    assert chances(result, "p", "a") == expected
    assert chances(result, "q", "b") == expected
    assert (result.converged, result.evaluations) == (True, 9)
    assert result.x == {"a": "rock", "b": "rock", "fee": 1}
    assert [line.count("probability") for line in str(result).splitlines() if "x=" in line] == [
        1
    ] * 6


def test_the_evader_splits_between_the_ends():
    result = Campaign(Problem(SQUARE, ["p", "q"]), NashMixed(PLAYERS), budget=100, seed=0).run(
        pursuit
    )
    assert result.converged
    assert chances(result, "q", "b") == pytest.approx({0: 0.5, 1: 0.5}, abs=0.05)
    assert sum(a * p for a, p in chances(result, "p", "a").items()) == pytest.approx(0.5, abs=0.01)
    assert result.expected_values == pytest.approx({"p": 0.25, "q": -0.25}, abs=0.01)


def test_under_noise_the_bound_covers_the_true_regret():
    problem = Problem(
        {"a": Categorical(HANDS), "b": Categorical(HANDS)},
        {"p": "minimize", "q": "maximize"},
        noisy=True,
    )
    strategy = NashMixed(PLAYERS, max_regret={"p": 0.1, "q": 0.1})
    result = Campaign(problem, strategy, budget=120, seed=0).run(
        lambda x, seed: hands(x) + np.random.default_rng(seed).normal(0, 0.1, 2)
    )
    x, y = (
        np.array([chances(result, *side).get(hand, 0) for hand in HANDS]) for side in ("pa", "qb")
    )
    assert result.converged
    assert x @ STAKES @ y - min(STAKES @ y) <= result.regret_bound["p"] <= 0.1
    assert max(x @ STAKES) - x @ STAKES @ y <= result.regret_bound["q"] <= 0.1


def test_a_player_may_own_several_variables_and_part_of_a_vector():
    problem = Problem({"w": Real(0, 1, size=3)}, ["p", "q"])
    strategy = NashMixed({"p": ["w[0]", "w[1]"], "q": ["w[2]"]})

    def simulate(x):
        a, c, b = x["w"]
        return (a - b) ** 2 + (c - 0.3) ** 2, -((a - b) ** 2)

    result = Campaign(problem, strategy, budget=36, seed=0).run(simulate)
    assert chances(result, "q", "w[2]") == pytest.approx({0: 0.5, 1: 0.5}, abs=0.05)
    assert result.expected_values["p"] == pytest.approx(0.25, abs=0.01)


def true_regrets(result, costs):
    """Each player's gain by their best of 2,001 actions, for costs of (own, rival's) actions."""
    mixtures = [np.array([*chances(result, *side).items()]).T for side in ("pa", "qb")]
    line = np.linspace(0, 1, 2001)[:, None]
    return [
        p @ costs(own[:, None], rival) @ q - np.min(costs(line, rival) @ q)
        for (own, p), (rival, q) in (mixtures, mixtures[::-1])
    ]


def play(costs, budget):
    campaign = Campaign(Problem(SQUARE, ["p", "q"]), NashMixed(PLAYERS), budget=budget, seed=0)
    return campaign.run(lambda x: (costs(x["a"], x["b"]), costs(x["b"], x["a"])))


def test_a_contest_is_solved_although_its_costs_jump_where_nobody_enters():
    def costs(own, rival):
        return own - (own**3 + 1e-300) / (own**3 + rival**3 + 2e-300)

    result = play(costs, 100)
    assert result.converged
    assert np.less_equal(true_regrets(result, costs), [*result.regret_bound.values()]).all()
    assert max(result.regret_bound.values()) < 0.01


def test_a_price_war_is_not_claimed_while_undercutting_pays():
    def costs(own, rival):
        """Edgeworth's duopoly. The cheaper firm sells first, and each has a capacity of 0.4."""
        first, second = np.minimum(0.4, 1 - own), np.clip(0.6 - own, 0, 0.4)
        return -own * (second + (first - second) * (1 + np.sign(rival - own)) / 2)

    result = play(costs, 112)
    spread = 0.22
    assert max(true_regrets(result, costs)) < (0.01 if result.converged else 0.02) * spread


def test_verify_runs_each_best_reply_against_the_mixtures():
    campaign = Campaign(Problem(SQUARE, ["p", "q"]), NashMixed(PLAYERS), budget=24, seed=0)
    result = campaign.run(pursuit)
    (a, p), (b, q) = (np.array([*chances(result, *side).items()]).T for side in ("pa", "qb"))
    gain = p @ (a[:, None] - b) ** 2 @ q - (b - b @ q) ** 2 @ q
    verdict = campaign.verify(pursuit)
    assert verdict.held
    assert verdict.checks[1].gain == pytest.approx(gain, abs=1e-3)


def test_a_bound_for_an_unknown_player_is_refused():
    with pytest.raises(InputError, match="max_regret"):
        NashMixed(PLAYERS, max_regret={"r": 1})


def test_a_run_that_the_claim_waits_for_is_made_again_after_an_accident():
    campaign = Campaign(Problem(SQUARE, ["p", "q"]), NashMixed(PLAYERS), budget=100, seed=0)
    for trial in campaign:
        near_tie = abs(trial.x["a"] - trial.x["b"]) == pytest.approx(1e-3)
        if near_tie and not campaign.status().failed:
            campaign.fail(trial, "The node died.")
        else:
            campaign.tell(trial, pursuit(trial.x))
    assert campaign.status().failed == 1
    assert campaign.result().converged
