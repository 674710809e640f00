"""Send runs to an executor, and store what comes back."""

import logging
import pickle
import queue
import threading
import time
from collections import Counter, deque
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from asktell.campaign.records import Outcome, Trial, reassessed
from asktell.campaign.runner.machine_faults import MachineFault, named_in
from asktell.campaign.runner.signals import SIGNAL_SPREAD, Pause
from asktell.campaign.runner.simulator import Run, Simulator, SimulatorError
from asktell.campaign.runner.worker import Report, RunFolders, outcome_of, perform
from asktell.errors import InputError, StoreError
from asktell.problem import Problem

logger = logging.getLogger("asktell")

_MOST_INTERRUPTIONS = 3  # A trial that is interrupted this often under one driver counts as failed.
# These errors of a future mean that the task or its result could not be pickled or unpickled.
_UNSENDABLE = (pickle.PickleError, AttributeError, TypeError, ImportError)
_TIME_TO_STOP = 5.0  # Seconds to wait for abandoned programs to end.


class Recorder(Protocol):
    """Where results go: a campaign's `Transactions`, or the record of a verification."""

    problem: Problem

    def settle(self, trial: Trial, outcome: Outcome) -> None: ...


@dataclass(frozen=True)
class Arrival:
    """A run that has come back. Unless it was `stored`, its trial is still pending."""

    trial: Trial
    stored: bool = False
    error: BaseException | None = None


