"""The worker's side of a run, in whichever thread, process or machine an executor puts it."""

import logging
import os
import platform
import secrets
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import psutil

from asktell.campaign.outcome import Outcome, read_outcome
from asktell.campaign.simulator import Reading, Run, RunStopped, Simulator, SimulatorError
from asktell.errors import InputError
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
_RETURNED_BYTES = 2**25  # of a run's files, from a worker that does not share the driver's disk
_RETURNED_LOG = 2**20


def one_thread(*environments: Any) -> dict[str, str]:
    """The variables that keep a worker to one thread, or none if the user has set any of them."""
    chosen = any(name in given for given in environments for name in _THREAD_VARIABLES)
    return {} if chosen else dict.fromkeys(_THREAD_VARIABLES, "1")


def _machine() -> str:
    """Equal for processes that can see each other's ids."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        return boot + os.readlink("/proc/self/ns/pid")
    return platform.node()


@dataclass(frozen=True)
class Lease:
    """How a worker knows that its driver still wants a run.

    The driver keeps `marker` among the run folders until it stops. A worker that sees the marker
    shares the driver's disk.
    """

    marker: Path | None
    pid: int = field(default_factory=os.getpid)
    machine: str = field(default_factory=_machine)

    def watch(self) -> tuple[bool, Callable[[], bool]]:
        """Whether the disk is shared, and a function that says whether the driver is gone."""
        near = self.machine == _machine()
        at_home = near and self.pid == os.getpid()
        shared = at_home or self.marker is None or os.path.exists(self.marker)

        def gone() -> bool:
            try:
                if shared and self.marker:
                    self.marker.stat()
                return near and psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE
            except (FileNotFoundError, psutil.NoSuchProcess):
                return True
            except (OSError, psutil.Error):  # a network disk's hiccup must not cost the run
                return False

        return shared, gone


@dataclass(frozen=True)
class Report:
    """What comes back from a worker."""

    outcome: Outcome
    files: dict[str, bytes] = field(default_factory=dict)


def perform(simulator: Simulator, problem: Problem, run: Run, lease: Lease) -> Report:
    """Make one run. The simulator's errors come back as a failed outcome."""
    shared, gone = lease.watch()
    run = replace(run, shared=shared, abandoned=lambda: gone() or cancelled.get()())
    if shared:
        return Report(_timed(simulator, problem, run))
    with tempfile.TemporaryDirectory(prefix="asktell-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch, run.folder.name)
        return Report(_timed(simulator, problem, replace(run, folder=folder)), _pack(folder))


def run_once(
    simulator: Simulator, problem: Problem, x: dict[str, Any], *, seed: int, folder: Path
) -> Outcome:
    """Make a run here and now, outside any campaign. An adapter empties `folder` first."""
    key = secrets.token_hex(8)
    run = Run(id=0, x=x, seed=seed, outputs=problem.outputs, folder=folder.absolute(), key=key)
    return _timed(simulator, problem, run)


def outcome_of(problem: Problem, returned: Any) -> Outcome:
    reading = returned if isinstance(returned, Reading) else Reading(returned)
    try:
        return read_outcome(problem, reading.values, reading.variance)
    except InputError as error:
        return Outcome(reason=f"The simulator's result cannot be used. {error}")


def _timed(simulator: Simulator, problem: Problem, run: Run) -> Outcome:
    started = time.time()
    try:
        outcome = outcome_of(problem, simulator.run(run))
    except RunStopped:
        raise
    except SimulatorError as error:
        outcome = Outcome(reason=str(error))
    except (Exception, SystemExit) as error:
        logger.debug("Trial %d raised an exception.", run.id, exc_info=True)
        frame = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(frame.filename).name}, line {frame.lineno}"
        outcome = Outcome(reason=f"{type(error).__name__}: {str(error)[:2000]} ({where})")
    worker = f"{platform.node()}:{os.getpid()}:{threading.get_native_id()}"
    return replace(outcome, started=started, ended=time.time(), worker=worker)


def _pack(folder: Path) -> dict[str, bytes]:
    """The ends of the logs, then the other files, smallest first, as far as there is room."""
    files: dict[str, bytes] = {}
    room = _RETURNED_BYTES
    with suppress(OSError):  # they are a courtesy, and must never cost the result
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
