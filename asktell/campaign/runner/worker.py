"""Make one run in its folder, in whichever thread, process or machine an executor chooses.

A worker never opens the campaign file. It gets a `Run` and sends back a `Report`.
"""

import logging
import multiprocessing
import os
import platform
import secrets
import shutil
import signal
import subprocess
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import psutil

from asktell.campaign.records import Outcome, Trial, read_outcome
from asktell.campaign.runner import machine_faults
from asktell.campaign.runner.machine_faults import MachineFault
from asktell.campaign.runner.signals import children_stopped
from asktell.campaign.runner.simulator import (
    Function,
    Reading,
    Run,
    RunStopped,
    Simulator,
    SimulatorError,
)
from asktell.campaign.storage.locks import machine_id
from asktell.errors import InputError, StoreError
from asktell.problem import Problem

logger = logging.getLogger("asktell")

#: Set by an executor that can tell a running task that nobody waits for it any more.
cancelled: ContextVar[Callable[[], bool]] = ContextVar("cancelled", default=bool)

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# How much of a run's files, and of each log, comes back from a worker without the driver's disk.
_RETURNED_BYTES, _RETURNED_LOG = 2**25, 2**20
# The exit statuses of a program that SIGTERM ended, as Python and as a shell report them.
_TERMINATED = (-signal.SIGTERM, 128 + signal.SIGTERM)


def one_thread(*environments: Any) -> dict[str, str]:
    """Return the variables that keep a worker to one thread, unless the user has set any."""
    chosen = any(name in given for given in environments for name in _THREAD_VARIABLES)
    return {} if chosen else dict.fromkeys(_THREAD_VARIABLES, "1")


@dataclass(frozen=True)
class Lease:
    """How a worker knows that its driver still wants a run.

    The driver keeps `marker` among the run folders until it stops. A worker that sees the marker
    shares the driver's disk.
    """

    marker: Path | None
    pid: int = field(default_factory=os.getpid)
    machine: str = field(default_factory=machine_id)

    def watch(self) -> tuple[bool, Callable[[], bool]]:
        """Return whether the disk is shared, and a function that says if the driver is gone."""
        near = self.machine == machine_id()
        at_home = near and self.pid == os.getpid()
        shared = at_home or self.marker is None or os.path.exists(self.marker)

        def gone() -> bool:
            try:
                if shared and self.marker:
                    self.marker.stat()
                return near and psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE
            except (FileNotFoundError, psutil.NoSuchProcess):
                return True
            except (OSError, psutil.Error):  # A brief network fault must not cost the run.
                return False

        return shared, gone


@dataclass(frozen=True)
class Report:
    """What comes back from a worker. Some executors would turn an exception into mere text."""

    outcome: Outcome | None = None  #: None if the run was interrupted, or the machine was at fault.
    files: dict[str, bytes] = field(default_factory=dict)
    interruption: str | None = None
    machine_fault: str | None = None


def perform(simulator: Simulator, problem: Problem, run: Run, lease: Lease) -> Report:
    """Make one run. The simulator's errors come back as a failed outcome."""
    if multiprocessing.current_process().daemon:
        # Dask's workers are daemons, to which Python would deny a simulator's own processes.
        multiprocessing.current_process().daemon = False
    shared, gone = lease.watch()
    run = replace(run, shared=shared, abandoned=lambda: gone() or cancelled.get()())
    try:
        if shared:
            return Report(_timed(simulator, problem, run))
        with tempfile.TemporaryDirectory(prefix="asktell-", ignore_cleanup_errors=True) as scratch:
            folder = Path(scratch, run.folder.name)
            return Report(_timed(simulator, problem, replace(run, folder=folder)), _pack(folder))
    except RunStopped as error:
        return Report(interruption=str(error))
    except (MachineFault, OSError) as error:
        return Report(machine_fault=str(error))


def run_once(
    simulator: Simulator, problem: Problem, x: dict[str, Any], *, seed: int, folder: Path
) -> Outcome:
    """Make a run here and now, outside any campaign. An adapter empties `folder` first."""
    key = secrets.token_hex(8)
    run = Run(id=0, x=x, seed=seed, outputs=problem.simulated, folder=folder.absolute(), key=key)
    return _timed(simulator, problem, run)


