"""One best reply: a short Bayesian optimization along one variable, while the others stand still.

A position t is the variable's distance from the search's origin, in ranges.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from asktell.arrays import Array
from asktell.strategies.bofip.incumbent import NOISE_MARGIN, Incumbent, Offer
from asktell.strategies.bofip.line_model import (
    CLOSE,
    FAR,
    NEAR,
    WHOLE,
    Experience,
    LinePrediction,
    Profile,
    parabola,
)
from asktell.strategies.bofip.noise import FinalCheck
from asktell.strategies.bofip.state import SAME, StepContext

_REACH = {NEAR: 0.04, FAR: 0.15, WHOLE: 0.5}  # The first runs lie about this far from the origin.
_MOST_RUNS = 8  # A search makes no more runs than this, except among choices.
_MOST_POINTS = 24  # So many choices are tried at a time, and so many runs are kept for reuse.
_SPARE_DRAWS = 4  # A spare run is the one of so many draws that lies farthest from the others.
_WORTH = 0.2  # A search goes on while a run promises this share of the usual gain per run.
_STALLED = 0.1  # A variable has stalled if its gain per run is below this share of the usual one.
_SHRINK = 0.3  # A region shrinks to no less than this share in one search.
_DRIFT = 0.7  # The best reply is expected to move on by this share of its last move.
_WIDEST_NOISY = 0.2  # A wider region than this is seldom a parabola.
_SIGNAL = 4.0  # Under noise, the merit should rise by so many deviations across a region.
_APPROACH = 0.6  # A search goes at most this share of the way to where runs have failed.
_FORGET = 0.05  # A failure is forgotten with this chance, as it may have had another cause.
_FARTHEST = 1e9  # A variable without a bound stays within so many of its scales.
_LISTED_LEVELS = 10_000  # A discrete variable with more values is taken to be evenly spaced.


@dataclass
class Belief:
    """What a variable's searches have shown. The latest counts most, as the others have moved."""

    radius: float = 0.0  #: The size of the region for a close search, or 0 before any search.
    curvature: float = 0.0  #: The coefficient of t^2, or 0 if it is unknown.
    spread: float = 0.0  #: Under noise, this is the standard deviation of the best reply.
    side: float = 1.0  #: The side that the next search tries first.
    stalled: bool = False
    failures: list[float] = field(default_factory=list)  #: The unit values at which runs failed.
    #: The point at which the last search ended, and then its runs that another might repeat.
    tried: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, context: StepContext, variable: int) -> Self:
        return context.read(cls, f"axis/{variable}")

    def update(self, profile: Profile, move: float, reach: float, close: bool) -> None:
        """Take the curvature from a search, and shrink the region to the size of its move."""
        vertex, self.curvature = parabola(profile.t, profile.y, self.curvature * close)
        if not close:
            self.radius = _SHRINK * _DRIFT * float(np.sort(np.abs(profile.t - move))[1])
            return
        self.radius = max(_DRIFT * abs(move), _SHRINK * reach)
        if not move and self.curvature:  # The runs were too far out to find the vertex.
            self.radius = float(np.clip(abs(vertex), self.radius / 10, self.radius))
            self.side = math.copysign(1, vertex)

    def average(self, profile: Profile, move: float, reach: float, close: bool) -> None:
        """Average noisy replies as fictitious play does, by a Kalman filter that allows drift."""
        width, bend = float(np.abs(profile.t).max()), 0.0
        if len(profile.t) > 2:
            bend = (
                float(np.linalg.lstsq(np.vander(profile.t / width, 3), profile.y)[0][0]) / width**2
            )
        known = close and self.curvature > 0
        if known:
            bend = max(_DRIFT * self.curvature + (1 - _DRIFT) * bend, _SHRINK * self.curvature)
        self.curvature = bend if 0 < bend < math.inf else 0.0
        if not self.curvature:
            self.radius, self.spread = min(max(1.5 * reach, abs(move)), _WIDEST_NOISY), 0.0
            return
        error = profile.noise / self.curvature / (2 * math.sqrt(2) * reach)  # That of the vertex.
        if known and self.spread:
            error *= self.spread / math.hypot(self.spread, error)
        self.spread = math.hypot(error, _DRIFT * move, 0 if close else reach / 10)
        visible = math.sqrt(_SIGNAL * profile.noise / self.curvature)
        self.radius = min(max(visible, abs(move) / 2, _SHRINK * reach), _WIDEST_NOISY)


