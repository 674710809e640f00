"""Each kind of result on a problem with a closed form: its figures, and its page in a browser."""

from dataclasses import dataclass

import numpy as np
import pytest
from browsing import browser, opened, texts  # noqa: F401
from toys import RandomSearch

from asktell import (
    KS,
    Campaign,
    Categorical,
    Constraint,
    Fixed,
    Levels,
    MinMax,
    NashMixed,
    NashPE,
    Optimize,
    Problem,
    Real,
)
from asktell.report import data, figures, write_report
from asktell.report.data import ReportData
from asktell.report.tables import summarize
from asktell.strategies.nash.result import NashResult

ALLOYS = ["$5 or $6", "<b>tin</b>", "_lead"]


@pytest.fixture(autouse=True)
def few_checkpoints(monkeypatch):
    monkeypatch.setattr(data, "_CHECKPOINTS", 3)


def filled(problem, strategy, simulate, count):
    """A campaign whose runs are spread over the domain, which is quicker than a search."""
    campaign = Campaign(problem, strategy, budget=200, seed=0)
    for x in map(problem.point, problem.domain.sample(count, np.random.default_rng(0))):
        campaign.add(x, simulate(x))
    return campaign


def line(axes, words):
    (found,) = (each for each in axes.lines if each.get_label() == words)
    xy = found.get_xydata()
    return xy[~np.isnan(xy).any(axis=1)].T


def plate():
    problem = Problem(
        {
            "alloy": Categorical(ALLOYS),
            "depth": Real(10, 80, step=2.5, unit="$mm$"),
            "gauge": Levels([1, 2.2, 4.7, 10], log=True),
            "load": Fixed(6000, unit="N"),
            "tone": Real(1e9, 1e9 + 10, unit="Hz"),
        },
        ["cost"],
        formulas={"room": "depth * gauge"},
        constraints={"room": Constraint(max=400), "sag": Constraint(max=4)},
    )

    def simulate(x):
        cost = 2 - ALLOYS.index(x["alloy"]) % 2 + x["depth"] / 40 + np.log(x["gauge"] / 4) ** 2
        return {"cost": cost + (x["tone"] - 1e9 - 4) ** 2 / 30, "sag": 7 - x["depth"] / 10}

    return filled(problem, Optimize(), simulate, 40)


def blend():
    problem = Problem(
        {"share": Real(0, 1, size=3)},
        ["loss"],
        formulas={"total": "sum(share)"},
        constraints={"total": Constraint(equals=1)},
    )
    return filled(problem, Optimize(), lambda x: np.sum((x["share"] - [0.2, 0.3, 0.5]) ** 2), 16)


def bracket():
    problem = Problem({"size": Real(0, 2, unit="m"), "load": (-1, 1), "wind": (0, 1)}, ["stress"])

    def simulate(x):
        return (x["size"] - 1 - x["load"]) ** 2 + x["wind"]

    return filled(problem, MinMax(["size"], ["load", "wind"]), simulate, 24)


def towns(count):
    places = np.exp(2j * np.pi * np.arange(count) / count)
    problem = Problem({"a": (-1, 1), "b": (-1, 1)}, [f"${k}$" for k in range(count)])
    return filled(problem, KS(), lambda x: np.abs(x["a"] + 1j * x["b"] - places) ** 2, 24)


def pennies():
    """The first player wins on a match, and three times as much on heads."""
    sides = Categorical(["$heads$", "tails"])
    problem = Problem({"mine": sides, "yours": sides}, {"p": "maximize", "q": "minimize"})
    campaign = Campaign(problem, NashMixed({"p": ["mine"], "q": ["yours"]}), budget=9, seed=0)
    campaign.run(lambda x: [(x["mine"] == x["yours"]) * (1 + 2 * (x["mine"] != "tails"))] * 2)
    return campaign


def capped():
    """Two firms share a capacity. The first is also bound by a limit on the second's output."""
    problem = Problem(
        {"a": (0, 60), "b": (0, 60)},
        {"p": "maximize", "q": "maximize"},
        constraints={"total": Constraint(max=50), "own": Constraint(max=30)},
    )
    options = {"own_constraints": {"p": ["own"]}, "max_regret": {"p": 5, "q": 5}}

    def simulate(x):
        a, b = x["a"], x["b"]
        return [(90 - a - b) * a, (80 - a - b) * b, a + b, b]

    return filled(problem, NashPE({"p": ["a"], "q": ["b"]}, **options), simulate, 20)


def revised():
    before = Problem({"a": (0, 1), "b": (0, 1), "kind": Categorical(["x", "y", "z"])}, ["f"])
    campaign = filled(before, RandomSearch(), lambda x: 2 * x["a"] + x["b"], 30)
    campaign.fail(campaign.ask()[0], "diverged")
    after = {"a": (0.5, 1.5), "b": (0, 1), "kind": Categorical(["x", "z"])}
    campaign.revise(Problem(after, ["f"]))
    campaign.add({"a": 1.5, "b": 0.5, "kind": "z"}, 3.5)
    return campaign


KINDS = {
    "capped": capped,
    "pennies": pennies,
    "revised": revised,
    "plate": plate,
    "blend": blend,
    "bracket": bracket,
    "two_towns": lambda: towns(2),
    "five_towns": lambda: towns(5),
}


