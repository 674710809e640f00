"""The loop that keeps workers busy."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any

from asktell import checks, plugins
from asktell.campaign.breakdown import Breakdown, notice_change
from asktell.campaign.dispatch import Arrival, Dispatcher
from asktell.campaign.folders import RunFolders
from asktell.campaign.ledger import Ledger
from asktell.campaign.pausing import Pause
from asktell.campaign.simulator import Simulator, as_simulator
from asktell.campaign.trial import Trial
from asktell.errors import InputError, WaitingForResults, listing

logger = logging.getLogger("asktell")

_TICK = 0.2  # seconds between looks for a pause, or for results told from outside


def drive(
    ledger: Ledger,
    simulator: Simulator | Callable[..., Any],
    *,
    workers: int = 1,
    executor: Executor | None = None,
    wall_time: float | None = None,
    callback: Callable[[Trial], object] | None = None,
) -> None:
    """Run trials until the campaign is done or paused. Ctrl-C is raised again once runs end."""
    simulator = as_simulator(simulator)
    workers = checks.whole(workers, "workers")
    if wall_time is not None:
        wall_time = checks.positive(wall_time, "wall_time")
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of a trial, not {callback!r}.")
    simulator.check(ledger.problem)
    with Pause(ledger.store, wall_time) as pause, ledger.driving() as abandoned:
        notice_change(ledger, simulator)
        with (
            closing(simulator),
            RunFolders(ledger.store.path, simulator) as folders,
            executor_for(executor, simulator, workers) as chosen,
        ):
            dispatcher = Dispatcher(ledger, simulator, chosen, folders, pause)
            _Driver(ledger, dispatcher, pause, workers, callback).run(abandoned)
    if pause.interrupted:
        raise KeyboardInterrupt


@contextmanager
def executor_for(
    given: Executor | None, simulator: Simulator, workers: int
) -> Iterator[Executor | None]:
    if hasattr(given, "get_executor"):  # a Dask client, whose own futures are of another kind
        given = given.get_executor(pure=False)  # type: ignore[union-attr]
    if given is not None or (workers == 1 and not simulator.external):
        yield given
        return
    own: Executor
    if simulator.external:
        own = ThreadPoolExecutor(workers, thread_name_prefix="asktell")
    else:
        own = plugins.load("executor", "joblib")(workers=workers)
    try:
        yield own
    finally:
        own.shutdown(wait=False, cancel_futures=True)


class _Driver:
    def __init__(
        self,
        ledger: Ledger,
        dispatcher: Dispatcher,
        pause: Pause,
        workers: int,
        callback: Callable[[Trial], object] | None,
    ) -> None:
        self._ledger, self._out, self._pause = ledger, dispatcher, pause
        self._workers, self._callback = workers, callback
        self._breakdown = Breakdown(ledger, workers)
        self._backlog: deque[Trial] = deque()  # handed out, and not running
        self._waiting: WaitingForResults | None = None
        self._idle_at = -1  # the revision at which the strategy last had nothing to give
        self._error: Exception | None = None
        self._announced = False

    def run(self, abandoned: list[Trial]) -> None:
        try:
            with self._deferring_errors():
                self._take_up(abandoned + self._breakdown.probe())
            while True:
                with self._deferring_errors():
                    self._fill()
                if not self._out:
                    break
                for arrival in self._out.arrivals(_TICK):
                    with self._deferring_errors():
                        self._take_in(arrival)
        except BaseException:
            self._out.abandon()
            raise
        if self._error:
            raise self._error
        self._breakdown.conclude()
        if self._waiting and not self._announced:
            logger.warning(
                "The campaign waits for trials that were asked for by hand: %s. Tell or fail "
                "them, then run again.",
                listing(self._waiting.pending),
            )

    @contextmanager
    def _deferring_errors(self) -> Iterator[None]:
        """An error waits for the runs that are out: they may have cost hours."""
        try:
            yield
        except Exception as error:
            if self._error is None and self._out:
                logger.error("Stopping once %d run(s) have ended: %s", len(self._out), error)
            self._error = self._error or error

    def _take_up(self, trials: list[Trial]) -> None:
        for trial in trials:
            if self._out.collect(trial):
                self._ended(trial)
            else:
                self._backlog.append(trial)

    def _fill(self) -> None:
        """Start a run on every free worker, as far as the strategy has points.

        Every trial that is handed out is started, so a pause leaves none pending.
        """
        while self._may_start() and (free := self._workers - len(self._out)):
            if self._backlog:
                trial = self._ledger.trials()[self._backlog.popleft().id]
                if trial.status != "done":  # else it was told by hand while it waited
                    self._out.start(trial)
            elif trials := self._ask(free):
                for trial in trials:
                    self._out.start(trial)
            elif not self._pause.reason():  # else the loop's test announces it
                return

    def _may_start(self) -> bool:
        if self._error:
            return False
        reason = self._pause.reason()
        if reason and not self._announced:
            self._announced = True
            if not self._pause.interrupted:  # that has been answered already
                waiting = f" Waiting for {len(self._out)} run(s)." if self._out else ""
                logger.warning("Pausing: %s.%s", reason, waiting)
        return not (reason or self._breakdown.suspected)

    def _ask(self, n: int) -> list[Trial]:
        revision = self._ledger.progress().revision
        if revision == self._idle_at:
            return []
        trials, self._waiting = [], None
        try:
            trials = self._ledger.hand_out(n, "driver", self._pause.reason)
        except WaitingForResults as waiting:
            self._waiting = waiting
        if not trials:
            self._idle_at = revision
        return trials

    def _take_in(self, arrival: Arrival) -> None:
        if arrival.error:
            raise arrival.error
        if arrival.stored:
            self._ended(arrival.trial)
        else:
            self._take_up([arrival.trial])

    def _ended(self, trial: Trial) -> None:
        trial = self._ledger.trials()[trial.id]
        if trial.status == "failed":
            logger.debug("Trial %d failed. %s", trial.id, trial.reason)
        else:
            logger.debug("Trial %d done: %s", trial.id, trial.values)
            if trial.started and trial.ended:
                self._pause.note_duration(trial.ended - trial.started)
        again = self._breakdown.note(trial)
        if self._callback and not self._error:
            self._callback(trial)
        self._take_up(again)
