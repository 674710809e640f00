"""Say what the runs of a verification show, and which further runs would decide what is open."""

import math
from collections import Counter
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from asktell.arrays import Array, Mask
from asktell.campaign.records import Trial
from asktell.campaign.storage.trials import find
from asktell.campaign.transactions import Transactions
from asktell.campaign.verification.plan import Comparison, Plan, Stencil
from asktell.errors import listing
from asktell.formatting import counted, one_line
from asktell.strategies.common.challenges import Criterion

# These are one-sided confidence levels. They are strict because a check is looked at in each round.
_TO_REFUTE, _TO_UPHOLD = 0.998, 0.975
_ROUNDING, _JITTER = 1e-12, 1e-7  # The relative errors of a gain, and of a parallel solver.
_MOST_SUBJECTS = 6  # The verdict names so many of the things that were tested.
MARKS = {True: "held", False: "FAILED", None: "undecided"}


@dataclass(frozen=True, kw_only=True)
class Check:
    """One test of the answer."""

    test: str  #: What was tested.
    held: bool | None  #: It is None if noise, or a run that failed or is missing, leaves it open.
    finding: str
    trials: list[int]  #: The ids of its runs.
    gain: float | None = None  #: What a deviation gains over the answer. Below 0 it is a loss.
    allowed: float | None = None  #: The gain that an error within the tolerance would explain.


@dataclass(frozen=True, kw_only=True)
class Verification:
    """The verdict of `Campaign.verify`."""

    held: bool | None  #: False if a check failed, else None if one is undecided, else True.
    reason: str
    x: dict[str, Any]  #: The answer that was tested.
    runs: int  #: The runs made for it. A deviation that had been run before is not run again.
    checks: list[Check]

    def __str__(self) -> str:
        width = max(8, *(len(MARKS[check.held]) for check in self.checks))
        lines = [f"  {MARKS[c.held]:<{width}} {c.test}. {c.finding}" for c in self.checks]
        return "\n".join([self.reason, *lines])

    def _repr_html_(self) -> str:
        return f'<pre style="white-space:pre-wrap">{escape(str(self))}</pre>'


def latest(transactions: Transactions) -> Verification | None:
    """Return the verdict of the latest verification, from its trials as they now stand."""
    plan, ended = Plan.stored(transactions)
    return None if plan is None else Verdict(transactions, plan, ended).verification()


class _Sample(NamedTuple):
    """The runs at one point."""

    ids: list[int]
    y: Array  #: (k, outputs) the signed outputs of those that gave values
    failure: str  #: Why the first failed run failed, if one did.


class _Estimate(NamedTuple):
    """A weighted sum of the points' mean outputs. Each field is (outputs,)."""

    mean: Array
    error: Array  #: The standard error.
    freedom: Array  #: Its degrees of freedom, by the formula of Welch and Satterthwaite.

    def width(self, confidence: float) -> Array:
        """Return the distance from the mean to a one-sided bound by Student's t."""
        return np.asarray(stdtrit(self.freedom, confidence) * self.error)


class _Assessment(NamedTuple):
    check: Check
    points: tuple[int, ...] = ()  #: If noise leaves the check open, more runs here would help.
    repeats: float = 0  #: About so many runs at each of them would decide it.
    suspect: bool = False  #: The runs so far lean towards refuting the answer.
    infeasible: bool = False  #: The deviation broke a constraint, so it tested nothing.


