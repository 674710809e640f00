"""docs/api.md pins the public surface: names, arguments, defaults, members and flags.

`python tests/test_public_surface.py` prints the listing that the page should hold. A line that a
release has had may gain optional arguments, and never lose anything.
"""

import dataclasses
import inspect
import re
import textwrap
from argparse import ArgumentParser
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import pytest

from asktell.cli import COMMANDS

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
PROMISED = defaultdict(list)
for row in re.findall(r"^\| `asktell.*", PAGE, re.MULTILINE):
    home, *names = re.findall(r"`([\w.]+)`", row)
    PROMISED[home] += names

#: Records that calls return, and that nobody needs to import or to construct.
RETURNED = {
    "Campaign.status()": "campaign.status.Status",
    "Campaign.to_arrays()": "campaign.arrays.TrialArrays",
    "Campaign.verify()": "campaign.verification.verdict.Verification",
    "each of its checks": "campaign.verification.verdict.Check",
    "NashPE, NashSUR": "strategies.nash.result.NashResult",
    "each of its equilibria": "strategies.nash.result.Equilibrium",
    "NashFixedPoint": "strategies.nash.fixed_point.FixedPointResult",
    "KS, CKS": "strategies.bargaining.answer.BargainingResult",
    "BSP": "strategies.bsp.result.SaddleResult",
    "BOFiP": "strategies.bofip.strategy.BOFiPResult",
    "PrioritizedNash": "strategies.prioritized.result.PrioritizedResult",
    "each point of its path": "strategies.prioritized.result.PathPoint",
    "MGDA": "strategies.prioritized.mgda.MGDAResult",
    "each iterate of its path": "strategies.prioritized.mgda.Iterate",
}
#: Classes that users are handed and do not construct.
GIVEN = {"Trial", "Study", "Run", "Situation", "History"}
#: Members that the package's own modules share, and that carry no promise.
INTERNAL = {
    "BSP": "view",
    "History": "rows spread withdrawn",
    "Levels": "min max",
    "Problem": "costs describe signs",
    "Run": "abandoned key shared",
    "Simulator": "external keep",
    "Strategy": "options",
    "Study": "campaign_path executor tables",
}


class _Elided:
    def __repr__(self):
        return "..."


def arguments(function):
    kept = [
        p.replace(annotation=p.empty, default=p.default if _is_plain(p.default) else _Elided())
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]
    return str(inspect.Signature(kept))


def _is_plain(default):
    return default is inspect.Parameter.empty or "<" not in repr(default)


def fields(record):
    return [field.name for field in dataclasses.fields(record)]


def members(cls, promised):
    """Without those that a promised base class or a constructor's argument already shows."""
    bases = [base for base in cls.__mro__[1:] if base in promised or "asktell" not in repr(base)]
    shown = {name for base in bases for name in dir(base)}
    given = cls.__name__ in GIVEN
    shown |= set() if given else set(inspect.signature(cls).parameters)
    shown |= set(INTERNAL.get(cls.__name__, "").split())
    for name in dict.fromkeys((fields(cls) if given else []) + dir(cls)):
        if name.startswith(("_", "test_")) or name in shown:
            continue
        member = getattr(cls, name, None)
        if name == "kind":
            yield f"kind={member!r}"
            continue
        yield name + (arguments(member) if inspect.isroutine(member) and callable(member) else "")


def entries():
    promised = {
        getattr(import_module(home), name): name for home in PROMISED for name in PROMISED[home]
    }
    for thing, name in promised.items():
        if inspect.isfunction(thing):
            yield name + arguments(thing)
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            yield f"{name}, a kind of {' and '.join(base.__name__ for base in thing.__bases__)}"
        elif inspect.isclass(thing):
            yield name + ("" if name in GIVEN else arguments(thing))
            own = list(members(thing, promised))
            yield from (f"    .{method}" for method in own if "(" in method)
            if attributes := [f".{attribute}" for attribute in own if "(" not in attribute]:
                yield "    " + "  ".join(attributes)


def records():
    for source, path in RETURNED.items():
        home, name = f"asktell.{path}".rsplit(".", 1)
        record = getattr(import_module(home), name)
        inherited = fields(record.__base__) if dataclasses.is_dataclass(record.__base__) else []
        yield f"{source}: " + "  ".join(f".{f}" for f in fields(record) if f not in inherited)


def flags():
    for command, (module, _) in COMMANDS.items():
        parser = ArgumentParser(prog=f"asktell {command}", add_help=False)
        import_module(f"asktell.cli.{module}").configure(parser)
        words = ["|".join(action.option_strings) for action in parser._actions]
        yield " ".join([parser.prog, *filter(None, words)])


def listing(lines):
    return "".join(textwrap.fill(line, 100, subsequent_indent=" " * 8) + "\n" for line in lines())


@pytest.mark.parametrize("home", PROMISED)
def test_exports_are_the_promised_names(home):
    module = import_module(home)
    assert set(getattr(module, "__all__", PROMISED[home])) == set(PROMISED[home])


@pytest.mark.parametrize(("block", "lines"), list(enumerate([entries, records, flags])))
def test_the_listing_is_that_of_the_code(block, lines):
    assert re.findall(r"```text\n(.*?)```", PAGE, re.DOTALL)[block] == listing(lines)


if __name__ == "__main__":
    print(*map(listing, [entries, records, flags]), sep="\n")
