"""The prioritized Nash game."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from asktell import checks
from asktell.arrays import Array
from asktell.errors import InputError, listing
from asktell.problem import Problem
from asktell.strategies.contract import Result, Situation, Step, Strategy
from asktell.strategies.prioritized import continuum, options, path, search
from asktell.strategies.prioritized.continuum import Tracer
from asktell.strategies.prioritized.territory import Rules

_PHASES = search.PHASES | continuum.PHASES | path.PHASES
_START_ACCURACY = 1e-5  # any slope left in the primary costs is a loss in proportion to epsilon


@dataclass(frozen=True, kw_only=True)
class PathPoint:
    """One equilibrium of the continuum."""

    epsilon: float
    x: dict[str, Any]
    values: dict[str, float]
    evaluated: bool  #: whether `values` were run rather than predicted
    primary: float  #: the primary agglomerate f_A, which is 1 at the start
    secondary: float  #: likewise f_B
    secondary_quadratic: float  #: f_B by the start's quadratic model
    error: float | None  #: estimated distance to the true equilibrium, as a fraction of each range


@dataclass(frozen=True, kw_only=True)
class PrioritizedResult(Result):
    """`x` is the knee of `path`, beyond which the secondary costs gain little for what is lost."""

    primary: list[str]
    secondary: list[str]
    path: list[PathPoint] = field(default_factory=list)
    sigma_b: float | None = None  #: the rate at which f_B first falls with epsilon
    epsilon_max: float | None = None  #: up to which the secondary player's problem is convex
    weights: dict[str, float] | None = None  #: alpha; they sum to 1 over each group of costs
    scales: dict[str, float] | None = None  #: what each cost is divided by in an agglomerate
    convexity_fix: float | None = None  #: c
    #: The directions of the "primary" and the "secondary" player, in fractions of each range.
    territories: dict[str, list[list[float]]] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class PrioritizedNash(Strategy):
    """From a Pareto-optimal design for the `primary` costs, trace what the `secondary` can gain.

    >>> from asktell import Campaign
    >>> from asktell.testbeds import tc4
    >>> strategy = PrioritizedNash(["f1"], ["f2", "f3"], start=tc4.START)
    >>> result = Campaign(tc4.problem(), strategy, budget=150).run(tc4.simulate)
    >>> result.converged, round(result.sigma_b, 4)
    (True, 2.0)
    """

    kind = "prioritized-nash"
    handles = frozenset({"unbounded", "inequalities", "equalities"})

    primary: Sequence[str]
    secondary: Sequence[str]
    _: KW_ONLY
    start: Mapping[str, Any] | None = None  #: MGDA runs first unless it is Pareto-stationary
    secondary_dim: int | None = None  #: p, the number of directions that the secondary player has
    tolerance: float = 0.01  #: distance to the true equilibria, as a fraction of each range
    steps: int = 20  #: into which the way to `epsilon_max` is divided
    max_loss: float | None = None  #: the rise of the primary agglomerate at which to stop
    condition: float = 10.0  #: kappa, the condition number that the convexity fix allows
    stencil_width: float | None = None  #: chosen from the outputs' precision, unless given
    published: bool = False  #: keep the costs' first models, and split territory at right angles

    def __post_init__(self) -> None:
        size, loss = self.secondary_dim, self.max_loss
        vars(self).update(
            primary=checks.names(self.primary, "primary"),
            secondary=checks.names(self.secondary, "secondary"),
            start=options.plain_start(self.start),
            secondary_dim=None if size is None else checks.whole(size, "secondary_dim"),
            tolerance=checks.fraction(self.tolerance, "tolerance"),
            steps=checks.whole(self.steps, "steps", least=2),
            max_loss=None if loss is None else checks.positive(loss, "max_loss"),
            condition=checks.number(self.condition, "condition"),
            stencil_width=options.plain_width(self.stencil_width),
            published=checks.flag(self.published, "published"),
        )
        if self.condition <= 1:
            raise InputError(f"condition must be above 1, not {self.condition}.")
        if both := [name for name in self.primary if name in self.secondary]:
            raise InputError(f"{listing(both)} is both primary and secondary. Choose one.")

    def check(self, problem: Problem) -> None:
        super().check(problem)
        ranked = [*self.primary, *self.secondary]
        options.columns(problem, ranked)
        if rest := [name for name in problem.objectives if name not in ranked]:
            raise InputError(
                f"{listing(rest)} is neither primary nor secondary. List it, or take it out of "
                "the objectives: its values are kept all the same."
            )
        options.unit_start(problem, self.start)
        free = problem.space.dim - sum(c.equals is not None for c in problem.constraints.values())
        if free < 1:
            raise InputError(
                "The equalities leave no freedom. Add a variable, or drop one of them."
            )
        if (self.secondary_dim or 0) > free:
            raise InputError(
                f"secondary_dim is {self.secondary_dim}, but the variables and equalities leave "
                f"{free} direction(s). Lower it."
            )

    def least_budget(self, problem: Problem) -> int:
        return math.comb(problem.space.dim + 2, 2) + 20 + self.steps

    def step(self, situation: Situation) -> Step:
        return self._advance(situation).step

    def result(self, situation: Situation) -> PrioritizedResult:
        tracer = self._advance(situation)
        groups: dict[str, Any] = {"primary": list(self.primary), "secondary": list(self.secondary)}
        if "game" not in tracer.state:
            return PrioritizedResult(**vars(search.progress(tracer)), **groups)
        game, problem, runs = tracer.game, situation.problem, tracer.runs
        points = [
            _point(tracer, p["epsilon"], runs.x[p["run"]], runs.y[p["run"]], p["error"])
            for p in tracer.state["path"]
        ]
        best = self._best(tracer, points)
        error = max(point["error"] for point in tracer.state["path"][: best + 1])
        converged, verdict = self._verdict(tracer, points, best, error)
        ranked = {name: problem.outputs.index(name) for name in (*self.primary, *self.secondary)}
        return PrioritizedResult(
            **groups,
            x=points[best].x,
            values=points[best].values,
            evaluated=True,
            converged=converged,
            reason=self._how_it_started(tracer) + verdict,
            path=[*points, *_foreseen(tracer)],
            sigma_b=game.sigma_b,
            epsilon_max=game.epsilon_max,
            weights={name: float(game.weights[k]) for name, k in ranked.items()},
            scales={name: float(game.scales[k]) for name, k in ranked.items()},
            convexity_fix=game.fix,
            territories={"primary": game.u.T.tolist(), "secondary": game.v.T.tolist()},
        )

    def _best(self, tracer: Tracer, points: list[PathPoint]) -> int:
        """The knee, or with `max_loss` the greatest gain, where no secondary cost is worse."""
        y = tracer.runs.y[[point["run"] for point in tracer.state["path"]]]
        noise = tracer.precision.noise(tracer.model)
        sound = np.all((y <= y[0] + 4 * noise)[:, tracer.rules.secondary], axis=1)
        sound &= [point.primary - 1 <= (self.max_loss or np.inf) for point in points]
        sound[0] = True
        loss, gain = np.array([(point.primary - 1, 1 - point.secondary) for point in points]).T
        most = int(np.argmax(np.where(sound, gain, -np.inf)))
        if self.max_loss or not most or loss[most] <= 0:
            return most
        surplus = np.where(sound, gain - loss * gain[most] / loss[most], -np.inf)[: most + 1]
        return int(np.argmax(surplus)) or most

    def _how_it_started(self, tracer: Tracer) -> str:
        if tracer.start is None:
            return "No start was given, so MGDA found a Pareto-stationary one first. "
        if restart := search.restart_note(tracer):
            return f"The start was of no use, so MGDA ran first.{restart} "
        if moved := np.abs(tracer.game.origin - tracer.space.snap(tracer.start)).max():
            return (
                "The start was not Pareto-stationary, so MGDA ran first and moved it by "
                f"{moved:.2g} of a range. "
            )
        return ""

    def _verdict(
        self, tracer: Tracer, points: list[PathPoint], best: int, error: float
    ) -> tuple[bool, str]:
        game, reached = tracer.game, points[-1].epsilon
        if not game.sigma_b and game.sigma_b_at_most:
            return False, (
                f"The secondary costs cannot fall within their {game.v.shape[1]} direction(s), "
                "but could in others. Raise secondary_dim, or leave it out."
            )
        if not game.sigma_b:
            return bool(tracer.state["error"] <= self.tolerance), (
                "The secondary costs cannot fall together: no direction that keeps the primary "
                "costs and the constraints to first order lowers them measurably."
            )
        trade = (
            f"at epsilon = {points[best].epsilon:.3g} the secondary agglomerate is "
            f"{1 - points[best].secondary:.2%} lower, and the primary one "
            f"{points[best].primary - 1:.2%} higher."
        )
        if tracer.phase != "traced":
            return False, f"The path has been run up to epsilon = {reached:.3g} so far: {trade}"
        ending = f"The path ends at epsilon = {reached:.3g}, as {tracer.state['ending']}"
        if not best:
            return False, f"{ending}. None of its points lowers all the secondary costs."
        if error > self.tolerance:
            return False, (
                f"{ending}; {trade} Noise or rounding leaves its points uncertain by {error:.2g} "
                f"of a range, above the tolerance. Print more digits, or use replicates."
            )
        return True, f"{ending}; {trade}"

    def _advance(self, situation: Situation) -> Tracer:
        problem = situation.problem
        groups = options.columns(problem, self.primary), options.columns(problem, self.secondary)
        tracer = Tracer(
            situation,
            rules=Rules(*groups, self.secondary_dim, self.condition, self.published),
            steps=self.steps,
            tolerance=self.tolerance,
            max_loss=self.max_loss,
            start=options.unit_start(problem, self.start),
            accuracy=_START_ACCURACY,
            width=self.stencil_width,
            most_pairs=np.inf,
        )
        tracer.advance(_PHASES)
        return tracer


def _point(tracer: Tracer, epsilon: float, x: Array, y: Array, error: float | None) -> PathPoint:
    problem = tracer.situation.problem
    primary, secondary = tracer.agglomerates(y).tolist()
    return PathPoint(
        epsilon=epsilon,
        x=problem.point(x),
        values=problem.values(y),
        evaluated=error is not None,
        primary=primary,
        secondary=secondary,
        secondary_quadratic=float(tracer.agglomerates(tracer.model(x))[1]),
        error=error,
    )


def _foreseen(tracer: Tracer) -> Iterator[PathPoint]:
    """The rest of an unfinished path, as the latest model has it."""
    if tracer.phase == "traced" or tracer.state.get("ending"):
        return
    _, x, multipliers, model, _ = tracer.knot(-1)
    for epsilon in (tracer.game.epsilon_max * np.arange(20) / 20).tolist():
        if epsilon > tracer.state["path"][-1]["epsilon"] + 1e-9:
            found = tracer.solve(model, epsilon, x, multipliers)
            if found is None or not tracer.runs.runnable(found.x[None])[0]:
                return
            x, multipliers = found.x, found.multipliers
            yield _point(tracer, epsilon, x, model(x), None)
