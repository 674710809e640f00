"""A newcomer's slips, and a campaign that is tested without a simulator."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from asktell import Campaign
from asktell.cli import main

STUDY = """budget = 14
seed = 0
{top}
[variables]
a = {a}
b = [0, 1]
[objectives]
f = "minimize"
g = "minimize"
[strategy]
kind = "nash-pe"
{players}
"""


def write(a="[0, 1]", players='players = { f = ["a"], g = ["b"] }', top=""):
    Path("game.toml").write_text(STUDY.format(a=a, players=players, top=top))


def costs(a, b):
    return {"f": (a - b / 2) ** 2, "g": (b - 0.8) ** 2}


def fill(name, simulate=costs, rows=slice(None), noise=0.0):
    with open(name) as file:
        table = list(csv.DictReader(file))
    for row in table[rows]:
        rng = np.random.default_rng(int(row["seed"]))
        values = simulate(float(row["a"]), float(row["b"]))
        row |= {output: value + noise * rng.normal() for output, value in values.items()}
    with open(name, "w") as file:
        writer = csv.DictWriter(file, table[0])
        writer.writeheader()
        writer.writerows(table)
    return table


def solve(asktell, noise=0.0):
    write(top="noisy = true" if noise else "")
    while asktell("ask game.toml -n 7 -o runs.csv"):
        fill("runs.csv", noise=noise)
        asktell("tell game.toml runs.csv")


def trials():
    with Campaign.open("game.campaign") as campaign:
        return list(campaign.trials)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        ({"a": '["steel", "brass"]'}, '{ choices = ["a", "b"] } in a study file'),
        ({"a": '["0", "1"]'}, "min must be a number"),
        ({"a": "[1, 2, 4]"}, "{ levels = [1, 2, 5] }"),
        ({"a": "3"}, "{ value = 3 }"),
        ({"a": "{ low = 0, high = 1 }"}, "Write min and max"),
        ({"a": '{ min = 0, max = 3, type = "int" }'}, "integer = true"),
        ({"top": 'constraints = { h = "<= 5" }'}, "{ max = 1 } in a study file"),
        ({"top": "constraints = { f = { max = 1 } }"}, "put the constraint on a formula"),
        ({"players": ""}, 'players = { f = ["a"], ... }'),
        ({"players": 'players = { ann = ["a"], bob = ["b"] }'}, "named by their objective"),
    ],
)
def test_a_slip_in_the_study_is_shown_the_right_form(asktell, mistake, advice):
    write(**mistake)
    assert advice in asktell("check game.toml", status=2)


def test_slips_on_the_command_line(asktell):
    write()
    asktell("ask game -o runs.csv")
    assert "Give the study first" in asktell("tell runs.csv game.toml", status=2)
    assert "go on where it stopped" in asktell("resume game.toml", status=2)
    assert "no spaces around the =" in asktell("tell game 0 f = 1", status=2)
    asktell("tell game 0 f=1,5 g=2")
    assert "Trial 0 is done: f=1.5 g=2" in asktell.stderr
    asktell("pause game")
    assert not asktell("status game --json")["paused"]


def test_a_starter_is_found_by_its_folder_and_takes_a_choice(asktell):
    asktell("init tank/ --strategy optimize")
    study, model = Path("tank/study.toml"), Path("tank/study_model.py")
    more = 'alloy = { choices = ["mild steel", "cast iron"] }\n'
    more += "ribs = { min = 1, max = 9, integer = true }"
    study.write_text(study.read_text().replace("\n[variables]", f"\n[variables]\n{more}"))
    used = '"steel": len(x["alloy"]) * len(range(x["ribs"])) + 0 *'
    model.write_text(model.read_text().replace('"steel": ', used).replace("+ 4 *", "* 4 *"))
    checked = asktell("check tank --json")
    assert (
        checked["runs"][0]["values"]["steel"] == len(checked["x"]["alloy"]) * checked["x"]["ribs"]
    )


def test_an_answer_is_verified_by_hand_as_the_sheet_fills_up(asktell):
    solve(asktell)
    before = len(trials())
    assert "-o checks.csv" in asktell("verify game.toml", status=2)
    assert "Begin one" in asktell("verify game.toml runs.csv", status=2)
    assert "then: asktell verify game.toml c.csv" in asktell("verify game.toml -o c.csv", status=3)
    assert "exists" in asktell("verify game.toml -o c.csv", status=2)
    rows = fill("c.csv", rows=slice(2))
    assert f"needs {len(rows) - 2} more" in asktell("verify game.toml c.csv", status=3)
    asktell("verify game.toml -o lost.csv", status=3)
    assert [row["seed"] for row in fill("lost.csv")] == [row["seed"] for row in rows[2:]]
    fill("c.csv")
    for _ in range(2):
        verdict = asktell("verify game.toml c.csv --json")
        assert (verdict["held"], verdict["runs"]) == (True, len(rows))
    assert [trial.values for trial in trials()[before:]] == [
        costs(float(row["a"]), float(row["b"])) for row in rows
    ]
    assert asktell("status game.toml --json")["done"]


def test_runs_by_hand_refute_an_answer_and_a_wrong_sheet_changes_nothing(asktell, capsys):
    solve(asktell)
    before = len(trials())
    asktell("verify game.toml -o c.csv", status=3)
    rows = fill("c.csv", lambda a, b: costs(a - 0.3, b))
    text = Path("c.csv").read_text()
    Path("moved.csv").write_text(text.replace(f"{rows[-1]['seed']},{rows[-1]['a']}", "1,0.123"))
    Path("twice.csv").write_text(text + text.splitlines()[-1])
    assert "'a' is 0.123" in asktell("verify game.toml moved.csv", status=2)
    assert "another result" in asktell("verify game.toml twice.csv", status=2)
    asktell("tell game.toml c.csv", status=2)
    assert len(trials()) == before
    assert main(["verify", "game.toml", "c.csv", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["held"] is False
    fill("c.csv")
    assert "another result" in asktell("verify game.toml c.csv", status=2)


def test_under_noise_runs_by_hand_give_the_verdict_of_a_simulator(asktell, capsys):
    solve(asktell, noise=0.003)
    Path("copy.campaign").write_bytes(Path("game.campaign").read_bytes())

    def simulate(x, seed):
        rng = np.random.default_rng(seed)
        return {name: value + 0.003 * rng.normal() for name, value in costs(**x).items()}

    with Campaign.open("copy.campaign") as copy:
        expected = copy.verify(simulate)
    asktell("verify game.toml -o 0.csv", status=3)
    for k in range(10):
        fill(f"{k}.csv", noise=0.003)
        if main(["verify", "game.toml", f"{k}.csv", "-o", f"{k + 1}.csv"]) != 3:
            break
    assert k > 0
    assert capsys.readouterr().out.strip() == str(expected)


def test_a_run_by_hand_that_a_formula_fails_does_not_block_the_rest_of_its_sheet(asktell):
    solve(asktell)
    study = Path("game.toml")
    study.write_text(study.read_text() + '[formulas]\nroot = "sqrt(f + 1)"\n')
    asktell("revise game.toml")
    asktell("verify game.toml -o c.csv", status=3)
    fill("c.csv", lambda a, b: {"f": -2, "g": 0}, rows=slice(1, 2))
    for _ in range(2):
        asktell("verify game.toml c.csv", status=3)
    assert [trial.status for trial in trials()].count("failed") == 1


def test_a_run_by_hand_can_be_redone_after_a_failure_and_corrected_after_a_slip(asktell):
    solve(asktell)
    asktell("verify game.toml -o c.csv", status=3)
    rows = fill("c.csv", lambda a, b: {"f": np.nan, "g": np.nan}, rows=slice(1, 2))
    fill("c.csv", lambda a, b: costs(a - 0.3, b), rows=slice(1))
    asktell("verify game.toml c.csv", status=3)
    fill("c.csv", rows=slice(2))
    slip = len(trials()) - 2
    assert f"tell STUDY {slip} --withdraw" in asktell("verify game.toml c.csv", status=2)
    asktell(f"tell game.toml {slip} --withdraw")
    asktell("verify game.toml c.csv", status=3)
    assert f"needs {len(rows) - 2} run" in asktell("verify game.toml -o rest.csv", status=3)
    fill("c.csv")
    header, *lines = Path("c.csv").read_text().split()
    Path("marked.csv").write_text(f"{header},status\n{lines[-1]},failed\n")
    assert "Clear one of them" in asktell("verify game.toml marked.csv", status=2)
    assert asktell("verify game.toml c.csv --json")["held"]
