"""What a user gets from BOFiP, against optima that are known."""

import numpy as np
import pytest
from scipy.optimize import minimize

from asktell import (
    BOFiP,
    Campaign,
    Categorical,
    Constraint,
    InputError,
    Integer,
    Levels,
    Problem,
    Real,
)
from asktell.testbeds import many_variables
from asktell.testbeds.many_variables import ackley, branin, control, rosenbrock, rotated_blocks

CENTRE = np.array([0.31, -0.52, 0.07, 0.66, -0.2, 0.45])


def box(size=6, goal="minimize", **options):
    return Problem({"x": Real(-1, 1, size=size)}, {"y": goal}, **options)


def sphere(x):
    return float(np.sum((x["x"] - CENTRE) ** 2))


def solve(problem, simulate, budget, *, batch=1, seed=0, **options):
    campaign = Campaign(problem, BOFiP(**options), budget=budget, seed=seed)
    while trials := campaign.ask(batch):
        for trial in reversed(trials):
            campaign.tell(trial, simulate(trial.x))
    return campaign


@pytest.mark.parametrize(
    ("make", "most"), [(branin, 1e-3), (ackley, 2.5), (rotated_blocks, 1), (control, 1e-3)]
)
def test_twenty_runs_a_variable_come_close(make, most):
    bed = make(20, seed=11)
    result = solve(bed.problem, bed.simulate, 400).result()
    assert result.values["gap"] == bed.simulate(result.x) < most
    assert result.evaluated
    assert not result.converged


@pytest.mark.parametrize("digits", [17, 6])
def test_a_fully_coupled_objective_beats_scipys_l_bfgs_b(digits):
    bed, values = many_variables.full_rotation(20, seed=3), []

    def gap(x):
        values.append(bed.gap(x))
        return values[-1]

    minimize(gap, np.zeros(20), method="L-BFGS-B", options={"maxfun": 400})
    campaign = solve(bed.problem, lambda x: float(f"{bed.simulate(x) + 1:.{digits}g}"), 400)
    assert bed.simulate(campaign.result().x) < min(values[:400]) / 3


def test_a_separable_objective_is_searched_along_each_whole_range():
    """Each variable has a shallow well near the center, in which a descent would end."""

    def wells(x):
        return float(np.sum(np.minimum(x["x"] ** 2, 10 * (x["x"] - 0.75) ** 2 - 1)))

    assert solve(box(12), wells, 240).result().values["y"] < -11.9


@pytest.mark.parametrize(("factor", "offset"), [(1e-200, 0), (-1e200, 0), (1, 1e7)])
def test_any_scale_and_sign_of_output(factor, offset):
    problem = box(goal="minimize" if factor > 0 else "maximize")
    result = solve(problem, lambda x: factor * sphere(x) + offset, 400).result()
    assert result.converged
    assert result.evaluations < 400
    np.testing.assert_allclose(result.x["x"], CENTRE, atol=2e-3)
    assert result.values["y"] == factor * sphere(result.x) + offset


def test_every_kind_of_variable():
    variables = {
        "rate": Real(1e-8, 1, log=True),
        "free": Real(-np.inf, np.inf),
        "edge": (2, 3),
        "n": Integer(-40, 40),
        "many": Integer(0, 10**6),
        "size": Levels([1, 2, 50, 400]),
    }

    def simulate(x):
        reals = (np.log10(x["rate"]) + 6) ** 2 + (x["free"] - 37) ** 2 + x["edge"]
        return reals + (x["n"] - 13) ** 2 + (x["many"] / 1e5 - 7) ** 2 + abs(x["size"] - 45)

    result = solve(Problem(variables, ["y"]), simulate, 600).result()
    assert result.converged
    best = {"rate": 1e-6, "free": 37, "edge": 2, "n": 13, "many": 700_000, "size": 50}
    assert result.x == pytest.approx(best, rel=1e-3)


def test_integers_are_not_run_twice():
    problem = Problem({f"n{i}": Integer(0, 12) for i in range(6)}, ["y"])
    campaign = solve(problem, lambda x: sum((n - i) ** 2 for i, n in enumerate(x.values())), 300)
    assert list(campaign.result().x.values()) == [0, 1, 2, 3, 4, 5]
    assert campaign.result().converged
    assert len({tuple(trial.x.values()) for trial in campaign.trials}) == len(campaign.trials)


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_valley_is_not_taken_for_its_bottom(seed, monkeypatch):
    monkeypatch.setattr(many_variables, "_CONDITION", 1e8)
    bed = rotated_blocks(2, seed, block=2)
    result = solve(bed.problem, bed.simulate, 400, seed=seed).result()
    assert result.converged
    np.testing.assert_allclose(result.x["x"], bed.minimum, atol=1e-2)


def test_a_curved_valley_is_followed():
    bed = rosenbrock(2, seed=3)
    result = solve(bed.problem, bed.simulate, 800).result()
    assert result.converged
    np.testing.assert_allclose(result.x["x"], bed.minimum, atol=8e-3)


