"""The page as a whole: in a browser, at size, with hostile text, and mid-campaign."""

import numpy as np
import pytest
from browsing import browser, opened  # noqa: F401
from toys import Compass, RandomSearch

from asktell import (
    BSP,
    CKS,
    MGDA,
    BOFiP,
    Campaign,
    Constraint,
    InputError,
    MinMax,
    NashFixedPoint,
    NashMixed,
    NashPE,
    Optimize,
    PrioritizedNash,
    Problem,
    Real,
)
from asktell.campaign.records import Outcome
from asktell.report import data, tables, write_report
from asktell.testbeds import p1

SCRIPT = "</script><script>alert(1)</script><!--"
NAMES = ["$\\frac{", "</td><b>&amp;", "long" * 50]


@pytest.fixture(autouse=True)
def few_checkpoints(monkeypatch):
    monkeypatch.setattr(data, "_CHECKPOINTS", 3)


def cells(page, column):
    return page.locator(f"#trials tbody td:nth-child({column})").all_inner_texts()


@pytest.mark.needs("chromium")
def test_names_and_messages_stay_text_and_the_table_sorts(browser, tmp_path):  # noqa: F811
    problem = Problem(dict.fromkeys(NAMES, (0, 1)), ["$y$"])
    campaign = Campaign(problem, RandomSearch(), budget=60, seed=0)
    for trial in campaign.ask(40)[:-1]:
        if trial.id % 5:
            campaign.tell(trial, {"$y$": (trial.id * 7) % 40 - 9.5, "<i>note": SCRIPT})
        else:
            campaign.fail(trial, f"step {trial.id}: {SCRIPT}\x00\x1b[31m")
    with opened(browser, write_report(campaign, tmp_path / "r.html")) as page:
        assert page.locator("#trials th").all_text_contents()[2:7] == ["$y$", *NAMES, "<i>note"]
        assert SCRIPT in page.inner_text("#failures")
        assert "8 of 39 runs failed, from 1 cause" in page.inner_text("#failures")
        assert page.locator("script").count() == 2
        assert page.locator("td b, th i").count() == 0
        values = sorted(t.values["$y$"] for t in campaign.trials if t.status == "done")
        for expected in (values, values[::-1]):
            page.click("#trials th:nth-child(3)")
            assert list(map(float, cells(page, 3))) == expected[:25]
        page.click("#next")
        assert cells(page, 3)[6:] == [""] * 9  # trials without a value come last
        page.fill("#trials input", "FAILED")
        assert cells(page, 1) == [str(i) for i in range(0, 40, 5)]


@pytest.mark.needs("chromium")
@pytest.mark.parametrize(("dim", "count"), [(10_000, 60), (2, 100_000)])
def test_a_large_campaign_gives_a_small_page(browser, tmp_path, dim, count):  # noqa: F811
    campaign = Campaign(Problem({"w": Real(0, 1, size=dim)}, ["y"]), RandomSearch(), budget=1)
    with campaign._transactions.batch() as batch:
        for i, x in enumerate(np.random.default_rng(0).random((count, dim))):
            ending = {"reason": f"code {i}"} if x[-1] > 0.8 else {"values": {"y": float(i)}}
            batch.add(x, Outcome(**ending, started=i + 1, ended=i + 8.5))
    path = write_report(campaign, tmp_path / "r.html")
    assert path.stat().st_size < 10e6  # it can be mailed
    with opened(browser, path) as page:
        assert page.evaluate("document.querySelectorAll('*').length") < 2000
        assert "up to 8 workers" in page.inner_text("#timeline")
        page.dblclick("#trials th:nth-child(1)")
        assert cells(page, 1)[0] == str(count - 1)


@pytest.mark.parametrize(
    ("strategy", "objectives"),
    [
        (NashPE(p1.PLAYERS), 2),
        (NashFixedPoint(p1.PLAYERS), 2),
        (NashMixed(p1.PLAYERS), 2),
        (CKS(), 2),
        (MinMax(["x1"], ["x2"]), 1),
        (Optimize(), 1),
        (BSP(["x1"], ["x2"]), 1),
        (BOFiP(), 1),
        (MGDA(), 2),
        (PrioritizedNash(["y1"], ["y2"]), 2),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_the_first_moments_of_a_campaign(tmp_path, caplog, strategy, objectives):
    campaign = Campaign(Problem(p1.BOUNDS, ["y1", "y2"][:objectives]), strategy, budget=99, seed=0)
    assert "No answer yet" in write_report(campaign, tmp_path / "r.html").read_text()
    (trial,) = campaign.ask()
    campaign.tell(trial, p1.simulate(trial.x))
    assert "Converged" not in write_report(campaign, tmp_path / "r.html").read_text()
    assert not caplog.records


def test_a_report_changes_nothing(tmp_path):
    plain, watched = (
        Campaign(p1.problem(), NashPE(p1.PLAYERS), budget=12, seed=0, path=tmp_path / name)
        for name in ("plain", "watched")
    )
    for campaign in (plain, watched):
        for trial in campaign:
            if trial.id == 9 and campaign is watched:
                before = watched.path.read_bytes()
                write_report(watched, tmp_path / "r.html")
                assert watched.path.read_bytes() == before
            campaign.tell(trial, p1.simulate(trial.x))
    assert list(watched.trials) == list(plain.trials)


@pytest.mark.parametrize("name", ["s.campaign", "missing/r.html"])
def test_a_bad_path_is_refused(tmp_path, name):
    path = tmp_path / "s.campaign"
    campaign = Campaign(Problem({"a": (0, 1)}, ["y"]), Compass(), budget=5, path=path)
    with pytest.raises(InputError, match="Cannot write"):
        write_report(campaign, tmp_path / name)
    assert Campaign.open(path).budget == 5


def test_the_top_says_who_sets_each_variable_and_explains_its_terms():
    variables = {"a": Real(0.1, 1, log=True), "w": Real(0, 1, size=2)}
    game = Problem(variables, ["f", "g"], constraints={"load": Constraint(max=2)})
    cases = [
        (game, NashPE({"f": ["a"], "g": ["w"]}), ["the player of f"] + ["the player of g"] * 2),
        (Problem(variables, ["f"]), MinMax(["a"], ["w"]), ["you"] + ["the worst case"] * 2),
    ]
    for problem, strategy, owners in cases:
        campaign = Campaign(problem, strategy, budget=60, seed=0)
        for trial in campaign.ask(8):
            a, (u, v) = trial.x.values()
            campaign.tell(trial, {"f": (a - u) ** 2, "g": (u - 1) ** 2 - v, "load": a + u + v})
        summary = tables.summarize(data.ReportData(campaign))
        assert [row[3] for row in summary.tables[0]] == ["set by", *owners]
        assert "0.1 to 1, logarithmic" in summary.tables[0][1][2]
        assert ("one more unit of room" in summary.terms) == (problem is game)