@pytest.mark.needs("chromium")
@pytest.mark.parametrize("name", KINDS)
def test_the_page_in_a_browser(browser, tmp_path, name):  # noqa: F811
    with opened(browser, write_report(KINDS[name](), tmp_path / "r.html")) as page:
        assert page.locator("img").count() >= 4
        if name == "revised":
            assert "1.5" in page.inner_text("#revisions")
            assert "done, added, outside" in page.inner_text("#trials")
        if name == "plate":
            assert {*ALLOYS, "depth ($mm$)", "4.7"} <= set(texts(page, "#slices img"))
            answer = page.inner_text("#answer")
            assert "<b>tin</b>" in answer
            assert "6000 N\tfixed" in answer
            assert "10 to 80 in steps of 2.5" in answer
            assert "depth * gauge" in answer
            assert set(page.locator("#trials td:nth-child(6)").all_inner_texts()) == set(ALLOYS)
            assert len(set(page.locator("#trials td:nth-child(9)").all_inner_texts())) == 25


def test_only_feasible_runs_are_records_and_only_feasible_moves_are_drawn():
    campaign = plate()
    drawn = figures(campaign)
    best = min(t.values["cost"] for t in campaign.trials if t.x["depth"] >= 30)
    assert line(drawn["best"].axes[0], "best so far")[1][-1] == best
    depth, _ = line(drawn["slices"].axes[1], "model")
    assert depth.min() >= 30
    assert depth.max() * campaign.result().x["gauge"] <= 400


def test_slices_keep_an_equality():
    campaign = blend()
    share, loss = line(figures(campaign)["slices"].axes[0], "model")
    rest = (campaign.result().x["share"][1:] - [0.3, 0.5]) @ [1, -1]
    inside = share < 0.6
    expected = 1.5 * (share - 0.2) ** 2 + rest**2 / 2
    assert inside.sum() > 50
    assert loss[inside] == pytest.approx(expected[inside], abs=0.005)


def test_worst_cases_against_the_scenario_and_the_design():
    campaign = bracket()
    drawn, size = figures(campaign), campaign.result().x["size"]
    load, stress = line(drawn["scenarios"].axes[0], "model")
    assert stress == pytest.approx((size - 1 - load) ** 2 + 1, abs=0.02)
    size, worst = line(drawn["designs"].axes[0], "worst case")
    assert worst == pytest.approx((np.abs(size - 1) + 1) ** 2 + 1, abs=0.02)


def test_the_front_is_that_of_the_runs():
    campaign = towns(2)
    costs = campaign.to_arrays().values
    front = [c.tolist() for c in costs if not any((d <= c).all() and (d < c).any() for d in costs)]
    (axes,) = figures(campaign)["front"].axes
    assert sorted(line(axes, "front, run").T.tolist()) == sorted(front)
    assert np.sqrt(line(axes, "front, predicted").clip(0)).sum(axis=0) == pytest.approx(2, abs=0.15)
    assert line(axes, "compromise").ravel() == pytest.approx([1, 1], abs=0.1)


def test_a_player_deviates_only_within_the_constraints_that_bind_it():
    campaign = capped()
    drawn, result = figures(campaign), campaign.result()
    assert (result.x["a"], result.x["b"]) == pytest.approx((30, 20), abs=0.6)
    for axes, most in zip(drawn["costs"].axes, (30, 20), strict=True):
        assert line(axes, "model")[0].max() == pytest.approx(most, abs=0.7)
    a, b = line(drawn["replies"].axes[0], "best reply for q")
    assert b == pytest.approx(np.minimum((80 - a) / 2, 50 - a), abs=0.3)
    assert line(drawn["replies"].axes[0], "best reply for p")[1].max() == pytest.approx(30, abs=1.1)
    assert drawn["regrets"].axes[1].patches[1].get_width() == result.regret_bound["q"]


def test_mixtures():
    for axes in figures(pennies())["mixtures"].axes:
        assert dict(line(axes, "actions").T) == pytest.approx({0: 0.25, 1: 0.75}, abs=0.01)


def test_sensitivities_and_runs_spent_after_a_revision():
    drawn = figures(revised())
    widths = [bar.get_width() for bar in drawn["sensitivity"].axes[0].patches]
    assert widths == pytest.approx([0.8, 0.2, 0], abs=0.02)
    assert drawn["estimate"].axes[0].lines[0].get_xdata()[-1] == 32


def test_a_run_that_the_others_contradict_is_named(tmp_path):
    campaign = filled(
        Problem({"a": (0, 1)}, ["y"]), RandomSearch(), lambda x: np.sin(3 * x["a"]), 20
    )
    campaign.add({"a": 0.4321}, 9.6)
    section = write_report(campaign, tmp_path / "r.html").read_text().split('id="models"')[1]
    assert "rial 20" in section.partition("</p>")[0]
    assert "withdraw" in section.partition("</p>")[0]


@dataclass(frozen=True)
class OwnGame(RandomSearch):
    players: dict | None = None

    def result(self, situation):
        return NashResult(**vars(super().result(situation)))


@pytest.mark.parametrize(
    ("strategy", "names"),
    [
        (RandomSearch(), {"slices"}),
        (OwnGame(), {"slices"}),
        (OwnGame(players={"p": ["a"], "q": ["b"]}), {"costs", "replies"}),
    ],
)
def test_a_users_strategy_gets_the_figures_of_its_result(strategy, names):
    problem = Problem({"a": (0, 1), "b": (0, 1)}, ["p", "q"])
    campaign = filled(problem, strategy, lambda x: [x["a"] * x["b"], x["b"]], 10)
    assert set(figures(campaign)) >= names | {"estimate", "models", "sensitivity"}


@dataclass(frozen=True)
class OwnOptions(RandomSearch):
    players: dict | None = None
    minimizer: bool = False


@pytest.mark.parametrize("strategy", [OwnOptions(players={"p": 3}), OwnOptions(minimizer=True)])
def test_a_users_options_may_have_the_names_of_built_in_ones(strategy):
    campaign = filled(Problem({"a": (0, 1)}, ["p"]), strategy, lambda x: [x["a"]], 4)
    assert "set by" not in summarize(ReportData(campaign)).tables[0][0]
