"""`asktell pause` has the driver finish its runs and start no more."""

import time
from argparse import ArgumentParser, Namespace

from asktell.cli.common import add_study, note, open_campaign, print_json


def configure(parser: ArgumentParser) -> None:
    add_study(parser)
    parser.add_argument("--wait", action="store_true", help="return once the run has stopped")


def execute(arguments: Namespace) -> None:
    with open_campaign(arguments.study) as campaign:
        if driver := campaign.status().driver:
            campaign.pause()
            note(f"Pausing {driver}: its runs will finish. `asktell run` goes on from there.")
        else:
            note("Nothing is running. The campaign waits as it is for the next run, ask or tell.")
        # A run that starts later clears the pause, and is not waited for.
        while arguments.wait and (status := campaign.status()).driver and status.paused:
            time.sleep(0.2)
        if arguments.json:
            print_json({"driver": driver})
