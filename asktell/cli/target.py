"""The STUDY argument: `name.toml`, or the campaign file itself."""

import logging
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from asktell.campaign import Campaign
from asktell.errors import InputError
from asktell.files.study import Study

if TYPE_CHECKING:
    from concurrent.futures import Executor

_log = logging.getLogger("asktell")


def add_study(parser: ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", type=Path, help="name.toml or name.campaign")


def is_study(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def read_study(path: Path) -> Study:
    """The study at `path`, or the one beside the campaign at `path`."""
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
    executor = study.executor(workers)
    try:
        yield executor
    finally:
        if executor is not None:
            executor.shutdown(wait=False, cancel_futures=True)


def start_campaign(path: Path) -> Campaign:
    """Create the campaign if need be, and bring its budget and tolerance up to the study's."""
    return Study.read(path).campaign() if is_study(path) else Campaign.open(path)


def open_campaign(path: Path) -> Campaign:
    """The campaign as stored. A study that has since been edited must not hold up a tell."""
    if not is_study(path):
        return Campaign.open(path)
    if not path.with_suffix(".campaign").exists():
        _ = Study.read(path).strategy  # a fault in the study is the more useful thing to hear
    campaign = Campaign.open(path.with_suffix(".campaign"))
    try:
        study = Study.read(path)
    except InputError as error:
        _log.warning("Going by the stored campaign. %s", error)
    else:
        if (study.problem, study.budget) != (campaign.problem, campaign.budget):
            _log.warning("Going by the stored campaign: %s has changed since.", path)
    return campaign
