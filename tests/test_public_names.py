"""The names that docs/api.md promises are the names that the packages export."""

import re
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import pytest

PROMISED = defaultdict(set)
for row in (Path(__file__).parents[1] / "docs" / "api.md").read_text().splitlines():
    if row.startswith("| `"):
        home, *names = re.findall(r"`([\w.]+)`", row)
        PROMISED[home].update(names)


@pytest.mark.parametrize("home", PROMISED)
def test_exports_are_the_promised_names(home):
    module = import_module(home)
    assert set(getattr(module, "__all__", PROMISED[home])) == PROMISED[home]
    assert all(getattr(module, name) for name in PROMISED[home])
