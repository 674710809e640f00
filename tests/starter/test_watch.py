import json
from types import SimpleNamespace

import pytest

from asktell import BOFiP, Campaign, Problem, Trial
from asktell.cli import main, watch


@pytest.fixture
def campaign(tmp_path, monkeypatch):
    """One that gets all its results while the watcher sleeps for the second time."""
    problem = Problem({"a": (0, 1)}, ["y"])
    campaign = Campaign(problem, BOFiP(), budget=8, seed=0, path=tmp_path / "s.campaign")
    first, second, _ = campaign.ask(3)
    campaign.tell(first, 0.25)
    campaign.fail(second, "no [bold]licence\x1b[2J")
    naps = iter([False, True])

    def sleep(seconds):
        while next(naps, True) and not campaign.done:
            for trial in campaign.pending or campaign.ask():
                campaign.tell(trial, 1.0)

    clock = {name: getattr(watch.time, name) for name in ("time", "monotonic", "strftime")}
    monkeypatch.setattr(watch, "time", SimpleNamespace(sleep=sleep, **clock))
    return campaign


def test_it_shows_each_change_once_and_ends_with_the_campaign(campaign, capsys):
    assert main(["status", str(campaign.path), "--watch"]) == 0
    during, after = capsys.readouterr().out.strip().split("\n\n")
    for words in ("2 of 8 ended", "y=0.25 (run)", "trial 2, out for", "time left  about"):
        assert words in during
    assert "trial 1: no [bold]licence?[2J" in during
    assert "100%" in after


def test_a_terminal_is_redrawn_with_no_markup(campaign, capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    assert main(["status", str(campaign.path), "--watch"]) == 0
    assert "no [bold]licence" in capsys.readouterr().out


def test_json_is_a_line_for_each_change(campaign, capsys):
    assert main(["status", str(campaign.path), "--watch", "--json"]) == 0
    looks = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [(look["evaluations"], look["done"]) for look in looks] == [(2, False), (8, True)]
    assert looks[0]["result"]["values"] == {"y": 0.25}


def test_time_left_counts_workers_and_ignores_a_pause():
    starts = [start for start in (0, 100, 200, 1e6, 1e6 + 100) for _ in range(4)]
    trials = [Trial(id=0, x={}, seed=1, status="done", asked=t, ended=t + 100) for t in starts]
    status = SimpleNamespace(done=False, pending=(), budget=60, evaluations=20)
    assert watch.time_left(status, trials) == pytest.approx(40 * 100 / 4)
    assert watch.time_left(status, []) is None
