import math

import numpy as np
import pytest
from scipy.stats import special_ortho_group

from asktell import MGDA, Campaign, Constraint, InputError, Integer, Problem, Real
from asktell.testbeds import fonseca_fleming, tc4

PLANE = Problem({"x": Real(-4, 4, size=2)}, ["f", "g"])


def descend(problem, simulate, start=None, budget=400, **options):
    strategy = MGDA(start=None if start is None else {"x": start}, **options)
    campaign = Campaign(problem, strategy, budget=budget, seed=0)
    while trials := campaign.ask(100):
        for trial in reversed(trials):
            campaign.tell(trial, simulate(trial.x["x"]))
    return campaign.result()


def two_bowls(x):
    return [np.sum((x - 1) ** 2), np.sum((x + 1) ** 2)]


def distance_to_segment(x, a, b):
    share = np.clip((x - a) @ (b - a) / np.sum((b - a) ** 2), 0, 1)
    return np.abs(x - a - share * (b - a)).max()


def off_the_diagonal(result, reach=1.0):
    return distance_to_segment(result.x["x"], np.full(2, -reach), np.full(2, reach))


@pytest.mark.parametrize("start", [[1, -0.5], [2, 2.5], [4, -4]])
@pytest.mark.parametrize("digits", [17, 6])
def test_the_fonseca_fleming_set_is_reached_even_from_its_plateau(start, digits):
    def simulate(x):
        return [float(f"{y:.{digits}g}") for y in fonseca_fleming.classical(*x)]

    result = descend(PLANE, simulate, start)
    assert result.converged
    assert off_the_diagonal(result, math.sqrt(0.5)) < 2e-3
    assert np.all(np.less_equal(list(result.values.values()), simulate(start)))


def test_the_weights_cancel_the_true_gradients():
    result = descend(PLANE, two_bowls, [2.5, -2])
    f, g = (result.weights[name] / result.scales[name] for name in "fg")
    assert f * (result.x["x"] - 1) + g * (result.x["x"] + 1) == pytest.approx([0, 0], abs=1e-5)
    assert sum(result.weights.values()) == pytest.approx(1)
    assert result.path[0].x["x"].tolist() == [2.5, -2]
    assert np.all(np.diff([list(point.values.values()) for point in result.path], axis=0) < 1e-12)
    assert result.stationarity < 1e-5 < descend(PLANE, two_bowls, [2.5, -2], 16).stationarity


def test_scale_sign_rotation_and_conditioning_do_not_matter():
    rng = np.random.default_rng(3)
    turn, (a, b) = special_ortho_group.rvs(5, random_state=rng), rng.normal(size=(2, 5))
    form = turn * np.logspace(0, 4, 5) @ turn.T
    problem = Problem({"x": Real(-4, 4, size=5)}, {"f": "minimize", "g": "maximize"})
    result = descend(
        problem, lambda x: [1e12 * (x - a) @ form @ (x - a), -1e-12 * (x - b) @ form @ (x - b)]
    )
    assert result.converged
    assert distance_to_segment(result.x["x"], a, b) < 1e-3


@pytest.mark.parametrize("start", [None, [-30, 20, 5, 1]])
def test_an_equality_is_reached_from_where_it_has_no_slope_and_from_afar(start):
    problem = Problem(
        {"x": Real(-math.inf, math.inf, size=4)}, ["f1"], constraints=tc4.problem().constraints
    )
    result = descend(problem, lambda x: tc4.simulate(dict(zip(tc4.START, x, strict=True))), start)
    assert result.converged
    assert result.x["x"] == pytest.approx([1, 0, 0, 0], abs=1e-4)


def test_a_linear_program_ends_on_its_vertex():
    problem = Problem({"x": Real(0, 1, size=3)}, ["f"], constraints={"c": Constraint(min=1.5)})
    result = descend(problem, lambda x: [x @ [1, 2, 3], x.sum()], [0.1, 0.2, 0.9])
    assert result.converged
    assert result.x["x"].tolist() == [1, pytest.approx(0.5), 0]


def test_only_the_named_objectives_count():
    result = descend(PLANE, two_bowls, objectives=["g"])
    assert result.x["x"] == pytest.approx([-1, -1], abs=1e-3)
    assert result.weights == {"g": 1}


@pytest.mark.parametrize(("noise", "converged"), [(1e-2, True), (3, False)])
def test_the_claim_depends_on_the_noise(noise, converged):
    rng, problem = np.random.default_rng(0), Problem(PLANE.variables, ["f", "g"], noisy=True)
    result = descend(problem, lambda x: two_bowls(x) + rng.normal(0, noise, 2), [3, -2])
    assert result.converged == converged
    assert off_the_diagonal(result) < 0.08 or not converged


def test_a_failure_region_in_the_way_is_got_around():
    result = descend(
        PLANE, lambda x: [math.nan] * 2 if x[0] - x[1] < 4 and x[0] > 1.2 else two_bowls(x), [3, -3]
    )
    assert result.converged
    assert off_the_diagonal(result) < 1e-3


@pytest.mark.parametrize("start", [None, [0, 0]])
def test_a_start_that_fails_is_soon_left(start):
    failures = []

    def simulate(x):
        if np.abs(x).max() < 0.5:
            failures.append(x)
            return [math.nan] * 2
        return two_bowls(x - 2.5)

    result = descend(PLANE, simulate, start)
    assert result.converged
    assert "started again" in result.reason
    assert len(failures) <= (2 if start is None else 13)


@pytest.mark.parametrize(
    ("bound", "simulate", "words"),
    [
        (2, lambda x: [x[0], 1 + x @ x], "meets the constraints"),
        (2, lambda x: [7.0, 0.0], "no slope"),
        (math.inf, lambda x: [x[0], x[1]], "without end"),
    ],
)
def test_a_problem_without_an_answer_is_named(bound, simulate, words):
    problem = Problem(
        {"x": Real(-bound, bound, size=2)}, ["f"], constraints={"c": Constraint(max=0)}
    )
    result = descend(problem, simulate, budget=900)
    assert not result.converged
    assert words in result.reason


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (PLANE, {"objectives": ["ff"]}, "Did you mean 'f'"),
        (PLANE, {"start": {"x": [0, 9]}}, r"start: 'x\[1\]' cannot be 9"),
        (PLANE, {"start": {"x[0]": 0}}, r"no value for 'x\[1\]'"),
        (PLANE, {"start": {"x": ["0", 1]}}, "must be a number"),
        (PLANE, {"stencil_width": 2}, "fraction of each range"),
        (Problem({"n": Integer(1, 5)}, ["f"]), {}, "integers or levels: 'n'"),
    ],
)
def test_mistakes_are_named(problem, options, words):
    with pytest.raises(InputError, match=words):
        Campaign(problem, MGDA(**options), budget=50)