class Axis:
    """The positions that one variable can take, relative to its value at an origin."""

    def __init__(self, context: StepContext, variable: int, origin: int) -> None:
        space, self.belief = context.space, Belief.of(context, variable)
        self.start = float(context.point(origin)[variable])
        self.low = max(float(space.lower[variable]), -_FARTHEST) - self.start
        self.high = min(float(space.upper[variable]), _FARTHEST) - self.start
        self.discrete, self.unordered = space.discrete[variable], space.choices[variable] > 0
        count = space.counts[variable]
        self._step = 1 / (count - 1) if count > 1 else 0.0
        self.levels: Array = np.empty(0)
        if count <= _LISTED_LEVELS:
            self.levels = space.level(variable, np.arange(int(count))) - self.start

    def legal(self, t: Array) -> Array:
        """Return the nearest positions that the variable can take."""
        if len(self.levels):
            return self.levels[np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, t)]
        return np.rint(t / self._step) * self._step if self.discrete else t

    def spacing(self, side: float) -> float:
        """Return the distance to the next legal position on one side. It is 0 for a real."""
        gaps = side * self.levels[side * self.levels > SAME]
        return float(gaps.min()) if len(gaps) else self._step

    def safe_extent(self) -> tuple[float, float]:
        """Return the extent, cut short on a side with two failures. One may be an accident.

        Points that differ in one of many variables are all near each other, so a classifier on
        distances would see nothing. But a failure here has one variable to blame.
        """
        below = [spot - self.start for spot in self.belief.failures if spot < self.start]
        above = [spot - self.start for spot in self.belief.failures if spot > self.start]
        return (
            _APPROACH * max(below) if len(below) > 1 else self.low,
            _APPROACH * min(above) if len(above) > 1 else self.high,
        )

    def remember_failures(self, profile: Profile, rng: np.random.Generator) -> None:
        """Keep the nearest failures on each side beyond which this search had no result."""
        earlier = [spot - self.start for spot in self.belief.failures if rng.random() > _FORGET]
        spots = sorted(profile.failed + earlier)
        below = [t for t in spots if t < profile.t.min()]
        above = [t for t in spots if t > profile.t.max()]
        self.belief.failures = [self.start + t for t in below[-3:] + above[:3]]