class Dispatcher:
    """Stores each result from the thread that delivers it, so that a slow step delays none.

    Without an executor, a run is made in the calling thread.
    """

    def __init__(
        self,
        transactions: Recorder,
        simulator: Simulator,
        executor: Executor | None,
        folders: RunFolders,
        pause: Pause,
    ) -> None:
        self._transactions, self._simulator, self._executor = transactions, simulator, executor
        self._folders, self._pause = folders, pause
        self._out: dict[int, Future[Report]] = {}
        self._arrivals: queue.SimpleQueue[Arrival] = queue.SimpleQueue()
        self._interruptions: Counter[int] = Counter()
        self._failures: deque[tuple[float, Trial, Run]] = deque(maxlen=10_000)
        self._fault_at: float | None = None
        self._abandoned = False

    def __len__(self) -> int:
        return len(self._out)

    def start(self, trial: Trial) -> None:
        """Submit a trial's run. Its result is stored when it arrives."""
        problem = self._transactions.problem
        run = self._folders.run(trial, problem)
        self._folders.renew()
        # The task takes no arguments, because Dask would search them for tasks of its own.
        task = partial(perform, self._simulator, problem, run, self._folders.lease)
        logger.debug("Trial %d started.", trial.id)
        if self._executor is None:
            future: Future[Report] = Future()
            future.set_result(task())
        else:
            try:
                future = _as_future(self._executor.submit(task))
            except Exception as error:
                raise _unusable(error) from error
        self._out[trial.id] = future
        future.add_done_callback(partial(self._receive, trial, run))

    def collect(self, trial: Trial, asked: Problem | None = None) -> bool:
        """Store the result of a run that ended while no driver listened, if there is one.

        `asked` is the problem under which the trial was handed out, if that may be an earlier one.
        """
        problem = self._transactions.problem
        run, outcome = self._finished(trial, problem)
        if outcome and outcome.reason and asked and asked.simulated != problem.simulated:
            # The run dates from before a revision, and may have only the outputs needed then.
            outcome = reassessed(problem, trial.x, self._finished(trial, asked)[1] or outcome)
        if outcome is None or (outcome.reason and trial.status == "failed"):
            return False
        if named_in(outcome.reason or ""):
            return False
        logger.info("Trial %d had finished, and is collected from %s.", trial.id, run.folder)
        self._store(trial, run, outcome, {})
        return True

    def _finished(self, trial: Trial, problem: Problem) -> tuple[Run, Outcome | None]:
        """Return a trial's run, and the outcome that the simulator finds for it, if any."""
        run = self._folders.run(trial, problem)
        try:
            returned = self._simulator.collect(run)
            return run, None if returned is None else outcome_of(problem, returned)
        except SimulatorError as error:
            return run, Outcome(reason=str(error))

    def arrivals(self, patience: float) -> list[Arrival]:
        """Return the runs that have ended, after waiting up to `patience` seconds for the first."""
        arrived = []
        with suppress(queue.Empty):
            arrived.append(self._arrivals.get(timeout=patience))
            while True:
                arrived.append(self._arrivals.get_nowait())
        for arrival in arrived:
            del self._out[arrival.trial.id]
        return arrived

    def abandon(self) -> None:
        """Give up the runs that are out. Their trials stay pending, for the next driver."""
        self._abandoned = True
        self._folders.revoke()
        for future in self._out.values():
            future.cancel()
        deadline = time.monotonic() + _TIME_TO_STOP * self._simulator.external
        while not all(f.done() for f in self._out.values()) and time.monotonic() < deadline:
            time.sleep(0.02)

    def doubtful_failures(self) -> list[Trial]:
        """Return the trials that failed just before a SIGTERM or a fault of the machine was seen.

        They probably had the same cause. Their folders are discarded, so that they can be rerun.
        """
        seen = [at for at in (self._pause.terminated, self._fault_at) if at is not None]
        doubtful = []
        for ended, trial, run in self._failures:
            if seen and ended >= min(seen) - SIGNAL_SPREAD:
                self._folders.discard(run)
                doubtful.append(trial)
        return doubtful

    def _receive(self, trial: Trial, run: Run, future: Future[Report]) -> None:
        """Store what a future has delivered, and pass an `Arrival` to the driver's thread."""
        try:
            report = self._report(future)
            outcome = self._judge(trial, run, report)
            if outcome:
                self._store(trial, run, outcome, report.files)
                if outcome.reason:
                    self._failures.append((time.monotonic(), trial, run))
            self._arrivals.put(Arrival(trial, stored=outcome is not None))
        except BaseException as error:  # The driver raises it again in its own thread.
            self._arrivals.put(Arrival(trial, error=error))

    @staticmethod
    def _report(future: Future[Report]) -> Report:
        try:
            return future.result()
        except _UNSENDABLE as error:
            raise _unusable(error) from error
        except Exception as error:
            return Report(interruption=f"{type(error).__name__}: {str(error)[-2000:]}")

    def _judge(self, trial: Trial, run: Run, report: Report) -> Outcome | None:
        """Return what to store, or None if the trial is to be run again."""
        if report.machine_fault:
            self._fault_at = self._fault_at or time.monotonic()
            self._folders.discard(run)
            raise MachineFault(
                f"{report.machine_fault} Trial {trial.id} stays pending and has cost no budget. "
                "Free some room or mend the disk, and run again. If the point itself is the "
                f"cause, record that with `asktell tell STUDY {trial.id} --fail REASON`."
            )
        # Ctrl-C reaches the whole process group, and a scheduler's SIGTERM every process.
        stopping = self._abandoned or self._pause.terminated is not None
        stopping |= self._pause.interrupted and not self._simulator.external
        if report.outcome:
            return None if stopping and report.outcome.reason else report.outcome
        if stopping:
            return None
        self._interruptions[trial.id] += 1
        cause = report.interruption
        if self._interruptions[trial.id] < _MOST_INTERRUPTIONS:
            logger.warning("Trial %d was interrupted and will run again. %s", trial.id, cause)
            return None
        return Outcome(
            reason=f"It was stopped or its worker was lost {_MOST_INTERRUPTIONS} times. {cause}"
        )

    def _store(self, trial: Trial, run: Run, outcome: Outcome, files: dict[str, bytes]) -> None:
        try:
            self._transactions.settle(trial, outcome)
        except InputError as error:  # It was told by hand in the meantime.
            logger.warning("The run's own result, %s, is not used. %s", outcome.values, error)
        except StoreError:
            logger.error("Trial %d gave %s, which could not be stored.", trial.id, outcome.values)
            raise
        self._folders.finish(run, files, failed=outcome.reason is not None)


def _as_future(job: Any) -> Future[Report]:
    """Wrap a job that can only be waited for, such as submitit's, in a standard future."""
    if hasattr(job, "add_done_callback"):
        return job
    if not callable(getattr(job, "result", None)):
        raise TypeError(f"its submit returned {job!r}, which has no method result")
    future: Future[Report] = Future()

    def wait() -> None:
        with suppress(InvalidStateError):  # The future was cancelled meanwhile.
            try:
                future.set_result(job.result())
            except Exception as error:
                future.set_exception(error)

    def cancel(ended: Future[Report]) -> None:
        if ended.cancelled() and hasattr(job, "cancel"):
            job.cancel()

    future.add_done_callback(cancel)
    threading.Thread(target=wait, daemon=True).start()
    return future


def _unusable(error: Exception) -> SimulatorError:
    return SimulatorError(
        f"The executor cannot make runs. {type(error).__name__}: {str(error).rstrip('.')}. "
        "It must be running, the simulator must pickle, and the workers need asktell and the "
        "simulator's modules. The trials that were out are taken up by the next run."
    )
