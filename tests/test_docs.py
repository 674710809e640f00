"""The code of each page runs, in order, in an empty folder.

A `python` block is executed, and so are the `$ asktell` lines of a `console` block. A block that
opens with a comment holding a file name is saved under that name instead.
"""

import re
import runpy
import shlex
import sys
import types
from pathlib import Path

import pytest

from asktell.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FILE_NAME = re.compile(r"(?:#|//|!) ([\w-]+\.\w+)\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_runs(page, tmp_path, monkeypatch):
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


@pytest.mark.parametrize(
    "page",
    PAGES + sorted(ROOT.glob("examples/*/README.md")),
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


def test_the_figures_are_those_of_the_kept_results():
    documents = runpy.run_path(str(ROOT / "benchmarks" / "rendering.py"))["documents"]()
    for page, text in documents.items():
        assert page.read_text(encoding="utf-8") == text, "run `make figures ARGS=--page`"
