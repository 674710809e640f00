"""The public `Campaign`, which checks its arguments and passes them to `Transactions`."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from asktell import plugins, validation
from asktell.campaign.records import Outcome, Revision, Status, Trial, read_outcome
from asktell.campaign.seeds import check_common_seeds
from asktell.campaign.storage import faults, settings
from asktell.campaign.storage.database import Store
from asktell.campaign.storage.forking import no_fork
from asktell.campaign.storage.revisions import Revised
from asktell.campaign.transactions import Transactions
from asktell.errors import InputError
from asktell.problem import Problem, size_limits

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from asktell.campaign.analysis import Prediction
    from asktell.campaign.runner.simulator import Simulator
    from asktell.campaign.storage.bulk import TrialArrays
    from asktell.campaign.verification.verdict import Verification
    from asktell.strategies import Result, Strategy

Values = Mapping[str, Any] | Sequence[float] | float

_LARGEST_BUDGET = 2**62  # SQLite stores integers of 64 bits.


class Campaign:
    """Hands out trials of one problem, chosen by one strategy, and stores their results.

    Args:
        problem: The variables, objectives and constraints.
        strategy: The method that chooses the points and computes the answer.
        budget: The number of runs that may be asked for, replicates and failures included.
        seed: The seed of every random choice. If it is left out, one is drawn and stored.
        path: The campaign file. Without one, the campaign lives in memory. An existing file is
            resumed, and proposes what an unbroken campaign would have. `budget` and the
            strategy's `tolerance` may then change, and any other difference needs `revise`.
        replicates: How many times each point is run, with different seeds.
        common_seeds: Whether groups of points run with the same seeds. If the simulator draws its
            random numbers from the trial's seed, much of its noise then cancels between them.
    """

    def __init__(
        self,
        problem: Problem,
        strategy: "Strategy",
        *,
        budget: int,
        seed: int | None = None,
        path: str | os.PathLike[str] | None = None,
        replicates: int = 1,
        common_seeds: bool = False,
    ) -> None:
        _check(problem, strategy, "Campaign")
        budget = min(validation.whole(budget, "budget"), _LARGEST_BUDGET)
        replicates = validation.whole(replicates, "replicates")
        size_limits.at_most(replicates, size_limits.REPLICATES, "replicates")
        drawn = (
            int.from_bytes(os.urandom(4))
            if seed is None
            else validation.whole(seed, "seed", least=0)
        )
        if validation.flag(common_seeds, "common_seeds"):
            check_common_seeds(strategy)
        least = strategy.least_budget(problem) * replicates
        given = settings.describe(problem, strategy, drawn, replicates, bool(common_seeds))
        store = Store(None if path is None else _locate(path))
        if not store.create(given, budget):
            if seed is None:
                del given["seed"]
            strategy = settings.resume(store, given, budget, strategy)
        self._transactions = Transactions(store, problem, lambda: strategy)
        if budget < least:
            warnings.warn(
                f"A budget of {budget} runs is too small to hope for an answer: "
                f"{type(strategy).__name__} needs about {least} or more on this problem.",
                stacklevel=2,
            )

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        """Resume a stored campaign with the problem, strategy and budget that it has."""
        store = Store(_locate(path))
        store.require()
        with store.read() as transaction, faults.decoding(store.path):
            problem = Problem(**transaction.setting("problem"))
            options = transaction.setting("strategy")
            kind = options.pop("kind")
        campaign = cls.__new__(cls)
        campaign._transactions = Transactions(
            store, problem, lambda: validation.build(plugins.load("strategy", kind), options, kind)
        )
        return campaign

    @property
    def problem(self) -> Problem:
        return self._transactions.problem

    @property
    def strategy(self) -> "Strategy":
        return self._transactions.stepper.strategy

    @property
    def path(self) -> Path | None:
        return self._transactions.store.path

    @property
    def seed(self) -> int:
        return self._transactions.seed

    @property
    def replicates(self) -> int:
        return self._transactions.replicates

    @property
    def budget(self) -> int:
        return self._transactions.progress().budget

    @property
    def trials(self) -> Sequence[Trial]:
        """Every trial so far. Ids count from 0, so `trials[id]` is that trial."""
        return self._transactions.trials()

    @property
    def pending(self) -> list[Trial]:
        """The trials that have been handed out and have no result yet."""
        return self._transactions.pending()

    @property
    def done(self) -> bool:
        """Whether `ask` would return `[]`. Finding out may take a step, which `ask` then reuses."""
        return self._transactions.done()

    def to_arrays(self) -> "TrialArrays":
        """Return the trials as numpy arrays, such as `x` (trials, variables) and `values`."""
        from asktell.campaign.storage.bulk import read_arrays

        return read_arrays(self._transactions.store, self.problem)

    def to_frame(self) -> Any:
        """Return the trials as a pandas frame, indexed by id. It needs pandas."""
        from asktell.campaign.storage.bulk import to_frame

        return to_frame(self.to_arrays(), self.problem, self.trials)

    def status(self) -> Status:
        """Count the trials, and say whether the campaign is running. It takes no step."""
        return self._transactions.status()

    def ask(self, n: int = 1) -> list[Trial]:
        """Return up to `n` new trials, or `[]` once the campaign is done.

        They belong to the caller, so no driver runs them, however long they take. Raises
        `WaitingForResults` if none can be given until pending trials come back.
        """
        return self._transactions.hand_out(min(validation.whole(n, "n"), size_limits.BATCH), "ask")

    def tell(
        self, trial_or_id: Trial | int, values: Values, variance: Values | None = None
    ) -> None:
        """Record a result: a dict, a sequence in declared order, or one number.

        `variance` is that of the noise in each value. The same tell twice is harmless, a different
        one is an error, and one for a failed trial replaces the failure. A NaN or infinite value
        makes the trial failed. The result is on disk when this returns.
        """
        self._settle(trial_or_id, self._transactions.outcome(trial_or_id, values, variance))

    def fail(self, trial_or_id: Trial | int, reason: str) -> None:
        """Record that a trial gave no result. It still counts against the budget."""
        self._settle(trial_or_id, Outcome(reason=str(reason)))

    def _settle(self, trial: Trial | int, outcome: Outcome) -> None:
        try:
            self._transactions.settle(trial, outcome)
        except Revised:  # Another process has revised the campaign, which must not cost a result.
            with Campaign.open(self.path) if self.path else nullcontext(self) as revised:
                if outcome.values is None:
                    revised._settle(trial, outcome)
                else:
                    revised.tell(trial, outcome.values, outcome.variance)

    def add(self, x: Mapping[str, Any], values: Values, variance: Values | None = None) -> Trial:
        """Record earlier data as a finished trial, free of the budget."""
        with no_fork():  # The first use of `space` imports numpy.
            run = self.problem.space.to_vector(x), read_outcome(self.problem, values, variance)
        with self._transactions.batch() as batch:
            trial_id = batch.add(*run)
        return self.trials[trial_id]

    def enqueue(self, x: Mapping[str, Any]) -> None:
        """Have this point handed out next, by `ask` or by a driver in any process.

        It counts against the budget. It must be legal, and meet the constraints that are known
        from the variables alone.
        """
        with no_fork():
            vector = self.problem.domain.admit(x)
        if not self._transactions.enqueue(self.problem.named(vector.tolist())):
            warnings.warn(
                "The budget has no room for the point. Raise it to have it run.", stacklevel=2
            )

    def revise(
        self,
        problem: Problem | None = None,
        strategy: "Strategy | None" = None,
        earlier: Mapping[str, Any] | None = None,
    ) -> Revision:
        """Change the campaign in place, keep every run, and return what has changed.

        Runs that the new problem does not allow still inform the models, but are never the answer.
        Pending trials can still be told. It is refused while a driver runs.

        Args:
            problem: The new problem. By default it stays as it is.
            strategy: The new strategy. By default it stays as it is.
            earlier: For each new variable, the value that it had in the runs so far.
        """
        return self._revise(problem, strategy, earlier, None)

    def _revise(self, problem: Any, strategy: Any, earlier: Any, budget: int | None) -> Revision:
        problem = self.problem if problem is None else problem
        strategy = self.strategy if strategy is None else strategy
        _check(problem, strategy, "revise")
        budget = budget and min(budget, _LARGEST_BUDGET)
        revision, self._transactions = self._transactions.revise(problem, strategy, earlier, budget)
        return revision

    def withdraw(self, trial_or_id: Trial | int) -> None:
        """Take back a tell or a fail. The trial is pending again, and yours to tell or release.

        An added trial is struck out instead. If a step has used the result, the strategy drops
        what it concluded, and goes on from the other results.
        """
        self._transactions.withdraw(trial_or_id)

    def release(self, trial_or_id: Trial | int) -> None:
        """Give a pending trial of yours to the next `run` or iteration. It counts once."""
        self._transactions.release(trial_or_id)

    def result(self) -> "Result":
        """Return the answer from the results so far. It never changes what is proposed next."""
        return self._transactions.stepper.result()

    def predict(self, x: Mapping[str, Any]) -> "Prediction":
        """Estimate the outputs at a point from the runs so far, and warn if it is beyond them."""
        prediction, remarks = self._transactions.stepper.analysis().predict(x)
        for remark in remarks:
            warnings.warn(remark, stacklevel=2)
        return prediction

    def sensitivity(self) -> dict[str, dict[str, float]]:
        """Return, for each output, each variable's total Sobol index over the whole box.

        That is the share of the output's variance that involves the variable, from 0 to 1.
        """
        analysis = self._transactions.stepper.analysis()
        for remark in analysis.sensitivity_notes():
            warnings.warn(remark, stacklevel=2)
        return analysis.sensitivity()

    def run(
        self,
        simulator: "Simulator | Callable[..., Values]",
        *,
        workers: int = 1,
        executor: "Executor | None" = None,
        wall_time: float | None = None,
        callback: Callable[[Trial], object] | None = None,
    ) -> "Result":
        """Keep `workers` runs of `simulator` going until the campaign is done or paused.

        `simulator` is an adapter, or a function of `x` that also gets `seed` if it has that
        parameter. Each result is stored as it arrives, and then passed to `callback`. After
        `wall_time` seconds the run pauses.
        """
        from asktell.campaign.runner.driver import drive

        drive(
            self._transactions,
            simulator,
            workers=workers,
            executor=executor,
            wall_time=wall_time,
            callback=callback,
        )
        return self.result()

    def verify(
        self,
        simulator: "Simulator | Callable[..., Values]",
        *,
        repeats: int | None = None,
        workers: int = 1,
        executor: "Executor | None" = None,
    ) -> "Verification":
        """Run the answer and the deviations most likely to beat it, and say whether it held.

        Each point is run `repeats` times. By default that is once, or under noise 4 to 32 times,
        as needed. The runs are kept as added trials, free of the budget, and the strategy learns
        from them.
        """
        from asktell.campaign.verification.running import verify

        return verify(self._transactions, simulator, repeats, workers, executor)

    def pause(self) -> None:
        """Have the campaign's `run`, in whichever process, finish its runs and start no more."""
        if self._transactions.store.interrupted():
            threading.Thread(target=self.pause).start()  # It waits for that transaction to end.
            return
        with self._transactions.store.write() as transaction:
            transaction.set_setting("paused", True)

    def __iter__(self) -> Iterator[Trial]:
        """Yield trials until done or paused, first those that an earlier driver left pending."""
        with self._transactions.driving() as abandoned:
            for trial in abandoned:
                if self.trials[trial.id].status == "pending" and not (
                    self._transactions.paused() or self._transactions.fail_if_outside(trial)
                ):
                    yield trial
            while not self._transactions.paused() and (
                trials := self._transactions.hand_out(1, "driver")
            ):
                yield trials[0]

    def close(self) -> None:
        """Close the file. Nothing is lost if this is not called, and later calls reopen it."""
        self._transactions.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        progress = self._transactions.progress()
        return f"<Campaign {self.path or 'in memory'}: {progress.asked} of {progress.budget} runs>"


def _check(problem: object, strategy: object, caller: str) -> None:
    from asktell.strategies import Strategy  # Imported here so that `open` needs no numpy.

    if isinstance(strategy, type) and issubclass(strategy, Strategy):
        raise InputError(f"Call the strategy's class, as in `{strategy.__name__}(...)`.")
    if not isinstance(problem, Problem) or not isinstance(strategy, Strategy):
        raise InputError(
            f"{caller} takes a Problem and then a strategy, not {problem!r} and {strategy!r}."
        )
    strategy.check(problem)


def _locate(path: str | os.PathLike[str]) -> Path:
    try:
        return Path(path).expanduser().resolve()
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path!r} cannot be the path of a campaign: {error}.") from None
