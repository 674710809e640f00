"""Choose the runs of a verification, and keep them in the store."""

import time
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from asktell.arrays import Array
from asktell.campaign.storage.database import Transaction
from asktell.campaign.storage.trials import done_at
from asktell.campaign.transactions import Transactions
from asktell.errors import InputError
from asktell.problem import Problem
from asktell.strategies import Result
from asktell.strategies.common.challenges import Challenge, DeviationFinder, tolerance_of
from asktell.strategies.common.design import legal
from asktell.strategies.common.noise import has_noise
from asktell.strategies.common.surrogate import Surrogate, own_surrogate

_SEED_STREAM = 2  # Steps draw from stream 0, and the seeds of trials from stream 1.
_FIRST_REPEATS = 4  # Fewer runs at a point say too little of the noise there.
_MOST_REPEATS = 32  # No point gets more runs unless the user asks for them.
_RUNS_ALLOWED = 100  # Repeats are added up to this many runs in all, or the budget if it is larger.
_MOST_VARIABLES = 100  # With more, the campaign's points may not all fit in memory.
_SAME = 1e-12  # Unit coordinates that differ by less are equal up to rounding.
# A reported value may be off by this share of a typical difference between runs.
_RUN_LEEWAY, _PREDICTION_LEEWAY = 1e-4, 0.01

# The rise over a short step may be interpolated from runs at these multiples of the step.
_NODES = [nodes for k in (2, 3, 5, 8) for nodes in ((k,), (-k, k), (k / 2, k))]
_LONGEST = 0.3  # A parabola is not trusted beyond this share of a range.
_PER_POINT = 1.15  # Each new point must narrow the interval by this factor to be worth its runs.


@dataclass(frozen=True)
class Stencil:
    """A way to measure a rise: `shift` plus a weighted sum of the outputs at some points."""

    points: list[int]  #: These are indices into the plan's points.
    weights: list[float]  #: They sum to 0.
    shift: list[float] | float = 0.0  #: The model's correction to an interpolation, by output.
    bias: list[float] | float = 0.0  #: How far the interpolation may still be off, by output.


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """A challenge as plain data."""

    words: str
    direct: Stencil
    offsets: list[float]
    slopes: list[float]
    allowance: float
    interpolated: Stencil | None = None  #: It is run only if noise hides the direct rise.
    margin: float = 0.0  #: How far from the allowance the gain is expected to lie.
    must_hold: bool = False
    ignored: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, **stored: Any) -> Self:
        if "point" in stored:  # Version 0.1.0 compared one point with the answer.
            stored["direct"] = {"points": [0, stored.pop("point")], "weights": [-1.0, 1.0]}
        for name in filter(stored.get, ("direct", "interpolated")):
            stored[name] = Stencil(**stored[name])
        return cls(**stored)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The runs of a verification, as plain data. Point 0 is the answer, and run k has seed k."""

    made: float  #: Seconds since the epoch.
    first_id: int  #: The number of trials at that time.
    points: list[list[float]]  #: They are vectors in the user's units.
    seeds: list[int]
    repeats: int  #: The runs at each point of the first round.
    converged: bool
    expected: list[float]  #: The answer's signed outputs, as reported.
    leeway: list[float]  #: By how much each of them may be off.
    slack: list[float]  #: By how much each constraint may be missed.
    challenges: list[Comparison]
    noise: list[float] | float = 0.0  #: The model's variance of one run at the answer, by output.
    #: Under noise the answer may also miss a constraint by its change within the tolerance.
    noisy_slack: list[float] | float = 0.0
    most_repeats: int = 0  #: Later rounds give no point more runs than this in all.
    most_runs: int = 0  #: They stop once the whole verification has this many runs.
    later: list[int] = field(default_factory=list)  #: The point of each run of those rounds.
    interrupted: int = 0  #: The trials that were withdrawn, as their runs were stopped or redone.

    @classmethod
    def stored(cls, transactions: Transactions) -> tuple[Self | None, dict[int, int]]:
        """Return the latest plan, and the trial of each of its runs that has ended."""
        with transactions.store.read() as transaction:
            plan, ended = transaction.setting("verification"), transaction.setting("verified")
        if plan is None:
            return None, {}
        challenges = [Comparison.read(**challenge) for challenge in plan["challenges"]]
        return cls(**plan | {"challenges": challenges}), dict(ended or ())

    def store(self, transaction: Transaction, ended: dict[int, int]) -> None:
        transaction.set_setting("verification", asdict(self))
        transaction.set_setting("verified", list(ended.items()))

    def point_of(self, run: int) -> int:
        first = len(self.seeds) - len(self.later)
        return run // self.repeats if run < first else self.later[run - first]

    def spent(self, ended: dict[int, int]) -> int:
        """Count the runs that were made for this plan, and not taken from the campaign."""
        return sum(trial_id >= self.first_id for trial_id in ended.values())

    def extended(self, points: list[int], seed: int) -> Self:
        """Add a run at each of `points`. `seed` is the campaign's."""
        seeds = _seeds(len(points), seed, self.first_id, len(self.seeds))
        return replace(self, seeds=self.seeds + seeds, later=self.later + points)