@dataclass
class LineSearch:
    """A task that finds one variable's best reply to an origin, and offers it to the incumbent."""

    variable: int
    origin: int
    width: int = CLOSE
    checking: bool = False  #: Whether it is part of the test of convergence.
    stalled: bool | None = None  #: The variable's state, if the width was drawn at random.
    reach: float = 0.0  #: The distance of the first runs. It varies, so as to repeat no run.
    plan: list[float] = field(default_factory=list)  #: First positions that are yet to be proposed.
    positions: list[float] = field(default_factory=list)
    points: list[int] = field(default_factory=list)
    recalled: int = 0  #: So many of the points were run by an earlier search.
    spare: list[int] = field(default_factory=list)  #: The points that are not waited for.

    @classmethod
    def begin(cls, context: StepContext, variable: int, origin: int, check: int | None) -> Self:
        """Plan the first runs. `check` is the width that the test of convergence calls for."""
        axis, rng, search = Axis(context, variable, origin), context.rng, cls(variable, origin)
        belief = axis.belief
        if check is not None:
            search.width, search.checking = check, True
        elif context.noise or not belief.radius or axis.unordered:
            search.width = WHOLE if not belief.radius or rng.random() < 0.1 else CLOSE
        else:
            search.stalled = belief.stalled
            search.width = context.read(Experience, "experience").choose(belief.stalled, rng)
        search.reach = belief.radius * rng.uniform(0.97, 1.03)
        if search._bracketing:
            search.reach = context.tolerance * rng.uniform(0.5, 1)
        elif search.width != CLOSE:
            search.reach = _REACH[search.width] * 1.5 ** (
                rng.uniform(-1, 1) * (search.width < WHOLE)
            )
        if belief.tried[:1] == [origin] and (axis.discrete or search.width == WHOLE):
            search.points = [] if context.noisy else belief.tried[1:]
            search.positions = [context.point(i)[variable] - axis.start for i in search.points]
        search.recalled = len(search.points)
        search.plan = search._first_positions(context, axis)
        return search

    @property
    def _bracketing(self) -> bool:
        return self.checking and self.width == CLOSE

    def _extent(self, axis: Axis) -> tuple[float, float]:
        return (axis.low, axis.high) if self._bracketing else axis.safe_extent()

    def _curvature(self, axis: Axis) -> float:
        return axis.belief.curvature if self.width == CLOSE and not self.checking else 0.0

    def _first_positions(self, context: StepContext, axis: Axis) -> list[float]:
        (low, high), reach, rng = self._extent(axis), self.reach, context.rng
        if axis.unordered:  # A choice says nothing about any other, so each one is run.
            return rng.permutation(axis.levels)[: None if self.checking else _MOST_POINTS].tolist()
        if self.width == WHOLE:  # With the origin, these cover the extent about evenly.
            count, low, high = 5 if context.noise else 3, max(low, -1.0), min(high, 1.0)
            shares = np.linspace(0.1, 0.9, count) + rng.uniform(-0.08, 0.08, count)
            spread = low + (high - low) * shares
            return np.delete(spread, np.abs(spread).argmin()).tolist()
        if min(-low, high) > reach / 3:  # Symmetric runs find the middle of any symmetric bowl.
            reach = min(reach, -low, high)
        sides = axis.belief.side, -axis.belief.side
        spots = [min(max(side * max(reach, axis.spacing(side)), low), high) for side in sides]
        spots.sort(key=lambda spot: abs(spot) < reach / 3)
        if self._curvature(axis) and not context.noise:  # One run then determines a parabola.
            return spots[:1]
        return spots if abs(spots[1]) > SAME else [spots[0], spots[0] / 2]

    def advance(self, context: StepContext) -> list[int] | None:
        """Propose what there is room for. Return the points to wait for, or None at the end."""
        axis = Axis(context, self.variable, self.origin)
        while self.plan and context.room:
            self._run(context, axis, self.plan.pop(0))
        if self.plan:
            return []
        needed = [i for i in self.points if i not in self.spare]
        if waiting := context.awaited([self.origin, *needed]):
            return waiting
        if math.isnan(context.value(self.origin)):
            return None
        profile, prediction = self._profile(context), None
        more = len(self.points) - self.recalled < _MOST_RUNS and not axis.unordered
        if more and self._run(context, axis, self._replacement(context, axis, profile)):
            return self.advance(context)
        if len(profile.t) > 1 and not axis.unordered:
            prediction = self._predict(context, axis, profile)
            worth = more and self._worth_a_run(context, prediction)
            if worth and self._run(context, axis, prediction.next):
                return self.advance(context)
        self._end(context, axis, profile, prediction)
        return None

    def add_spare_run(self, context: StepContext) -> bool:
        """Give an idle worker a run on this line, near the best so far. Say if there was one."""
        full = self.plan or self.checking or len(self.points) >= _MOST_POINTS
        if full or math.isnan(context.value(self.origin)):
            return False
        axis, profile = Axis(context, self.variable, self.origin), self._profile(context)
        draws = context.rng.normal(profile.t[profile.best], self.reach, _SPARE_DRAWS)
        spots = axis.legal(np.clip(draws, *self._extent(axis)))
        gaps = np.abs(spots[:, None] - [0, *self.positions]).min(axis=1)
        size = context.size
        self._run(context, axis, float(spots[gaps.argmax()]))
        self.spare += range(size, context.size)
        return context.size > size

    def _run(self, context: StepContext, axis: Axis, t: float) -> bool:
        """Propose a position, and return whether it is new to this search."""
        t = float(axis.legal(np.array([t]))[0]) if axis.discrete else t
        if min(abs(t - other) for other in (0, *self.positions)) < SAME:
            return False
        point, earlier = context.point(self.origin).copy(), []
        point[self.variable] += t
        if context.domain.involved[self.variable]:
            point = context.allowed(point, self.origin, self.variable)
            earlier = [self.origin, *self.points]
        self.positions.append(t)
        self.points.append(context.propose_new(point, earlier))
        return True

    def _profile(self, context: StepContext) -> Profile:
        return Profile.of(context, [0, *self.positions], [self.origin, *self.points])

    def _replacement(self, context: StepContext, axis: Axis, profile: Profile) -> float:
        """Return where to try again if failures have left too few results, or else 0."""
        lost = profile.failed
        if self._bracketing:
            lost = [t for t in lost if not (profile.t * t > 0).any()]
        elif len(profile.t) >= (2 if self._curvature(axis) else 3):
            return 0.0
        return min(lost, key=abs) * context.rng.uniform(_APPROACH / 2, _APPROACH) if lost else 0.0

    def _predict(self, context: StepContext, axis: Axis, profile: Profile) -> LinePrediction:
        curvature = self._curvature(axis) if context.noise or len(profile.t) < 3 else 0.0
        spots = profile.candidates(self._extent(axis), self.width == WHOLE, curvature, context.rng)
        return profile.predict(
            axis.legal(spots),
            spacing=SAME if axis.discrete else context.still / 4,
            close=self.width == CLOSE,
            curvature=curvature,
            spread=axis.belief.spread if context.noise else 0.0,
        )

    def _worth_a_run(self, context: StepContext, prediction: LinePrediction) -> bool:
        if self.checking:
            return (prediction.promise if self._bracketing else prediction.improvement) > 0
        rate = context.read(Experience, "experience").rate
        return prediction.improvement > max(_WORTH * rate, context.noise)

    def _end(
        self, context: StepContext, axis: Axis, profile: Profile, prediction: LinePrediction | None
    ) -> None:
        belief = context.edit(Belief, f"axis/{self.variable}")
        experience, close = context.edit(Experience, "experience"), self.width == CLOSE
        move, gain = float(profile.t[profile.best]), -float(profile.y[profile.best])
        ended = profile.points[profile.best]
        runs = len(self.points) - self.recalled - len(self.spare)
        if context.noise and prediction:  # The model's reply is taken, and not the luckiest run.
            move, gain = prediction.reply, prediction.gain
        is_jump = belief.radius and (axis.unordered or not close)
        if is_jump and gain < NOISE_MARGIN * context.noise:
            move, gain = 0.0, 0.0
        if move:
            offer = Offer(self.variable, self.origin, move, None if context.noise else ended)
            context.edit(Incumbent, "incumbent").offers.append(offer)

        belief.stalled = gain <= _STALLED * experience.rate * runs
        experience.record(self.width, self.stalled, gain, runs, context.space.dim)
        if close or move or not belief.radius:  # A wide search that found nothing changes nothing.
            belief.side = math.copysign(1, move) if move else -belief.side
            if len(profile.t) < 2:
                belief.radius = _SHRINK * self.reach
            else:
                learn = belief.average if context.noise else belief.update
                learn(profile, move, self.reach, close)
            belief.radius = max(belief.radius, context.still)
        axis.remember_failures(profile, context.rng)
        at_bounds = np.minimum(profile.t - axis.low, axis.high - profile.t) < SAME
        if axis.discrete or self.width == WHOLE:  # No other position could come up again.
            kept = np.array(profile.points)[at_bounds | axis.discrete].tolist()
            belief.tried = [ended, *[i for i in kept if i != ended][1 - _MOST_POINTS :]]
        if self._bracketing:
            check = context.edit(FinalCheck, "check")
            below = profile.t.min() < 0 or axis.low > -SAME
            above = profile.t.max() > 0 or axis.high < SAME
            check.bracketed += bool(axis.unordered or (below and above))
            check.rise = max(check.rise, 0.0 if axis.discrete else float(profile.y.max()))
