"""`asktell tell` records the result of one trial, or a filled-in sheet."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

from asktell.campaign import Campaign
from asktell.campaign.storage.trials import find
from asktell.cli.common import (
    add_study,
    add_table_options,
    assignments,
    note,
    open_campaign,
    print_json,
    table_options,
)
from asktell.errors import InputError
from asktell.files.numbers import Decimals
from asktell.formatting import brief, one_line


def configure(parser: ArgumentParser) -> None:
    add_study(parser)
    parser.add_argument("trial", metavar="ID|FILE", help="a trial's id, or a filled-in sheet")
    parser.add_argument("values", metavar="NAME=VALUE", nargs="*", default=[], help="the outputs")
    parser.add_argument(
        "--variance", metavar="NAME=VALUE", action="append", default=[], help="of an output's noise"
    )
    parser.add_argument("--fail", metavar="REASON", help="the run gave no result")
    parser.add_argument(
        "--withdraw", action="store_true", help="take back what was told; new values may follow"
    )
    parser.add_argument(
        "--release", action="store_true", help="leave the pending trial to `asktell run`"
    )
    add_table_options(parser)


def execute(arguments: Namespace) -> None:
    given = [bool(arguments.values), arguments.fail is not None, arguments.release]
    if sum(given) > 1 or (arguments.variance and not arguments.values):
        raise InputError("Give either values with their variances, or --fail, or --release.")
    is_id = arguments.trial.removeprefix("-").isdecimal() and len(arguments.trial) < 20
    has_result = any(given) or arguments.withdraw
    with open_campaign(arguments.study) as campaign:
        # An id alone is a whole result where every output is a formula of the variables.
        if is_id != has_result and (has_result or campaign.problem.simulated):
            raise InputError(
                "Give a trial's id and its outputs, as in `3 cost=0.5`, or else a sheet alone. "
                f"Got {' '.join([arguments.trial, *arguments.values])!r}."
            )
        (_tell_trial if is_id else _tell_sheet)(campaign, arguments)


def _tell_trial(campaign: Campaign, arguments: Namespace) -> None:
    trial_id, outputs = int(arguments.trial), campaign.problem.simulated
    values = _named(arguments.values, outputs, arguments.decimal)
    variance = _named(arguments.variance, outputs, arguments.decimal)
    if values:  # They are checked first, so that a slip in them does not cost the old ones.
        campaign._transactions.outcome(trial_id, values, variance)
    if arguments.withdraw:
        campaign.withdraw(trial_id)
    if values:
        campaign.tell(trial_id, values, variance)
    elif arguments.fail is not None:
        campaign.fail(trial_id, arguments.fail)
    elif arguments.release:
        campaign.release(trial_id)
    elif not arguments.withdraw:
        campaign.tell(trial_id, {})
    if arguments.json:
        print_json(campaign.trials[trial_id])
    with campaign._transactions.store.read() as transaction:
        row = find(transaction, trial_id)  # A whole trial with a vector would import numpy.
    # The values are shown as they were read, so that a slip or a decimal comma can be seen.
    read = f": {brief(values)}" if values and row["status"] == "done" else "."
    note(one_line(f"Trial {trial_id} is {row['status']}{read} {row['reason'] or ''}"))


def _named(words: Sequence[str], outputs: Sequence[str], decimal: str | None) -> dict[str, object]:
    """Parse `name=value` words. A value that the problem does not need may be text."""
    texts = assignments(words, "an output as name=value")
    decimals = Decimals({name: [texts[name]] for name in outputs if name in texts}, decimal)
    values: dict[str, object] = {}
    for name, text in texts.items():
        try:
            values[name] = decimals.read(text, name)
        except InputError as error:
            if name in outputs:
                raise InputError(f"For {name!r}, {error}") from None
            values[name] = text
    return values


def _tell_sheet(campaign: Campaign, arguments: Namespace) -> None:
    from asktell.files.importing import tell_sheet

    told = tell_sheet(campaign, arguments.trial, **table_options(arguments))
    note(
        f"{len(told.done)} done, {len(told.failed)} failed, {len(told.known)} told before, "
        f"{len(told.blank)} left blank."
    )
    if arguments.json:
        print_json(told)
