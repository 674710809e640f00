"""The folder that holds a folder for each run."""

import logging
import secrets
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Self

from asktell.campaign.simulator import Function, Run, Simulator
from asktell.campaign.trial import Trial
from asktell.campaign.worker import Lease
from asktell.errors import StoreError
from asktell.problem import Problem

logger = logging.getLogger("asktell")


class RunFolders:
    """`name.runs` beside the campaign, or a temporary folder for a campaign in memory."""

    def __init__(self, campaign: Path | None, simulator: Simulator) -> None:
        self._keep = simulator.keep or ("all" if campaign else "failed")
        name = secrets.token_hex(6)
        self._temporary = campaign is None
        if campaign is None:
            self.root = Path(tempfile.gettempdir(), f"asktell-{name}.runs")
        else:
            # Only the usual suffix is dropped, so that a.1 and a.2 do not share their folders.
            self.root = campaign.with_name(campaign.name.removesuffix(".campaign") + ".runs")
        marker = None if isinstance(simulator, Function) else self.root / f".driver-{name}"
        self.lease = Lease(marker)

    def __enter__(self) -> Self:
        for marker in self.root.glob(".driver-*"):  # ends what a dead driver left running
            with suppress(OSError):
                marker.unlink()
        self.renew()
        return self

    def __exit__(self, *exception: object) -> None:
        self.revoke()
        if self.lease.marker:
            with suppress(OSError):
                self.root.rmdir()  # if it is empty

    def renew(self) -> None:
        """Put the marker in place. Users clear out run folders while a campaign is running."""
        if self.lease.marker and not self.lease.marker.exists():
            try:
                self.root.mkdir(mode=0o700 if self._temporary else 0o777, exist_ok=True)
                self.lease.marker.touch()
            except OSError as error:
                raise StoreError(
                    f"Cannot write run folders in {self.root}: {error.strerror}. Check that it is "
                    "a folder, is writable and has room."
                ) from error

    def revoke(self) -> None:
        """Tell the workers to end their runs."""
        if self.lease.marker:
            with suppress(OSError):
                self.lease.marker.unlink()

    def run(self, trial: Trial, problem: Problem) -> Run:
        return Run(
            id=trial.id,
            x=trial.x,
            seed=trial.seed,
            outputs=problem.outputs,
            folder=self.root / f"{trial.id:06d}",
            key=f"{trial.id} {trial.seed} {trial.asked!r}",
        )

    def finish(self, run: Run, files: dict[str, bytes], failed: bool) -> None:
        """Keep or remove a run's folder. Its result must be stored by now."""
        if self.lease.marker is None:
            return
        kept = self._keep == "all" or (self._keep == "failed" and failed)
        if files or not kept:
            shutil.rmtree(run.folder, ignore_errors=True)
        try:
            for name, data in files.items() if kept else ():
                (run.folder / name).parent.mkdir(parents=True, exist_ok=True)
                (run.folder / name).write_bytes(data)
        except OSError as error:
            logger.warning("Cannot keep the files of trial %d: %s", run.id, error)