@pytest.mark.parametrize(
    ("problem", "simulate"),
    [
        (box(), lambda x: 1.0),
        (Problem({"x": Real(-np.inf, np.inf, size=2)}, ["y"]), lambda x: x["x"].sum()),
    ],
)
def test_no_claim_without_a_minimum_to_speak_of(problem, simulate):
    result = solve(problem, simulate, 250).result()
    assert (result.converged, result.evaluations) == (False, 250)


def test_a_tighter_tolerance_goes_on(tmp_path):
    def run(tolerance):
        strategy, path = BOFiP(tolerance=tolerance), tmp_path / "c.campaign"
        with Campaign(box(1), strategy, budget=200, seed=0, path=path) as campaign:
            before = campaign.result()
            for trial in campaign:
                campaign.tell(trial, np.cosh(trial.x["x"][0] - 0.3))
            return before, campaign.result()

    _, loose = run(0.1)
    reopened, tight = run(1e-4)
    assert (loose.converged, reopened.converged, tight.converged) == (True, False, True)
    assert tight.x["x"] == pytest.approx(0.3, abs=2e-4)


def named(blocks):
    return sorted(sorted(f"x[{j}]" for j in block) for block in blocks)


def test_coupled_variables_end_in_one_group():
    bed = rotated_blocks(9, seed=2, block=3)
    result = solve(bed.problem, bed.simulate, 1000).result()
    assert sorted(map(sorted, result.groups)) == named(bed.blocks)
    assert result.values["gap"] < 1e-8


def test_the_users_groups_are_kept_and_pay():
    bed = rotated_blocks(10, seed=4)
    told = solve(bed.problem, bed.simulate, 250, groups=named(bed.blocks)).result()
    assert sorted(map(sorted, told.groups)) == named(bed.blocks)
    alone = solve(bed.problem, bed.simulate, 250, group_size=1).result()
    assert len(alone.groups) == 10
    assert told.values["gap"] < alone.values["gap"] / 100


@pytest.mark.parametrize("declared", [True, False])
def test_the_answer_under_noise_is_not_the_luckiest_run(declared):
    rng = np.random.default_rng(0)
    campaign = solve(box(noisy=declared), lambda x: sphere(x) + rng.normal(0, 0.1), 400)
    result, luckiest = campaign.result(), min(campaign.trials, key=lambda t: t.values["y"])
    assert sphere(result.x) < 0.03
    assert result.values["y"] == pytest.approx(sphere(result.x), abs=0.1)
    assert luckiest.values["y"] < -0.15
    assert not result.converged
    assert ("noisy = true" in result.reason) != declared


@pytest.mark.parametrize("replicates", [1, 3])
def test_told_variances_and_replicates_count_as_noise(replicates):
    campaign = Campaign(box(), BOFiP(), budget=360, seed=0, replicates=replicates)
    for trial in campaign:
        value = sphere(trial.x) + np.random.default_rng(trial.seed).normal(0, 0.1)
        campaign.tell(trial, value, 0.01 if replicates == 1 else None)
    assert sphere(campaign.result().x) < 0.05
    assert "noise" in campaign.result().reason


@pytest.mark.filterwarnings("ignore:Runs that gave about")
@pytest.mark.parametrize("failure", [np.nan, 1e30, np.finfo(float).max])
def test_failure_regions_are_left_alone(failure):
    def simulate(x):  # all but a fortieth of the box fails
        return failure if (np.abs(x["x"] - CENTRE / 2) > 0.55).any() else sphere(x)

    campaign = solve(box(), simulate, 200)
    assert campaign.result().values["y"] < 1e-8
    assert np.mean([not simulate(trial.x) < 10 for trial in campaign.trials[100:]]) < 0.2


@pytest.mark.filterwarnings("ignore:Runs that gave about")
def test_a_penalty_that_looks_like_the_best_value_is_given_up():
    def simulate(x):
        return 1e10 if x["x"][1] > 0.001 else -sphere(x)

    result = solve(box(goal="maximize"), simulate, 150).result()
    np.testing.assert_allclose(result.x["x"], CENTRE, atol=1e-3)