def make_plan(transactions: Transactions, result: Result, repeats: int | None) -> Plan:
    problem, strategy = transactions.problem, transactions.stepper.strategy
    situation, progress = transactions.stepper.situation(), transactions.progress()
    if result.x is None or result.values is None or not situation.history.observed.any():
        raise InputError(f"There is no answer to verify yet. {result.reason} Run the study first.")
    noisy = has_noise(situation)
    if noisy and repeats == 1:
        raise InputError("One run at each point cannot measure the noise. Repeat twice or more.")
    chosen, most_repeats = repeats, repeats or _MOST_REPEATS
    repeats = repeats or (_FIRST_REPEATS if noisy else 1)

    answer = _rounded_inside(problem, problem.space.to_vector(result.x))
    point = problem.space.encode(answer)
    model = own_surrogate(strategy, situation) or Surrogate.around(situation, point)
    finder = DeviationFinder(situation, point, tolerance_of(strategy), model, repeats)
    planner = _Planner(finder, answer, chosen or 2 * repeats)
    inside = bool(problem.domain.contains(point))
    # A user's strategy may have an option of this name, since it is older than the method.
    listed = strategy.challenges(result, finder) if inside and callable(strategy.challenges) else []
    pairs = [(each, found) for each in listed if (found := planner.comparison(each))]
    first_round = len(planner.vectors) * repeats * inside
    challenges = [replace(found, interpolated=planner.interpolation(each)) for each, found in pairs]
    most_runs = len(planner.vectors) * chosen if chosen else max(_RUNS_ALLOWED, progress.budget)

    leeway = (_RUN_LEEWAY if result.evaluated and not noisy else _PREDICTION_LEEWAY) * finder.spread
    noise = changes = np.zeros(len(leeway))
    if model and noisy:
        noise = model.noise(point[None])[0] * model.replicates
        steps = finder.tolerance * np.diag(~finder.coarse)
        changes = np.abs(model.mean(point + steps) - model.mean(point[None])).sum(axis=0)
    if model and (noisy or not result.evaluated):
        leeway += np.ptp(model.band(point[None], 4)[:, 0], axis=0) / 2
        leeway += 3 * np.sqrt(noise) * result.evaluated
    return Plan(
        made=time.time(),
        first_id=progress.trials,
        points=[vector.tolist() for vector in planner.vectors],
        seeds=_seeds(first_round, transactions.seed, progress.trials),
        repeats=repeats,
        converged=bool(result.converged),
        expected=(problem.signs * [result.values[name] for name in problem.outputs]).tolist(),
        leeway=leeway.tolist(),
        slack=finder.slack[len(problem.objectives) :].tolist(),
        challenges=challenges,
        noise=noise.tolist(),
        noisy_slack=changes.tolist(),
        most_repeats=most_repeats,
        most_runs=most_runs * noisy,
    )


def already_run(transactions: Transactions, plan: Plan) -> dict[int, int]:
    """Find earlier trials that can stand for runs. None can for the answer, or under noise."""
    space = transactions.problem.space
    if plan.repeats > 1 or space.dim > _MOST_VARIABLES:
        return {}
    history, known = transactions.stepper.situation().history, {}
    for k, point in enumerate(space.encode(np.array(plan.points))[1:], 1):
        same = np.flatnonzero(history.observed & (np.abs(history.x - point).max(axis=1) < _SAME))
        if len(same):
            with transactions.store.read() as transaction:
                known[k] = done_at(transaction, int(history.ids[same[0]]))
    return known


def _seeds(count: int, seed: int, *key: int) -> list[int]:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_SEED_STREAM, *key)))
    return list(rng.integers(1, 2**31, count).tolist())


def _rounded_inside(problem: Problem, vector: Array) -> Array:
    """Move a vector back into the domain if only rounding has taken it out."""
    point = problem.space.encode(vector)
    if problem.domain.contains(point):
        return vector
    moved, found = problem.domain.project(point)
    return problem.space.decode(moved) if found and np.abs(moved - point).max() < 1e-9 else vector


class _Interpolation(NamedTuple):
    """A `Stencil` whose points are still unit coordinates, and not yet part of the plan."""

    points: Array
    weights: Array
    shift: Array
    bias: Array


