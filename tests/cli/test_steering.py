"""The commands that steer a campaign and ask it questions."""

import subprocess
import sys
from pathlib import Path

import pytest

STUDY = """budget = 12
seed = 0
objectives = ["cost"]
strategy = { kind = "random-search" }
constraints = { cost_cap = { max = 3 } }
formulas = { cost_cap = "cost" }
[variables]
a = [0, 1]
wood = { choices = ["oak", "1e3"] }
"""


def edit(old, new):
    Path("s.toml").write_text(Path("s.toml").read_text().replace(old, new))


@pytest.fixture
def study(asktell):
    Path("s.toml").write_text(STUDY)
    for trial in asktell("ask s.toml -n 10 --json"):
        cost = 4 * trial["x"]["a"] + (trial["x"]["wood"] == "oak")
        asktell(f"tell s.toml {trial['id']} cost={cost} sag={-cost}")


def test_an_edited_study_is_revised_and_an_earlier_sheet_is_still_told(asktell, study):
    asktell("ask s.toml -n 2 -o sheet.csv")
    edit("a = [0, 1]", "a = [0.5, 2]\nw = { min = 0, max = 1, size = 2 }")
    edit('["cost"]', '["cost", "sag"]')
    edit("budget = 12", "budget = 20")
    assert "`asktell revise STUDY`" in asktell("ask s.toml", status=2)
    assert "--earlier w=VALUE" in asktell("revise s.toml", status=2)
    printed = asktell("revise s.toml --earlier w=0,5")
    assert (
        "Variable 'a' was { min = 0.0, max = 1.0 } and is now { min = 0.5, max = 2.0 }." in printed
    )
    assert "The budget was 12 and is now 20." in printed
    assert "objective 'sag' was not given" in asktell("status s.toml")
    assert [r["trials"] for r in asktell("status s.toml --json")["revisions"]] == [12]
    assert asktell("revise s.toml --json")["changes"] == []

    header, *rows = Path("sheet.csv").read_text().splitlines()
    Path("sheet.csv").write_text("\n".join([header, *(row + "7" for row in rows)]))
    assert asktell("tell s.toml sheet.csv --json")["done"] == [10, 11]
    assert asktell("tell s.toml sheet.csv --json")["known"] == [10, 11]
    result = asktell("result s.toml --json")
    assert result["x"]["a"] >= 0.5
    assert (result["x"]["w"], result["values"]["sag"]) == ([0.5, 0.5], -result["values"]["cost"])
    edit("seed = 0", "seed = 1")
    assert "seed was 0 and is now 1" in asktell("revise s.toml", status=2)


def test_enqueue(asktell, study):
    assert "Give every variable" in asktell("enqueue s.toml a=0.5", status=2)
    assert "Did you mean 'wood'" in asktell("enqueue s.toml a=0.5 wod=oak", status=2)
    assert "For 'a'" in asktell("enqueue s.toml a=half wood=oak", status=2)
    x = {"a": 0.5, "wood": "1e3"}
    assert asktell("enqueue s.toml a=0.5 wood=1e3 --json") == {"x": x, "enqueued": 1}
    assert "1 point(s) of yours" in asktell("status s.toml")
    assert asktell("ask s.toml --json")[0]["x"] == x


def test_predict_and_sensitivity(asktell, study):
    prediction = asktell("predict s.toml a=0.6 wood=oak --json")
    assert prediction["values"] == pytest.approx({"cost": 3.4, "cost_cap": 3.4}, abs=0.01)
    assert (prediction["feasible"], asktell.stderr) == (0, "")
    assert "probability of 100%" in asktell("predict s.toml a=-0.5 wood=oak")
    assert "outside the runs in 'a'" in asktell.stderr
    shares = {"a": 16 / 19, "wood": 3 / 19}  # The terms' variances are 16 / 12 and 3 / 12.
    assert asktell("sensitivity s.toml --json")["cost"] == pytest.approx(shares, abs=0.01)
    assert asktell("sensitivity s.toml").splitlines()[1].split() == ["a", "0.84", "0.84"]


def test_telling_a_revised_campaign_loads_no_numpy(asktell, study):
    asktell("ask s.toml")
    edit("a = [0, 1]", "a = { value = 0.5 }\nb = [0, 1]")
    asktell("revise s.toml --earlier b=0")
    code = "import sys; from asktell.cli import main; sys.exit(main() or 'numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, "tell", "s.toml", "10", "cost=1"], check=True)
