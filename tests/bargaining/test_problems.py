"""Engineering designs, and the kinds of variable and formula that users state."""

import itertools

import numpy as np
import pytest

from asktell import (
    CKS,
    KS,
    Campaign,
    Categorical,
    Constraint,
    Fixed,
    Problem,
    Real,
    cks_solution,
    ks_solution,
)
from asktell.testbeds.designs import DESIGNS


def run(problem, strategy, simulate, budget=40, batch=2):
    campaign = Campaign(problem, strategy, budget=budget, seed=0)
    while trials := campaign.ask(batch):
        for trial in trials:
            campaign.tell(trial, simulate(trial.x))
    return campaign


def bowls(x):
    a, b = x["a"], x["b"]
    return [(a - 0.2) ** 2 + (b - 0.4) ** 2, 5 * (a - 0.8) ** 2 + 2 * (b - 0.4) ** 2]


@pytest.mark.parametrize("name", ["two_bar_truss", "welded_beam"])
def test_costs_that_explode_beyond_the_constraints(name):
    design = DESIGNS[name]
    result = run(design.problem(), KS(), design.simulate, budget=60, batch=3).result()
    assert design.is_feasible(result.x, margin=0)
    assert design.shortfall(result.x) < 0.01
    np.testing.assert_allclose(list(result.disagreement.values()), design.nadir, rtol=0.1)


def test_a_utopia_in_a_corner_far_from_the_best_samples_is_found_before_a_claim():
    design = DESIGNS["crashworthiness"]
    result = run(design.problem(), KS(), design.simulate, budget=60, batch=2).result()
    assert result.converged
    np.testing.assert_allclose(list(result.utopia.values()), design.utopia, rtol=1e-3)
    assert result.x == pytest.approx(design.kalai_smorodinsky[0], abs=0.02)


def test_a_long_flat_end_of_the_front_counts():
    """Along b, z gains only 0.5% of its extent while y loses 90% of its own."""
    problem = Problem({"a": (0, 1), "b": (0, 1)}, ["y", "z"])
    result = run(problem, KS(), lambda x: [x["a"] + 9 * x["b"], -x["a"] - 0.005 * x["b"]]).result()
    assert result.disagreement["y"] == pytest.approx(10, abs=0.1)
    assert result.x == pytest.approx({"a": 1 / (0.1 + 1 / 1.005), "b": 0}, abs=0.01)


def test_another_regime_beyond_a_constraint_does_not_spoil_the_model():
    def simulate(x):
        return [*np.add(bowls(x), 50 * np.sin(40 * x["a"]) * (x["b"] > 0.7)), x["b"]]

    problem = Problem(
        {"a": (0, 1), "b": (0, 1)}, ["y", "z"], constraints={"c": Constraint(max=0.6)}
    )
    result = run(problem, KS(), simulate).result()
    assert result.converged, result.reason
    assert result.x == pytest.approx({"a": 0.5, "b": 0.4}, abs=0.01)


@pytest.mark.parametrize(("strategy", "exact"), [(KS(), ks_solution), (CKS(), cks_solution)])
def test_choices_steps_and_fixed_values_against_brute_force(strategy, exact):
    alloys = {"steel": (7.8, 2.1), "aluminium": (2.7, 0.7), "titanium": (4.5, 1.6)}

    def simulate(x):
        density, stiffness = alloys[x["alloy"]]
        return [density * x["depth"], x["load"] / stiffness / x["depth"] ** 2]

    variables = {
        "alloy": Categorical(list(alloys)),
        "depth": Real(1, 4, step=0.1),
        "load": Fixed(9),
    }
    designs = [
        {"alloy": alloy, "depth": tenths / 10, "load": 9}
        for alloy, tenths in itertools.product(alloys, range(10, 41))
    ]
    result = run(Problem(variables, ["mass", "sag"]), strategy, simulate).result()
    assert result.converged, result.reason
    assert result.x == pytest.approx(designs[exact([simulate(x) for x in designs]).index])


def test_a_choice_beside_a_real_variable():
    shifts = {"cheap": (0, 0.5), "balanced": (0.1, 0.1), "strong": (0.5, 0)}
    problem = Problem({"grade": Categorical(list(shifts)), "a": (0, 1)}, ["y", "z"])

    def simulate(x):
        return np.add(shifts[x["grade"]], [x["a"] ** 2, (1 - x["a"]) ** 2])

    result = run(problem, KS(), simulate).result()
    assert result.converged, result.reason
    assert result.x == {"grade": "balanced", "a": pytest.approx(0.5, abs=0.01)}


