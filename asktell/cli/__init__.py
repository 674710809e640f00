"""The command line.

A command is a module with `configure(parser)` and `execute(arguments)`, which may return an exit
status. Only the chosen one is imported, so that `status` and `tell` start quickly.
"""

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from asktell.errors import AsktellError, InputError, WaitingForResults, unknown

#: The module and the summary of each command.
COMMANDS = {
    "init": ("init", "write a working study and model to start from"),
    "check": ("check", "validate a study and try its simulator"),
    "run": ("run", "run the study's simulator until the campaign is done or paused"),
    "ask": ("ask", "take trials to run yourself"),
    "tell": ("tell", "record how trials ended"),
    "status": ("status", "show how far the campaign is"),
    "result": ("result", "show the answer so far"),
    "report": ("report", "write the answer and its evidence as one HTML file"),
    "verify": ("verify", "spend a few runs testing the answer"),
    "pause": ("pause", "have a running campaign finish its runs and start no more"),
    "enqueue": ("enqueue", "have a point of your own run next"),
    "revise": ("revise", "bring a campaign up to its edited study, keeping every run"),
    "predict": ("predict", "estimate the outputs at a point from the runs so far"),
    "sensitivity": ("sensitivity", "show how much each output depends on each variable"),
    "import": ("importing", "add earlier runs from a table or another campaign"),
    "export": ("exporting", "write the trials as a table"),
}

_MISTAKE, _WAITING, _INTERRUPTED, _BROKEN_PIPE = 2, 3, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    try:
        arguments = _parse(list(sys.argv[1:] if argv is None else argv))
        from asktell.cli.common import messages_on_stderr

        with messages_on_stderr():
            status: int = arguments.execute(arguments) or 0
        sys.stdout.flush()
    except WaitingForResults as waiting:
        return _stop(str(waiting), _WAITING)
    except AsktellError as error:
        return _stop(f"error: {error}", _MISTAKE)
    except KeyboardInterrupt:
        return _stop("Interrupted. Every finished run is kept.", _INTERRUPTED)
    except BrokenPipeError:  # As under `| head`. Python would report it again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except OSError as error:
        return _stop(f"error: {error}", _MISTAKE)
    return status


def _stop(message: str, status: int) -> int:
    print(f"asktell: {message}", file=sys.stderr)
    return status


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)  # A new flag could break abbreviations.

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[:1].upper()}{message[1:]}. See `{self.prog} --help`.")


def _parse(words: list[str]) -> Namespace:
    if not words or words[0].startswith("-"):
        _overview(words)
    if words[0] in ("resume", "continue", "restart", "start"):
        raise InputError(
            f"There is no command {words[0]!r}. `asktell run STUDY` and `asktell ask STUDY` start "
            "a campaign, or go on where it stopped."
        )
    if words[0] not in COMMANDS:
        raise unknown("command", words[0], COMMANDS)
    module, summary = COMMANDS[words[0]]
    command = import_module(f"asktell.cli.{module}")
    parser = _Parser(prog=f"asktell {words[0]}", description=f"{summary[0].upper()}{summary[1:]}.")
    parser.add_argument("--json", action="store_true", help="print JSON alone on stdout")
    parser.set_defaults(execute=command.execute)
    command.configure(parser)
    return parser.parse_intermixed_args(words[1:])


def _overview(words: list[str]) -> NoReturn:
    parser = _Parser(
        prog="asktell",
        description="Find the best design, a compromise or an equilibrium in few simulator runs.",
        epilog="`asktell COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, (_, summary) in COMMANDS.items():
        commands.add_parser(name, help=summary)
    if not parser.parse_known_args(words[:1])[0].version:
        parser.error(f"give a command first: {', '.join(COMMANDS)}")
    from importlib.metadata import version

    print("asktell", version("asktell"))
    parser.exit()