class Verdict:
    """The checks of a plan, given the trial of each run that has ended."""

    def __init__(self, transactions: Transactions, plan: Plan, ended: dict[int, int]) -> None:
        self._problem, self._plan, self._ended = transactions.problem, plan, ended
        limits = self._problem.limits
        self._limits = limits.select(~limits.known)  # No run is made that breaks the others.
        self._slack = np.array(plan.slack)[self._limits.columns - len(self._problem.objectives)]
        self._noisy_slack = (0 * self._problem.signs + plan.noisy_slack)[self._limits.columns]
        trials, history = transactions.trials(), transactions.stepper.situation().history
        observed = set(history.ids[history.observed].tolist())  # It leaves out penalty values.
        with transactions.store.read() as transaction:
            self._usable = {i for i in ended.values() if find(transaction, i)["point"] in observed}
        self._samples = [
            self._sample([trials[i] for run, i in ended.items() if plan.point_of(run) == j])
            for j in range(len(plan.points))
        ]
        self._assessments = [self._of_answer(), *map(self._of_deviation, plan.challenges)]

    def more_runs(self) -> list[int]:
        """List the points of the next round, which doubles the runs that may decide a check."""
        plan = self._plan
        if any(each.check.held is False for each in self._assessments):
            return []
        counts = Counter(map(plan.point_of, range(len(plan.seeds))))
        hopeful = [each for each in self._assessments if each.repeats <= plan.most_repeats]
        if len(hopeful) < len(self._assessments):  # The answer cannot be upheld, but may fail.
            hopeful = [each for each in hopeful if each.suspect]
        wanted = sorted({j for each in hopeful for j in each.points})
        more = {j: min(counts[j] or plan.repeats, plan.most_repeats - counts[j]) for j in wanted}
        runs = [j for turn in range(plan.most_repeats) for j in wanted if turn < more[j]]
        return runs[: max(plan.most_runs - len(plan.seeds), 0)]

    def verification(self) -> Verification:
        plan, checks = self._plan, [each.check for each in self._assessments]
        marks, runs = [check.held for check in checks], plan.spent(self._ended)
        held = False if False in marks else None if None in marks else True
        of_all = f"of {counted(len(checks), 'check')} ({counted(runs, 'new run')})"
        if held:
            reason = f"The answer held: it passed {len(checks)} {of_all}. {self._scope()}"
        elif held is False:
            reason = f"The answer did not hold: it failed {marks.count(False)} {of_all}."
        else:
            reason = f"The test is undecided: {marks.count(None)} {of_all} stayed open."
            reason += self._remedy()
        x = self._problem.space.to_dict(np.array(plan.points[0]))
        return Verification(held=held, reason=reason, x=x, runs=runs, checks=checks)

    def _scope(self) -> str:
        """Say what an answer that held was tested for."""
        tried = [each for each in self._assessments[1:] if not each.infeasible]
        subjects = list(dict.fromkeys(each.check.test.partition(":")[0] for each in tried))
        if len(subjects) > _MOST_SUBJECTS:
            subjects[_MOST_SUBJECTS - 1 :] = [f"{len(subjects) - _MOST_SUBJECTS + 1} more"]
        text = "Only its values were tested, and no deviation from it."
        if subjects:
            listed = "; ".join(subject[:1].lower() + subject[1:] for subject in subjects)
            text = f"Besides its values, only these were tested: {listed}."
        if infeasible := len(self._plan.challenges) - len(tried):
            text += f" {counted(infeasible, 'deviation')} broke a constraint and showed nothing."
        if not self._plan.converged:
            text += " The strategy had not converged by then, and so few runs prove nothing more."
        return text

    def _remedy(self) -> str:
        if len(self._ended) < len(self._plan.seeds):
            return " It was interrupted. Verify again to make the remaining runs."
        if not (needed := [each.repeats for each in self._assessments if each.points]):
            return ""
        if max(needed) > 1000:
            return " The noise is too large for this tolerance: 1,000 repeats would not decide all."
        repeats = max(*needed, 2 * max(len(sample.ids) for sample in self._samples))
        rounded = 10 * math.ceil(repeats / 10)
        return f" The noise is too large for these runs. About {rounded} repeats may tell."

    def _sample(self, trials: list[Trial]) -> _Sample:
        problem = self._problem
        trials = [trial for trial in trials if trial.status != "withdrawn"]
        good = [trial for trial in trials if trial.id in self._usable and trial.status == "done"]
        y = [[(trial.values or {})[name] for name in problem.outputs] for trial in good]
        reasons = [
            t.reason or "It gave a penalty value." for t in trials if t.id not in self._usable
        ]
        return _Sample(
            [trial.id for trial in trials],
            np.reshape(y, (-1, len(problem.signs))) * problem.signs,
            f"The run failed: {one_line(reasons[0], 200)}" if reasons else "",
        )

    def _lacking(self, j: int) -> str:
        """Say why a point has too few results, or return "" if it has enough."""
        sample = self._samples[j]
        if len(sample.y) >= min(self._plan.repeats, 2):
            return ""
        return sample.failure or "It has not been run."

    def _estimate(self, points: list[int], weights: list[float]) -> _Estimate:
        merged: dict[int, float] = dict.fromkeys(points, 0.0)
        for j, weight in zip(points, weights, strict=True):
            merged[j] += weight
        samples = [self._samples[j].y for j in merged]
        mean = np.array([*merged.values()]) @ [y.mean(axis=0) for y in samples]
        if self._plan.repeats == 1:
            return _Estimate(mean, np.zeros(len(mean)), np.ones(len(mean)))
        counts = np.array([[len(y)] for y in samples])
        # Runs that all agree, as passes and fails can, do not show that there is no noise.
        variances = [np.where(np.ptp(y, 0), y.var(0, ddof=1), self._plan.noise) for y in samples]
        terms = np.square([*merged.values()])[:, None] * variances / counts
        total = terms.sum(axis=0)
        shares = np.divide(terms, total, out=np.ones_like(terms), where=total > 0)
        return _Estimate(mean, np.sqrt(total), 1 / (shares**2 / (counts - 1)).sum(axis=0))

    def _excess(self, signed: Array) -> Array:
        """(sides,) by how much each side is broken beyond its slack. It is negative if it holds."""
        values = self._limits(signed)
        return np.asarray(np.where(self._limits.equality, np.abs(values), values) - self._slack)

    def _names(self, sides: Mask) -> str:
        return listing(dict.fromkeys(self._problem.outputs[i] for i in self._limits.columns[sides]))

    def _of_answer(self) -> _Assessment:
        problem, plan, sample = self._problem, self._plan, self._samples[0]

        def found(held: bool | None, finding: str, *more: Any) -> _Assessment:
            check = Check(test="The answer itself", held=held, finding=finding, trials=sample.ids)
            return _Assessment(check, *more)

        if not plan.seeds:
            return found(False, "It breaks a constraint on its variables, so it was not run.")
        if lacking := self._lacking(0):
            return found(False if sample.failure and not len(sample.y) else None, lacking)
        estimate, columns = self._estimate([0], [1.0]), self._limits.columns
        refute, uphold = estimate.width(_TO_REFUTE), estimate.width(_TO_UPHOLD)
        excess = self._excess(estimate.mean) - self._noisy_slack
        if (broken := excess > refute[columns]).any():
            return found(False, f"It breaks the constraint on {self._names(broken)}.")
        off = np.abs(estimate.mean - plan.expected) - plan.leeway - _JITTER * np.abs(estimate.mean)
        off[problem.limits.columns[problem.limits.known]] = -np.inf
        for i in np.flatnonzero(off > refute):
            got, expected = problem.signs[i] * np.array([estimate.mean[i], plan.expected[i]])
            return found(False, f"{problem.outputs[i]} came out as {got:.6g}, not {expected:.6g}.")
        count = len(sample.y)
        if (doubtful := excess > -uphold[columns]).any():
            needed = _needed(count, uphold[columns], np.abs(excess))
            finding = f"Noise hides whether it meets the constraint on {self._names(doubtful)}."
            return found(None, finding, (0,), needed, bool(np.any(excess > 0)))
        if not estimate.error.any():
            return found(True, "Its values came out as reported.")
        if np.any(off + uphold > estimate.error * np.sqrt(count)):
            return found(None, "Noise hides whether its values are as reported.", (0,), 2 * count)
        return found(True, "Its values came out as reported, to within the noise of one run.")

    def _of_deviation(self, test: Comparison) -> _Assessment:
        """Go by the direct rise. If that is undecided, use an interpolation that agrees with it."""
        direct, longer = self._compared(test, test.direct), test.interpolated
        if longer is None or not direct.points:
            return direct
        if not all(self._samples[j].ids for j in longer.points):
            saving = np.sum(np.square(longer.weights)) / 2
            return direct._replace(points=tuple(longer.points), repeats=direct.repeats * saving)
        if any(map(self._lacking, longer.points)):
            return direct
        weights = [*test.direct.weights, *np.negative(longer.weights)]
        gap = self._estimate(test.direct.points + longer.points, weights)
        differs = np.abs(gap.mean - longer.shift) > gap.width(_TO_UPHOLD) + longer.bias
        if differs[np.flatnonzero(test.slopes)].any():
            return direct
        return min(self._compared(test, longer), direct, key=lambda each: each.repeats)

    def _infeasibility(
        self, test: Comparison, stencil: Stencil, here: Array, there: Array
    ) -> tuple[Array, Array]:
        """Return a deviation's excess over each side, and the half width of its interval.

        A rival may break a constraint by as much as the answer does, and any that it may ignore.
        """
        missed = np.maximum(self._excess(here) + self._slack, 0)
        excess = self._excess(there) - (self._noisy_slack if test.must_hold else missed)
        ignored = np.isin(np.array(self._problem.outputs)[self._limits.columns], test.ignored)
        outputs = self._estimate([0, *stencil.points], [1.0, *stencil.weights])
        width = outputs.width(_TO_REFUTE if test.must_hold else _TO_UPHOLD) + stencil.bias
        return np.where(ignored, -np.inf, excess), width[self._limits.columns]

    def _compared(self, test: Comparison, stencil: Stencil) -> _Assessment:
        """Judge a deviation by one way of measuring its rise."""
        problem, own = self._problem, [j for j in stencil.points if j] or [0]
        ids = [i for j in dict.fromkeys(own) for i in self._samples[j].ids]

        def check(held: bool | None, finding: str, **figures: float) -> Check:
            return Check(test=test.words, held=held, finding=finding, trials=ids, **figures)

        for j in own:
            if lacking := self._lacking(j):
                failed = self._samples[j].failure and not len(self._samples[j].y)
                return _Assessment(check(False if failed and test.must_hold else None, lacking))
        if self._lacking(0):
            return _Assessment(check(None, "There is no run of the answer to compare it with."))
        here = self._estimate([0], [1.0]).mean
        rise = self._estimate(stencil.points, stencil.weights)
        there, count = here + rise.mean + stencil.shift, min(len(self._samples[j].y) for j in own)

        excess, doubt = self._infeasibility(test, stencil, here, there)
        if (broken := excess > doubt).any():
            finding = f"It breaks the constraint on {self._names(broken)}"
            if test.must_hold:
                return _Assessment(check(False, f"{finding}."))
            return _Assessment(check(True, f"{finding}, so it is no rival."), infeasible=True)
        doubtful = excess > -doubt

        criterion, size = Criterion(np.array(test.offsets), np.array(test.slopes)), len(test.slopes)
        weights, gain = np.abs(criterion.slopes), float(criterion.gain(problem, here, there))
        allowed = test.allowance + _ROUNDING * float(np.max(weights * np.abs(here[:size])))
        terms = criterion.terms(problem, here, there) - criterion.offsets.max()
        bias, refute, uphold = (
            weights * (width + stencil.bias)[:size]
            for width in (0 * here, rise.width(_TO_REFUTE), rise.width(_TO_UPHOLD))
        )
        # The gain is minus the largest term, so bounds on the terms give bounds on the gain.
        least, most = -np.max(terms + refute), -np.max(terms - uphold)
        worst = np.argmax(terms)
        error = weights[worst] * rise.error[worst]
        finding = f"It {'gains' if gain > 0 else 'loses'} {abs(gain):.3g}"
        if error:
            how = ", interpolated from longer steps" if stencil is test.interpolated else ""
            finding += f" (standard error {error:.2g}{how})"
        figures = {"gain": gain, "allowed": allowed}
        if least > allowed and (test.must_hold or not doubtful.any()):
            finding += f", where the tolerance explains {allowed:.2g}."
            return _Assessment(check(False, finding, **figures))
        if most <= allowed and not (test.must_hold and doubtful.any()):
            finding += f", within the {allowed:.2g} that the tolerance explains" * (gain > 0)
            return _Assessment(check(True, f"{finding}.", **figures))
        if least > allowed or most <= allowed:
            finding += f", and noise hides whether it meets {self._names(doubtful)}."
            needed = _needed(count, doubt[doubtful], np.abs(excess[doubtful]))
        else:
            finding += f", and noise hides whether its gain exceeds the {allowed:.2g} allowed."
            # More runs must resolve the distance that the model expects, or that the runs suggest.
            distance = max(test.margin, abs(gain - allowed) - error) - bias[worst]
            needed = _needed(count, (uphold - bias)[[worst]], np.array([distance]))
        suspect = gain - allowed > error / 2
        return _Assessment(check(None, finding, **figures), tuple(stencil.points), needed, suspect)


def _needed(count: int, widths: Array, distances: Array) -> float:
    """Return the repeats at which intervals, now from `count` runs, shrink to `distances`."""
    ratios = np.divide(widths, distances, out=np.full(len(widths), 1e3), where=distances > 0)
    return float(count * np.max(ratios * (widths > 0)) ** 2)
