"""What the commands share: the STUDY argument, the options for tables, and printing.

Answers go to stdout and everything else goes to stderr, so that a script can read the answer.
"""

import io
import json
import logging
import os
import sys
import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asktell.campaign import Campaign
from asktell.errors import InputError
from asktell.files.numbers import Decimals
from asktell.files.study import Study
from asktell.formatting import aligned, plain
from asktell.problem import Problem
from asktell.problem.variables import is_text

if TYPE_CHECKING:
    from concurrent.futures import Executor

_log = logging.getLogger("asktell")


def add_study(parser: ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", type=_study, help="name.toml or name.campaign")


def _study(text: str) -> Path:
    """Take a study or a campaign, also by the name or the folder that `init` was given."""
    path = Path(text)
    if not os.path.isfile(path):
        meant = (f"{text}.toml", f"{text}.campaign", os.path.join(text, "study.toml"))
        return Path(next(filter(os.path.isfile, meant), path))
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        with path.open("rb") as file:
            if file.read(6) != b"SQLite":  # A campaign may have any name.
                raise ArgumentTypeError(f"{text} is a table. Give the study first, then the table")
    return path


def is_study(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def read_study(path: Path) -> Study:
    """Read the study at `path`, or the one beside the campaign at `path`."""
    if is_study(path):
        return Study.read(path)
    if path.suffix != ".campaign":
        raise InputError(f"{path} is not a study. Give a file whose name ends in .toml.")
    if not path.with_suffix(".toml").exists():
        raise InputError(
            f"There is no study {path.with_suffix('.toml')}, and a campaign file does not say "
            "how to run its simulator. Write that study, or use ask and tell."
        )
    return Study.read(path.with_suffix(".toml"))


@contextmanager
def executor_of(study: Study, workers: int) -> Iterator["Executor | None"]:
    """Start the study's executor, if it names one, and shut it down afterwards."""
    executor = study.executor(workers)
    try:
        yield executor
    finally:
        if executor is not None:
            executor.shutdown(wait=False, cancel_futures=True)


def start_campaign(path: Path) -> Campaign:
    """Create the campaign if need be, and give it the study's budget and tolerance."""
    return Study.read(path).campaign() if is_study(path) else Campaign.open(path)


def open_campaign(path: Path) -> Campaign:
    """Open the campaign as stored, so that a half-edited study never keeps a result out."""
    if not is_study(path):
        return Campaign.open(path)
    if not path.with_suffix(".campaign").exists():
        _ = Study.read(path).strategy  # A fault in the study says more than "no campaign".
    campaign = Campaign.open(path.with_suffix(".campaign"))
    try:
        study = Study.read(path)
    except InputError as error:
        _log.warning("Using the stored campaign, as the study cannot be read. %s", error)
    else:
        if (study.problem, study.budget) != (campaign.problem, campaign.budget):
            _log.warning(
                "Using the stored campaign, although %s has changed since. `asktell revise` "
                "applies the change.",
                path,
            )
    return campaign


def assignments(words: Iterable[str], form: str) -> dict[str, str]:
    """Split `name=value` arguments. `form` shows the right form in the message for a wrong one."""
    texts: dict[str, str] = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        if not (name and equals):
            raise InputError(f"Expected {form}, with no spaces around the =, not {word!r}.")
        if name in texts:
            raise InputError(f"{name!r} is given twice. Remove one.")
        texts[name] = text
    return texts


def add_decimal(parser: ArgumentParser, purpose: str) -> None:
    parser.add_argument("--decimal", choices=["point", "comma"], help=purpose)


def add_point(parser: ArgumentParser) -> None:
    parser.add_argument("point", metavar="NAME=VALUE", nargs="+", help="the value of each variable")
    add_decimal(parser, "the decimal mark, where a number such as 1,234 is ambiguous")


def named_point(
    problem: Problem, words: Iterable[str], decimal: str | None = None
) -> dict[str, Any]:
    """Read `name=value` words as variables. A vector's name sets all its entries, `w[0]` one."""
    texts = assignments(words, "a variable as NAME=VALUE")
    for name in texts:
        problem.space.indices([name])  # It refuses a name that is unknown.
    variables = {name: problem.variables[name.partition("[")[0]] for name in texts}
    numbers = {name: [text] for name, text in texts.items() if not is_text(variables[name])}
    decimals = Decimals(numbers, decimal)
    x: dict[str, Any] = {}
    for name, text in texts.items():
        try:
            value = decimals.read(text, name) if name in numbers else text
        except InputError as error:
            raise InputError(f"For {name!r}, {error}") from None
        size = getattr(problem.variables.get(name), "size", None)
        x |= dict.fromkeys([f"{name}[{i}]" for i in range(size)] if size else [name], value)
    return x


def add_table_options(parser: ArgumentParser) -> None:
    """Add the options of a command that reads a table."""
    add_decimal(parser, "the decimal mark, where a number such as 1,234 is ambiguous")
    parser.add_argument("--encoding", help="the encoding of a text table (default: detected)")
    parser.add_argument("--sheet", help="the worksheet to read, if several have the columns")
    parser.add_argument(
        "--status",
        action="append",
        default=[],
        metavar="WORD=MEANING",
        help="what a status in the table means: done, failed or unfinished; may be repeated",
    )


def table_options(arguments: Namespace) -> dict[str, Any]:
    """Return those options as the keywords of `import_runs` and `tell_sheet`."""
    options = {name: getattr(arguments, name) for name in ("decimal", "encoding", "sheet")}
    return options | {"statuses": assignments(arguments.status, "--status WORD=MEANING")}


def print_json(value: Any) -> None:
    print(json.dumps(plain(value), allow_nan=False))


def print_fields(rows: Mapping[str, str]) -> None:
    print(aligned(rows))


def note(message: str) -> None:
    """Print a message that is not part of the answer."""
    print(message, file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    """Looks up `sys.stderr` for each record, because a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        note(prefix + record.getMessage())


@contextmanager
def messages_on_stderr() -> Iterator[None]:
    """Show the log and Python's warnings as plain lines."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # The locale may lack a letter of some name.
        sys.stdout.reconfigure(errors="backslashreplace")
    handler, level = _Handler(), _log.level
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *where, **more: _log.warning("%s", message)
            yield
    finally:
        _log.removeHandler(handler)
        _log.setLevel(level)