class _Planner:
    """Turns challenges into comparisons, and collects the distinct points that they need."""

    def __init__(self, finder: DeviationFinder, answer: Array, repeats: int) -> None:
        self._finder, self._problem = finder, finder.situation.problem
        self._repeats = repeats  # A point can expect to get so many runs.
        self.vectors, self._points = [answer], finder.point[None]

    def comparison(self, challenge: Challenge) -> Comparison | None:
        """Return None for a challenge that cannot be run without breaking a known constraint."""
        finder, problem, model = self._finder, self._problem, self._finder.surrogate
        points, weights = np.atleast_2d(challenge.point), challenge.weights
        if weights is None:
            points, weights = np.vstack([finder.point, points]), np.array([-1.0, 1.0])
        if not self._allowed(points):
            return None
        margin = challenge.allowance
        if model and model.noisy:
            here = model.mean(finder.point[None])[0]
            gain = challenge.criterion.gain(problem, here, here + weights @ model.mean(points))
            margin = max(margin, abs(margin - float(gain)))
        return Comparison(
            words=challenge.words,
            direct=Stencil([self._index(point) for point in points], weights.tolist()),
            offsets=challenge.criterion.offsets.tolist(),
            slopes=challenge.criterion.slopes.tolist(),
            allowance=float(challenge.allowance),
            margin=float(margin),
            must_hold=challenge.must_hold,
            ignored=list(challenge.ignored),
        )

    def interpolation(self, challenge: Challenge) -> Stencil | None:
        """Find a more precise way to measure the rise over a short step, if there is noise.

        The rise is interpolated from runs that lie farther along the same line. Runs three times
        as far on both sides tell as much as 27 times as many runs at the step itself. The model
        estimates what the interpolation misses, and that error limits the distance.
        """
        finder, model = self._finder, self._finder.surrogate
        if not (model and model.noisy) or challenge.weights is not None or challenge.must_hold:
            return None
        if np.any(np.abs(challenge.point - finder.point)[finder.coarse] > _SAME):
            return None
        slopes = np.abs(challenge.criterion.slopes)

        def width(points: Array, weights: Array, bias: Array | float) -> float:
            """Return the half width of the gain's interval, at about three standard errors."""
            variance = weights**2 @ model.noise(points) * model.replicates / self._repeats
            return float(np.max(slopes * (3 * np.sqrt(variance) + bias)[: len(slopes)]))

        def score(found: _Interpolation) -> float:
            new = sum(not self._known(point) for point in found.points)
            return width(found.points, found.weights, found.bias) * _PER_POINT**new

        candidates = (self._interpolated(model, challenge.point, nodes) for nodes in _NODES)
        best = min(filter(None, candidates), key=score, default=None)
        direct = width(np.array([finder.point, challenge.point]), np.ones(2), 0.0)
        if best is None or score(best) >= direct:
            return None
        points = [self._index(point) for point in best.points]
        return Stencil(points, best.weights.tolist(), best.shift.tolist(), best.bias.tolist())

    def _interpolated(
        self, model: Surrogate, target: Array, nodes: tuple[float, ...]
    ) -> _Interpolation | None:
        """Interpolate at `target` from the answer and from these multiples of the step to it."""
        finder, step = self._finder, target - self._finder.point
        wanted, length = finder.point + np.outer(nodes, step), np.abs(step).max()
        if nodes[-1] * length > _LONGEST:
            return None
        points = legal(self._problem, wanted, np.flatnonzero(np.abs(step) > _SAME))
        if len(points) < len(nodes) or np.abs(points - wanted).max() > 0.1 * length:
            return None  # A bound or a known constraint is in the way.
        usable = finder.runnable(points) & model.inputs.covers(points)
        if not (usable.all() and self._allowed(points)):
            return None
        points = np.vstack([finder.point, points])
        weights = np.linalg.solve(np.vander([0, *nodes]).T, np.ones(len(points)))  # Lagrange's
        remainder, everywhere = np.append(-weights, 1), np.vstack([points, target])
        joints = [output.joint(everywhere) for output in model.outputs]
        shift = np.array([mean @ remainder for mean, _ in joints])
        variance = np.array([remainder @ covariance @ remainder for _, covariance in joints])
        weights[0] -= 1
        bias = 2 * np.sqrt(np.maximum(variance, 0)) + np.abs(shift) / 2
        return _Interpolation(points, weights, shift, bias)

    def _allowed(self, points: Array) -> bool:
        """Say whether the vectors that the simulator would get meet the known constraints."""
        unit = self._problem.space.encode(np.array([self._vector(point) for point in points]))
        return bool(self._problem.domain.contains(unit).all())

    def _vector(self, point: Array) -> Array:
        """Decode the coordinates that move. Decoding the others would add a rounding error."""
        moved = np.abs(point - self._finder.point) > _SAME
        return np.where(moved, self._problem.space.decode(point), self.vectors[0])

    def _known(self, point: Array) -> list[int]:
        return list(np.flatnonzero(np.abs(self._points - point).max(axis=1) <= _SAME).tolist())

    def _index(self, point: Array) -> int:
        if not self._known(point):
            self.vectors.append(self._vector(point))
            self._points = np.vstack([self._points, point])
        return self._known(point)[0]