@pytest.mark.parametrize(("workers", "budget", "share"), [(8, 500, 0.02), (64, 1400, 0.1)])
def test_workers_never_wait_and_never_oscillate(workers, budget, share):
    bed, rng = branin(20, seed=5), np.random.default_rng(0)
    campaign = Campaign(bed.problem, BOFiP(), budget=budget, seed=0)
    out = campaign.ask(workers)
    assert len(out) == workers
    for _ in range(budget - workers):
        trial = out.pop(rng.integers(workers // 2))  # one of the older half
        campaign.tell(trial, bed.simulate(trial.x))
        out += campaign.ask()
        assert len(out) == workers
    design = min(bed.simulate(trial.x) for trial in campaign.trials[:workers])
    assert campaign.result().values["gap"] < share * design


@pytest.mark.parametrize("batch", [1, 5])
def test_integers_beside_reals_cost_no_run_twice(batch):
    variables = {f"n{j}": Integer(0, 20) for j in range(3)} | {"a": (0, 20), "b": (0, 20)}

    def bowl(x):
        miss = np.subtract(list(x.values()), [11.8, 6.7, 3.6, 3.2, 14.4])
        return miss @ miss + 0.5 * miss[0] * miss[1]

    campaign = solve(Problem(variables, ["y"]), bowl, 250, batch=batch)
    points = [tuple(trial.x.values()) for trial in campaign.trials]
    assert len(points) == len(set(points))
    assert [campaign.result().x[f"n{j}"] for j in range(3)] == [12, 7, 4]


@pytest.mark.parametrize("factor", [1, 1e-200, 1e200])
def test_many_workers_move_jointly_along_a_valley_to_its_bound(factor):
    """Every variable is coupled to every other, so simultaneous replies overshoot sixfold."""

    def valley(x):
        miss = x["x"] - [*CENTRE[:5], 1.5]
        return factor * float(miss @ miss + 30 * miss.sum() ** 2)

    result = solve(box(), valley, 200, batch=8, group_size=1).result()
    np.testing.assert_allclose(result.x["x"], [*CENTRE[:5] + 15 / 151, 1], atol=1e-3)


@pytest.mark.filterwarnings("ignore:Runs that gave about")
@pytest.mark.parametrize("failure", [np.nan, 1e30])
def test_joint_moves_get_past_failures_and_leave_integers_to_their_players(failure):
    bed, rng = rotated_blocks(6, seed=1, block=3), np.random.default_rng(0)
    problem = Problem(bed.problem.variables | {"n": Integer(0, 9)}, ["y"])

    def simulate(x):
        return failure if rng.random() < 0.05 else bed.simulate(x) + (x["n"] - 4) ** 2

    result = solve(problem, simulate, 600, batch=8).result()
    assert result.x["n"] == 4
    assert result.values["y"] < 0.5


def test_trials_that_never_come_back_block_nothing():
    campaign = Campaign(box(), BOFiP(), budget=500, seed=0)
    for _ in range(500):
        (trial,) = campaign.ask()
        if trial.id not in (2, 9, 17, 30):
            campaign.tell(trial, sphere(trial.x))
        if trial.id > 100 and trial.id % 20 == 0 and campaign.result().values["y"] < 1e-8:
            return
    pytest.fail("The search stood still.")


def test_an_added_run_becomes_the_start():
    bed = ackley(20, seed=1)
    campaign = Campaign(bed.problem, BOFiP(), budget=100, seed=0)
    for trial in campaign:
        campaign.tell(trial, bed.simulate(trial.x))
        if trial.id == 20:
            campaign.add({"x": bed.minimum + 0.01}, bed.gap(bed.minimum + 0.01))
    assert np.median(np.abs(campaign.trials[-1].x["x"] - bed.minimum)) < 0.02


def test_the_published_game_stays_on_its_grid_and_learns():
    options = {"variant": "published", "levels": 21, "group_size": 2, "samples": 2}
    campaign = solve(box(), sphere, 600, forgetting=0.5, **options)
    points = np.array([trial.x["x"] for trial in campaign.trials])
    np.testing.assert_allclose(points * 10, np.rint(points * 10), atol=1e-9)
    result = campaign.result()
    first, second = points[0:8:2], points[1:8:2]  # the first reply's plays, by sampled opponents
    own = np.ptp(first, axis=0) > 0
    assert own.sum() == 2
    np.testing.assert_array_equal(first[:, own], second[:, own])
    assert [len(group) for group in result.groups] == [2, 2, 2]
    assert result.values["y"] < 0.03


@pytest.mark.parametrize(
    ("options", "problem", "words"),
    [
        ({"groups": "x"}, box(), "list of lists"),
        ({"groups": [["x[0]"]]}, box(), r"No group owns 'x\[1\]'"),
        ({"groups": [["x"], ["x[0]"]]}, box(), "More than one group"),
        ({"groups": [["z"]]}, box(), "Unknown variable 'z'"),
        ({"groups": [["x"]], "group_size": 2}, box(), "Remove one"),
        ({"samples": 3}, box(), "Only the published variant uses 'samples'"),
        ({"variant": "publishd"}, box(), "Did you mean 'published'"),
        ({"variant": "published", "forgetting": 2}, box(), "forgetting"),
        ({"variant": "published"}, box(noisy=True), "noisy"),
        ({"tolerance": 0}, box(), "tolerance"),
        ({}, Problem({"x": (0, 1)}, ["a", "b"]), "one objective, not 'a', 'b'"),
        (
            {"variant": "published"},
            box(constraints={"mass": Constraint(max=1)}),
            "'mass'.*Optimize",
        ),
        ({"variant": "published"}, Problem({"c": Categorical(["a", "b"])}, ["y"]), "choice: 'c'"),
    ],
)
def test_refusals_name_the_cause(options, problem, words):
    with pytest.raises(InputError, match=words):
        Campaign(problem, BOFiP(**options), budget=100)
