"""examples/own_plugin, installed as its README says."""

import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from asktell.cli import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_plugin"

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(EXAMPLE)
    TestCompass = runpy.run_path(str(EXAMPLE / "test_compass.py"))["TestCompass"]


def test_a_study_finds_the_installed_kinds(tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(
        EXAMPLE, tmp_path / "example", ignore=shutil.ignore_patterns("*.campaign")
    )
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--quiet"]
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", tmp_path / "site", folder]
    subprocess.run(pip, check=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.chdir(folder)
    assert main(["run", "beam.toml", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["converged"]
    assert result["x"] == pytest.approx({"width": 2, "height": 2}, abs=0.055)
    assert [main([command, "beam.toml"]) for command in ("check", "verify")] == [0, 0]