@pytest.mark.parametrize("strategy", [KS(), CKS()])
def test_no_run_leaves_a_simplex(strategy):
    problem = Problem(
        dict.fromkeys("abc", (0, 1)),
        ["y", "z", "cost"],
        formulas={"total": "a + b + c", "cost": "1 - c"},
        constraints={"total": Constraint(equals=1)},
    )
    campaign = run(problem, strategy, lambda x: {"y": 1 - x["a"], "z": 1 - x["b"]}, 22)
    assert all(abs(sum(trial.x.values()) - 1) < 1e-9 for trial in campaign.trials)
    assert list(campaign.result().x.values()) == pytest.approx([1 / 3] * 3, abs=0.01)


def test_an_added_run_that_breaks_a_known_constraint_is_no_part_of_the_bargain():
    problem = Problem(
        {"a": (0, 1), "b": (0, 1)},
        ["y", "z"],
        formulas={"height": "b"},
        constraints={"height": Constraint(min=0.6)},
    )
    campaign = Campaign(problem, KS(), budget=20, seed=0)
    campaign.add({"a": 0.5, "b": 0.4}, bowls({"a": 0.5, "b": 0.4}))
    assert campaign.run(bowls).x == pytest.approx({"a": 0.5, "b": 0.6}, abs=0.01)


def test_objectives_that_are_formulas_of_one_output():
    problem = Problem(
        {"a": (0, 1)}, ["y", "z"], formulas={"y": "abs(log(t))", "z": "(1 - log(t))^2"}
    )
    result = run(problem, KS(), lambda x: {"t": np.exp(x["a"])}).result()
    assert result.converged, result.reason
    assert result.x["a"] == pytest.approx((3 - 5**0.5) / 2, abs=0.01)  # a = (1 - a)^2


def test_a_feasible_set_that_the_first_design_misses_is_found():
    problem = Problem(
        {"a": (0, 1), "b": (0, 1)}, ["y", "z"], constraints={"r": Constraint(max=0.03**2)}
    )

    def simulate(x):
        return [x["a"], x["b"], (x["a"] - 0.83) ** 2 + (x["b"] - 0.12) ** 2]

    campaign = run(problem, KS(), simulate)
    assert min(trial.values["r"] for trial in campaign.trials[:12]) > 0.03**2
    best = np.array([0.83, 0.12]) - 0.03 / 2**0.5
    assert list(campaign.result().x.values()) == pytest.approx(best, abs=0.002)


def test_penalty_values_count_as_failures():
    problem = Problem({"a": (0, 1), "b": (0, 1)}, ["y", "z"])
    with pytest.warns(UserWarning, match="1e\\+20"):
        campaign = run(problem, KS(), lambda x: [1e20] * 2 if x["b"] > 0.75 else bowls(x))
    assert campaign.result().converged
    assert campaign.result().x == pytest.approx({"a": 0.5, "b": 0.4}, abs=0.01)


def test_undeclared_noise_is_noticed():
    rng, problem = np.random.default_rng(0), Problem({"a": (0, 1), "b": (0, 1)}, ["y", "z"])
    result = run(problem, KS(), lambda x: rng.normal(bowls(x), 0.01), 24, 6).result()
    assert "noisy = true" in result.reason
    assert not result.evaluated


def test_the_front_holds_the_undominated_feasible_runs():
    goals = {"y": "minimize", "z": "maximize"}
    problem = Problem({"a": (0, 1), "b": (0, 1)}, goals, constraints={"c": Constraint(max=0.7)})
    campaign = run(problem, KS(), lambda x: [bowls(x)[0], -bowls(x)[1], x["a"]], 16)
    runs = [trial.values for trial in campaign.trials if trial.values["c"] <= 0.7]
    best = [v for v in runs if not any(w["y"] < v["y"] and w["z"] > v["z"] for w in runs)]
    front = campaign.result().front
    assert 2 < len(front) < len(runs) < len(campaign.trials)
    assert [point.values for point in front] == sorted(best, key=lambda values: values["y"])
    assert all(point.x["a"] == point.values["c"] for point in front)


def test_verify_tests_the_extremes_and_finds_a_hidden_one():
    problem = Problem({"a": (0, 1), "b": (0, 1)}, ["y", "z"])
    honest = run(problem, KS(), bowls).verify(bowls)
    assert honest.held
    assert "utopia of y" in str(honest)
    assert "disagreement value of z" in str(honest)

    def deeper(x):
        """The same near the compromise, but y falls further at its own end of the front."""
        return np.subtract(bowls(x), [0.1 * (x["a"] < 0.3), 0])

    assert not run(problem, KS(), bowls).verify(deeper).held
