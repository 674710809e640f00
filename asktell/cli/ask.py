"""`asktell ask`"""

from argparse import ArgumentParser, Namespace

import numpy as np

from asktell import checks
from asktell.campaign import Trial
from asktell.cli.output import note, print_json
from asktell.cli.target import add_study, start_campaign


def configure(parser: ArgumentParser) -> None:
    add_study(parser)
    parser.add_argument("-n", type=int, default=1, help="how many trials, at most (default: 1)")


def execute(arguments: Namespace) -> None:
    n = checks.whole(arguments.n, "-n")
    with start_campaign(arguments.study) as campaign:
        trials = campaign.ask(n)
    if not trials:
        note("The campaign is done.")
    if arguments.json:
        print_json(trials)
    else:
        for trial in trials:
            print(_line(trial))


def _line(trial: Trial) -> str:
    """The id, then `name=value` words with all their digits, for a shell to split."""
    words = [str(trial.id)]
    for name, value in trial.x.items():
        if isinstance(value, np.ndarray):
            words += [f"{name}[{i}]={entry!r}" for i, entry in enumerate(value.tolist())]
        else:
            words.append(f"{name}={value!r}")
    return " ".join([*words, f"seed={trial.seed}"])
