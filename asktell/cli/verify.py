"""`asktell verify` tests the answer with real runs: the simulator's, or the user's own."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from asktell import validation
from asktell.campaign.verification.verdict import Verification
from asktell.cli.common import (
    add_study,
    add_table_options,
    executor_of,
    is_study,
    note,
    open_campaign,
    print_json,
    read_study,
    table_options,
)
from asktell.errors import InputError
from asktell.formatting import counted

_WAITING = 3  # The exit status while runs that are made by hand are missing, as for `ask`.


def configure(parser: ArgumentParser) -> None:
    add_study(parser)
    parser.add_argument(
        "filled", metavar="FILE", nargs="?", type=Path, help="a sheet from -o, filled in"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, help="write the runs to make yourself"
    )
    parser.add_argument(
        "--repeats",
        type=int,
        metavar="N",
        help="runs at each point (by default 1, or under noise 4 to 32, as needed)",
    )
    parser.add_argument("--workers", type=int, metavar="N", help="runs to keep going at once")
    add_table_options(parser)
    parser.epilog = (
        "The exit status is 0 if the answer held, 1 if it failed or is undecided, and 3 while "
        "runs of your own are missing."
    )


def execute(arguments: Namespace) -> int:
    verification = (_by_hand if arguments.filled or arguments.output else _simulated)(arguments)
    if arguments.json:
        print_json(verification)
    elif verification:
        print(verification)
    return _WAITING if verification is None else 0 if verification.held else 1


def _simulated(arguments: Namespace) -> Verification:
    path = arguments.study
    has_study = is_study(path) or (
        path.suffix == ".campaign" and path.with_suffix(".toml").exists()
    )
    if not has_study or "simulator" not in (study := read_study(path)).tables:
        raise InputError(
            f"{path} has no [simulator] to run. Add one to its study, or make the runs yourself: "
            f"`asktell verify {path} -o checks.csv` lists them."
        )
    workers = study.workers
    if arguments.workers is not None:
        workers = validation.whole(arguments.workers, "--workers")
    simulator = study.simulator
    with open_campaign(path) as campaign, executor_of(study, workers) as executor:
        return campaign.verify(
            simulator, repeats=arguments.repeats, workers=workers, executor=executor
        )


def _by_hand(arguments: Namespace) -> Verification | None:
    """Record a filled-in sheet, write the next, or both. Return None while runs are missing."""
    from asktell.campaign.verification.running import checked_repeats
    from asktell.files.exporting import replacing, sheet_rows, write_table
    from asktell.files.verifying import SheetVerification

    command, output = f"asktell verify {arguments.study}", arguments.output
    if output and output.exists():
        raise InputError(f"{output} exists, and is left as it is. Choose another name.")
    repeats = checked_repeats(arguments.repeats, "--repeats")
    writing = output and replacing(output)  # A wrong suffix is refused before anything changes.
    with open_campaign(arguments.study) as campaign, campaign._transactions.driving():
        if arguments.filled:
            test = SheetVerification.latest(campaign)
            test.tell(arguments.filled, table_options(arguments))
        else:
            test = SheetVerification.begin(campaign, repeats)
        if not (missing := test.missing()):
            return test.verdict()
        if writing:
            with writing as draft:
                write_table(draft, sheet_rows(campaign.problem, missing), arguments.decimal)
    needs = f"The test needs {counted(len(missing), 'more run' if arguments.filled else 'run')}."
    if output:
        note(f"{needs} Fill in {output}, then: {command} {output}")
    else:
        note(f"{needs} `{command} -o FILE` lists them.")
    return None