def outcome_of(problem: Problem, returned: Any) -> Outcome:
    """Check what a simulator returned. A result that cannot be used is a failed outcome."""
    reading = returned if isinstance(returned, Reading) else Reading(returned)
    try:
        return read_outcome(problem, reading.values, reading.variance)
    except InputError as error:
        return Outcome(reason=f"The simulator's result cannot be used. {error}")


def _timed(simulator: Simulator, problem: Problem, run: Run) -> Outcome:
    """Return how a run ended, or raise if a signal or a fault of the machine spoiled it."""
    started, since, fault = time.time(), time.monotonic(), None
    try:
        outcome = outcome_of(problem, simulator.run(run))
    except RunStopped:
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, subprocess.CalledProcessError) and error.returncode in _TERMINATED:
            raise RunStopped("Its program was ended by SIGTERM.") from error
        outcome, fault = Outcome(reason=_reason(run, error)), machine_faults.behind(error)
    if not simulator.external and children_stopped(since):
        raise RunStopped("SIGTERM came while a program that it had started was running.")
    fault = fault or machine_faults.named_in(outcome.reason or "")
    if simulator.external and not fault:
        fault = machine_faults.on_disk(run.folder, failed=outcome.reason is not None)
    if fault:
        raise MachineFault(f"A disk fault on {platform.node()} spoiled the run ({fault}).")
    worker = f"{platform.node()}:{os.getpid()}:{threading.get_native_id()}"
    return replace(outcome, started=started, ended=time.time(), worker=worker)


def _reason(run: Run, error: BaseException) -> str:
    if isinstance(error, SimulatorError):
        return str(error)
    logger.debug("Trial %d raised an exception.", run.id, exc_info=error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(frame.filename).name}, line {frame.lineno}"
    said = ""
    if isinstance(error, subprocess.CalledProcessError) and error.stderr:
        said = f"\nstderr: {os.fsdecode(error.stderr[-1000:]).strip()}"
    elif isinstance(error, KeyError) and error.args[:1] == (0,):
        said = f" Note that x is a dict by name, as in x[{next(iter(run.x))!r}]."
    return f"{type(error).__name__}: {str(error)[:2000]} ({where}){said}"


def _pack(folder: Path) -> dict[str, bytes]:
    """Read the ends of the logs, then the other files, smallest first, while there is room."""
    files: dict[str, bytes] = {}
    room = _RETURNED_BYTES
    with suppress(OSError):  # A file that cannot be read must not cost the result.
        paths = [path for path in folder.rglob("*") if path.is_file() and not path.is_symlink()]
        for path in sorted(paths, key=lambda path: (path.suffix != ".log", path.stat().st_size)):
            size = path.stat().st_size
            wanted = min(size, _RETURNED_LOG) if path.suffix == ".log" else size
            if wanted <= room:
                with path.open("rb") as file:
                    file.seek(size - wanted)
                    files[str(path.relative_to(folder))] = file.read(wanted)
                room -= wanted
    return files


class RunFolders:
    """The runs' folders, which lie in `name.runs` beside the campaign file, or else in TMPDIR."""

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
        self._spoiled: list[Path] = []

    def __enter__(self) -> Self:
        for marker in self.root.glob(".driver-*"):  # This ends the runs of a dead driver.
            with suppress(OSError):
                marker.unlink()
        self.renew()
        return self

    def __exit__(self, *exception: object) -> None:
        self.revoke()
        if self.lease.marker:
            for folder in self._spoiled:
                shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):
                self.root.rmdir()  # This succeeds only if it is empty.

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
            outputs=problem.simulated,
            folder=self.root / f"{trial.id:06d}",
            key=f"{trial.id} {trial.seed} {trial.asked!r}",
        )

    def discard(self, run: Run) -> None:
        """Have a run's folder removed when the driver stops, so that no later driver collects it.

        Removing it at once would free room, and so hide a full disk from the other runs.
        """
        self._spoiled.append(run.folder)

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
