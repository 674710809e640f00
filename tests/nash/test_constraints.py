"""Games with constraints, against published answers and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asktell import Campaign, Constraint, Integer, NashPE, NashSUR, Problem, Real
from asktell.strategies.nash.assessment import NashEstimate
from asktell.strategies.nash.constraints import complementary
from asktell.testbeds.games import SHARED

PLAYERS = {"f": ["a"], "g": ["b"]}
SQUARE = {"a": (0, 1), "b": (0, 1)}


def play(problem, simulate, players=PLAYERS, budget=50, **options):
    campaign = Campaign(problem, NashPE(players, survey=0, **options), budget=budget, seed=0)
    return campaign.run(simulate), campaign


def greedy(x):
    a, b = x["a"], x["b"]
    return {"f": (a - 0.9) ** 2, "g": 3 * (b - 0.7) ** 2, "sum": a + b}


@given(st.integers(0, 10_000), st.integers(1, 7))
def test_pivoting_solves_a_monotone_problem(seed, size):
    rng = np.random.default_rng(seed)
    root, skew = rng.normal(size=(2, 5, size, size))
    matrix = root @ root.swapaxes(1, 2) + 0.1 * np.eye(size) + skew - skew.swapaxes(1, 2)
    residual = rng.normal(0, 2, (5, size))
    lower, upper = rng.choice([0, -0.5, -np.inf], size), rng.choice([0, 0.5, np.inf], size)
    z = complementary(residual, matrix, lower, upper)
    field = residual + np.einsum("mij,mj->mi", matrix, z)
    assert z == pytest.approx(np.clip(z - field, lower, upper), abs=1e-8)


@pytest.mark.parametrize(
    ("name", "known", "strategy"),
    [
        ("river_basin", False, NashPE),
        ("river_basin", True, NashPE),
        ("two_blocks", True, NashPE),
        ("rosen", False, NashSUR),
    ],
)
def test_published_variational_equilibria(name, known, strategy):
    game = SHARED[name]
    budget = 25 * len(game.names)
    campaign = Campaign(
        game.problem(known), strategy(game.players, survey=0), budget=budget, seed=0
    )
    result = campaign.run(game.simulate)
    assert result.converged
    assert game.distance(result.x) < 0.01
    assert game.slack(game.vector(result.x)).min() >= 0
    assert list(result.multipliers.values()) == pytest.approx(game.multipliers, abs=0.02)
    assert np.all(game.regrets(result.x) <= list(result.regret_bound.values()))
    if known:
        assert min(game.slack(game.vector(trial.x)).min() for trial in campaign.trials) > -1e-12


def test_multipliers_are_in_the_users_units_under_warps_and_a_curved_cap():
    def simulate(x):
        a, b = x["a"], x["b"]
        return {
            "f": 50 * np.exp(-4 * a),
            "g": 25 * np.log(b + 0.1),
            "room": np.exp(-3 * (a * a + b * b)),
        }

    level = np.exp(-3 * 0.64)
    goals = {"f": "minimize", "g": "maximize"}
    result, _ = play(Problem(SQUARE, goals, constraints={"room": Constraint(min=level)}), simulate)
    # On the circle of radius 0.8, each player's marginal gain per unit of room must be the same.
    a = np.linspace(0.1, 0.79, 100_000)
    b = np.sqrt(0.64 - a * a)
    first, second = 200 * np.exp(-4 * a) / (6 * a * level), 25 / (b + 0.1) / (6 * b * level)
    at = np.argmin(np.abs(first - second))
    assert result.converged
    assert result.evaluated
    assert result.values["room"] >= level
    assert list(result.x.values()) == pytest.approx([a[at], b[at]], abs=0.01)
    assert result.multipliers["room"] == pytest.approx(first[at], rel=0.05)


@pytest.mark.parametrize(
    ("own", "answer", "multiplier"), [(None, [0.45, 0.55], 0.9), ({"f": ["sum"]}, [0.3, 0.7], 1.2)]
)
def test_a_constraint_binds_everyone_or_its_owner_alone(own, answer, multiplier):
    problem = Problem(SQUARE, list(PLAYERS), constraints={"sum": Constraint(max=1)})
    result, campaign = play(problem, greedy, own_constraints=own)
    assert result.converged
    assert list(result.x.values()) == pytest.approx(answer, abs=0.01)
    assert result.multipliers == pytest.approx({"sum": multiplier}, abs=0.03)

    tried = []
    verification = campaign.verify(lambda x: tried.append(x) or greedy(x))
    assert verification.held
    moved = [x for x in tried if abs(x["a"] - result.x["a"]) > 1e-6 or own is None]
    assert moved
    assert max(x["a"] + x["b"] for x in moved) <= 1 + 1e-4


def test_under_noise_the_answer_keeps_inside_the_constraint():
    def simulate(x, seed):
        return np.random.default_rng(seed).normal(list(greedy(x).values()), 0.002)

    problem = Problem(SQUARE, list(PLAYERS), constraints={"sum": Constraint(max=1)}, noisy=True)
    result, _ = play(problem, simulate)
    assert result.converged
    assert list(result.x.values()) == pytest.approx([0.45, 0.55], abs=0.01)
    assert result.x["a"] + result.x["b"] <= 1


def test_a_player_splits_a_budget_that_sums_to_one():
    def simulate(x):
        return {"f": np.sum((x["w"] - [0.6, x["b"], 0.3]) ** 2), "g": (x["b"] - 0.4) ** 2}

    problem = Problem(
        {"w": Real(0, 1, size=3), "b": (0, 1)},
        list(PLAYERS),
        formulas={"total": "sum(w)"},
        constraints={"total": Constraint(equals=1)},
    )
    result, campaign = play(problem, simulate, {"f": ["w"], "g": ["b"]})
    assert result.converged
    assert [*result.x["w"], result.x["b"]] == pytest.approx([0.5, 0.3, 0.2, 0.4], abs=0.01)
    assert max(abs(sum(trial.x["w"]) - 1) for trial in campaign.trials) < 1e-9


@pytest.mark.parametrize("formulas", [None, {"sum": "a + b"}])
def test_a_cap_on_whole_numbers_may_be_met_exactly(formulas):
    variables = {"a": Integer(0, 6), "b": Integer(0, 6)}
    cap = {"sum": Constraint(max=7)}
    problem = Problem(variables, list(PLAYERS), constraints=cap, formulas=formulas)
    result, _ = play(problem, lambda x: {"f": -x["a"], "g": -x["b"], "sum": x["a"] + x["b"]})
    assert result.converged
    assert {sum(found.x.values()) for found in result.equilibria} == {7}


def test_a_small_feasible_set_is_found_and_an_empty_one_is_reported():
    def with_cap(level, budget):
        problem = Problem(SQUARE, list(PLAYERS), constraints={"sum": Constraint(max=level)})
        return play(problem, greedy, budget=budget)[0]

    small, empty = with_cap(0.05, 50), with_cap(-1, 12)
    assert small.converged
    assert list(small.x.values()) == pytest.approx([0, 0.05], abs=0.01)
    assert not empty.converged
    assert "No run has met all the constraints" in empty.reason


def test_without_an_equilibrium_no_infeasible_profile_is_tested_for_one(monkeypatch):
    def pursuit(x):
        a, b = x["a"], x["b"]
        return {"f": -((a - b) ** 2), "g": (a - b) ** 2, "c": max(a, b) + 0.2 * min(a, b)}

    def recorded(estimate, original=NashEstimate.exclusion_tests):
        tests = original(estimate)
        feasible.extend(estimate.game.feasible(tests))
        return tests

    feasible = []
    monkeypatch.setattr(NashEstimate, "exclusion_tests", recorded)
    play(Problem(SQUARE, ["f", "g"], constraints={"c": Constraint(max=0.6)}), pursuit, budget=20)
    assert feasible
    assert all(feasible)
