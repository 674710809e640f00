"""Drivers as Dakota's and NOMAD's manuals have them written."""

from contextlib import suppress

import pytest
from asktell.adapters import Dakota, Nomad, SimulatorError
from asktell.adapters.dakota import _parse
from driver.support import once
from hypothesis import given, settings
from hypothesis import strategies as st

from asktell import Constraint, InputError, Integer, Problem

PROBLEM = Problem({"a": (0, 1), "n": Integer(0, 9)}, ["f"], constraints={"g": Constraint(max=0)})


def run(adapter, folder, script, **options):
    (folder / "driver.sh").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "driver.sh").chmod(0o755)
    simulator = adapter("driver.sh", base=folder, **options)
    return once(simulator, folder, {"a": 1 / 3, "n": 4}, problem=PROBLEM)


def test_dakotas_parameters_file(tmp_path):
    script = 'awk \'$2 == "a" || $2 == "n" {print $1}\' "$1" > "$2"'
    outcome = run(Dakota, tmp_path, script, analysis_components=["mesh.exo"])
    assert outcome.values == {"f": 1 / 3, "g": 4}
    assert [line.strip() for line in (tmp_path / "run/params.in").read_text().splitlines()] == [
        *("2 variables", "3.3333333333333331e-01 a", "4 n"),
        *("2 functions", "1 ASV_1:f", "1 ASV_2:g"),
        *("1 derivative_variables", "1 DVV_1:a"),
        *("1 analysis_components", "mesh.exo AC_1:driver.sh"),
        *("1 eval_id", "0 metadata"),
    ]


def test_dakotas_aprepro_format(tmp_path):
    run(Dakota, tmp_path, "", aprepro=True)
    words = " ".join((tmp_path / "run/params.in").read_text().split())
    assert words.startswith(
        "{ DAKOTA_VARS = 2 } { a = 3.3333333333333331e-01 } { n = 4 } { DAKOTA_FNS"
    )
    assert words.endswith("{ DAKOTA_EVAL_ID = 1 } { DAKOTA_METADATA = 0 }")


@pytest.mark.parametrize(
    "results",
    ["1.5 -2", "1.5D+00 f\n-2 g", "1.5 1st\n-2 y[0]", "1.5\nobj_fn -2\n[ 1 2 ]\n[[1 0\n0 1]]"],
)
def test_dakotas_results(tmp_path, results):
    assert run(Dakota, tmp_path, f'echo "{results}" > $2').values == {"f": 1.5, "g": -2}


@pytest.mark.parametrize(
    ("results", "words"),
    [
        ("FAIL", "reported a failure"),
        ("  Failed to mesh", "Failed to mesh"),
        ("1.5 f", "1 value(s)"),
        ("1 2 3", "3 value(s)"),
        ("f 1.5\ng 2", "stands where a number should"),
        ("1 g\n2 f", "in the place of 'f'"),
        ("1 f\nnan g", "g = nan"),
        ("1 f\n**** g", "overflowed"),
    ],
)
def test_dakotas_failures(tmp_path, results, words):
    assert words in run(Dakota, tmp_path, f'echo "{results}" > $2').reason


@settings(max_examples=200)
@given(st.text("fgail1.e-*[] \n", max_size=12))
def test_fuzz_dakotas_results(text):
    with suppress(InputError, SimulatorError):
        assert list(_parse(text, ["f", "g"])) == ["f", "g"]


def test_nomad(tmp_path):
    assert run(Nomad, tmp_path, 'cat "$1"').values == {"f": 1 / 3, "g": 4}
    assert (tmp_path / "run/x.txt").read_text() == "0.3333333333333333 4\n"
    outcome = run(Nomad, tmp_path, "echo 1 2; echo 3", order=["g", "count", "f"])
    assert outcome.values == {"f": 3, "g": 1, "count": 2}
    with pytest.raises(InputError, match="order lacks 'g'"):
        run(Nomad, tmp_path, "", order=["f"])


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo 1 2; exit 1", "status 1"),
        ("echo 1", "1 value(s)"),
        ("echo step 1 2", "'step' is not a number"),
        ("echo 1e+20 1e+20", "mark of failure"),
    ],
)
def test_nomads_failures(tmp_path, script, words):
    assert words in run(Nomad, tmp_path, script).reason
