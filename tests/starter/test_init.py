import json
from math import sin

import pytest

from asktell.cli import main


def needing(kind, program):
    return pytest.param(kind, marks=pytest.mark.needs(program))


def misfit(x):
    return {
        "misfit": sum((1 + i / 5) * (w - sin(5 * i / 5)) ** 2 for i, w in enumerate(x["height"]))
    }


def wing(x):
    span, chord, sweep = x.values()
    return {
        "drag": 10 + (span - 3) ** 2 + 2 * (chord - 1) ** 2 + sweep**2,
        "mass": 2 + span**2 / 4 + chord**2 / 2,
        "noise": 4 + (span - 2) ** 2 + 2 * (sweep - 0.5) ** 2,
        "stress": span - chord,
    }


def duopoly(x):
    a, b = x.values()
    return {"profit_a": (90 - a - b) * a, "profit_b": (80 - a - b) * b}


@pytest.mark.parametrize(
    "simulator",
    [
        "dakota",
        "nomad",
        needing("freefem", "FreeFem++"),
        needing("scilab", "scilab-cli"),
        needing("fortran", "gfortran"),
    ],
)
@pytest.mark.parametrize(
    ("strategy", "truth"), [("bofip", misfit), ("prioritized-nash", wing), ("nash-pe", duopoly)]
)
def test_every_language_computes_the_same(tmp_path, capsys, simulator, strategy, truth):
    assert main(["init", str(tmp_path), "--strategy", strategy, "--simulator", simulator]) == 0
    capsys.readouterr()
    assert main(["check", str(tmp_path / "study.toml"), "--json"]) == 0
    checked = json.loads(capsys.readouterr().out)
    assert checked["warnings"] == []
    assert checked["runs"][0]["values"] == pytest.approx(truth(checked["x"]), rel=1e-12)


def test_an_awkward_name_works(tmp_path, capsys):
    study = tmp_path / "new folder" / 'l\'aile "2" é.v1.toml'
    assert main(["init", str(study).removesuffix(".toml")]) == 0
    assert main(["check", str(study)]) == 0


@pytest.mark.parametrize("name", ["study.toml", "study_model.py", "study.campaign"])
def test_nothing_is_overwritten(tmp_path, capsys, name):
    (tmp_path / name).write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert f"{name} exists" in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_a_misspelt_kind_is_named(tmp_path, capsys):
    assert main(["init", str(tmp_path), "--strategy", "nashpe"]) == 2
    assert "Did you mean 'nash-pe'?" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
