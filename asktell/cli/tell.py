"""`asktell tell`"""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

from asktell.cli.output import note, one_line, print_json
from asktell.cli.target import add_study, open_campaign
from asktell.errors import InputError


def configure(parser: ArgumentParser) -> None:
    add_study(parser)
    parser.add_argument("trial", metavar="ID", type=int, help="the trial's id")
    parser.add_argument("values", metavar="NAME=VALUE", nargs="*", help="the outputs")
    parser.add_argument("--fail", metavar="REASON", help="the run gave no result")


def execute(arguments: Namespace) -> None:
    with open_campaign(arguments.study) as campaign:
        if arguments.fail is not None:
            campaign.fail(arguments.trial, arguments.fail)
        else:
            campaign.tell(arguments.trial, _named(arguments.values))
        trial = campaign.trials[arguments.trial]
    if arguments.json:
        print_json(trial)
    note(one_line(f"Trial {trial.id} is {trial.status}. {trial.reason or ''}"))


def _named(words: Sequence[str]) -> dict[str, float]:
    try:
        return {name: float(text) for name, _, text in (word.partition("=") for word in words)}
    except ValueError:
        raise InputError(f"Give outputs as name=number, not {' '.join(words)!r}.") from None
