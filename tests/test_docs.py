"""The code of each page runs, in order, in an empty folder.

A `python` block is executed, and so are the `$ asktell` lines of a `console` block. A block that
opens with a comment holding a file name is saved under that name instead. The tutorial's answer is
also compared with the one that it prints, and with a search of a grid.
"""

import re
import runpy
import shlex
import subprocess
import sys
import tomllib
import types
from pathlib import Path

import numpy as np
import pytest

from asktell import Campaign, ks_solution
from asktell.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FILE_NAME = re.compile(r"(?:[#!*]|//) ([\w-]+\.\w+)\n")


def run_code(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := FILE_NAME.match(code):
            Path(named[1]).write_text(code[named.end() :], encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), vars(module))
        elif language == "console":
            for line in re.findall(r"^\$ asktell (.*)$", code, re.MULTILINE):
                assert not main(shlex.split(line, comments=True)), line


@pytest.mark.parametrize("page", [p for p in PAGES if p != TUTORIAL], ids=lambda page: page.name)
def test_code_runs(page, tmp_path, monkeypatch):
    run_code(page, tmp_path, monkeypatch)


@pytest.mark.needs("ngspice")
def test_the_tutorial_finds_the_answer_that_it_shows(tmp_path, monkeypatch):
    run_code(TUTORIAL, tmp_path, monkeypatch)
    with Campaign.open("snubber.campaign") as campaign:
        result = campaign.result()
    line = re.search(r"^x .*", TUTORIAL.read_text(encoding="utf-8"), re.MULTILINE)[0]
    shown = {name: float(value) for name, value in re.findall(r"(\w+)=(\S+)", line)}
    assert result.converged
    assert result.x == pytest.approx(shown, rel=0.05)

    # The grid has the ends of the front, which lie on the capacitance's bounds, and its middle.
    netlist, table = Path("snubber.cir").read_text(encoding="utf-8"), []
    for capacitance in (0.2, 1.4, 1.5, 1.6, 1.7, 1.8, 5):
        for resistance in np.geomspace(4, 32, 7):
            deck = netlist.replace("{{resistance}}", str(resistance))
            deck = deck.replace("{{capacitance}}", str(capacitance))
            log = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True)
            table.append([float(re.search(r"peak\s*=\s*(\S+)", log.stdout)[1]), capacitance])
    assert result.x["capacitance"] == pytest.approx(ks_solution(table).values[1], abs=0.1)


@pytest.mark.parametrize(
    "page",
    [*PAGES, ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("examples/*/README.md"))],
    ids=lambda page: page.parent.name + "-" + page.stem,
)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []


def test_the_citation_has_the_version_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert f"\nversion: {project['version']}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_figures_are_those_of_the_kept_results(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    documents = runpy.run_path(str(ROOT / "benchmarks" / "rendering.py"))["documents"]()
    for page, text in documents.items():
        assert page.read_text(encoding="utf-8") == text, "run `make figures ARGS=--page`"
