"""The choice of a warp under which an output is easiest to model.

An output that spans decades, has a pole near the box, or is an increasing function of something
simple, fits a Gaussian process badly on its own scale. Warps are compared by the likelihood of the
unwarped data, which includes the warp's slope (Snelson, Rasmussen and Ghahramani, "Warped Gaussian
processes").

The family is the shifted Box-Cox transform d^p of the distance d from a pole. The search describes
a member by its shape (t, q): the logarithms of the factors by which d and d^p change from the least
value to the greatest. The pole lies below the values if t > 0, and above them if t < 0. The family
is smooth through the logarithms (q = 0), the exponentials (t = 0) and the identity (q = t).

The outputs of engineering are often near products of powers of the variables. So the logarithms of
all positive variables are tried along with the warp, which makes such a product linear.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.special import boxcox1p, exprel

from asktell.arrays import Array
from asktell.models.hyperparameters import Fit, fit, quadratic_size, quadratic_terms
from asktell.models.transforms import InputTransform, Warp
from asktell.numerics.sampling import evenly, separated
from asktell.numerics.scoring import Likelihood, posterior_mode

_LEAST_POINTS = 8  # Fewer points cannot tell one warp from another.
_MOST_POINTS = 120  # More would only slow the choice, unless a quadratic needs them.
_CROWDED = 0.02  # Runs within this share of the window count once, or a cluster would decide alone.
MARGIN = 4.0  # A warp must gain this much log likelihood, since it is the best of a whole family.
_WORTH_A_FIT = 1.0  # The kernel is fitted again if a new shape promises this much log likelihood.
_TOLERANCE = 0.02  # The search for a shape stops at this gain in log likelihood.
_ROUNDS = 3  # The shape and the kernel take turns at most so many times.
# The gap from the data to the pole is at least this share of that from their end to their median,
# unless the pole is 0. A pole that all but touches the data turns a smooth minimum into a spike.
_LEAST_GAP = 0.01
_ROUNDED_ZERO = 1e-8  # A value within this share of that gap from 0 may be a rounded 0.
_MOST_T, _LEAST_T, _MOST_Q = 200.0, 1e-6, 15.0  # These keep the arithmetic accurate.
_SHAPE_SCALE, _SHAPE_STEP = 3.0, 1e-4  # These are the search's unit and its finite difference.
# A warp is trusted beyond the data until d or d^p has changed by the first factor. The inverse is
# undefined where d^p reaches 0, so that may only fall by the second factor near the pole, and by
# the third far from it, where the output would grow without bound.
_MOST_CHANGE, _NEAR_FALL, _FAR_FALL = np.log([1e6, 4.0, 1.5])


class Choice(NamedTuple):
    warp: Warp = Warp()
    bent: bool = False  #: whether the inputs are bent, as `InputTransform` describes
    parameters: Array | None = None  #: those of the kernel that was fitted with this choice
    whole: bool = False  #: whether that fit saw all the points


class _Attempt(NamedTuple):
    score: float  #: the log likelihood, less the margins
    shape: Array | None  #: None stands for no warp
    bent: bool
    fit: Fit


def choose_inputs(
    x: Array, y: Array, count: Array, inputs: InputTransform, **options: Any
) -> Choice:
    """Choose only whether to bend the inputs, for an output that must stay on its own scale."""
    if not inputs.bent or len(y) < _LEAST_POINTS:
        return Choice()
    options |= {"count": count, "most": _MOST_POINTS}
    plain, bent = (fit(x, y, inputs=scale, **options) for scale in (inputs.unbent(), inputs))
    better = bent.process.log_likelihood() > plain.process.log_likelihood() + MARGIN
    return Choice(Warp(), better, (bent if better else plain).parameters, len(y) <= _MOST_POINTS)


def choose_warp(x: Array, y: Array, count: Array, inputs: InputTransform, **options: Any) -> Choice:
    """Choose the warp for means `y` (n,) of `count` runs at points `x` (n, d).

    If `inputs` is bent, also choose whether to use it so. `options` are those of `fit`.
    """
    scales = {False: inputs.unbent(), inputs.bent: inputs}
    rows = separated(scales[False](x), _CROWDED)
    rows = rows[evenly(len(rows), max(_MOST_POINTS, 2 * quadratic_size(x.shape[1])))]
    family = _Family(y[rows], float(y.min()), float(y.max()))
    if len(rows) < _LEAST_POINTS or not family.bounds.all():
        return Choice()
    whole = len(rows) == len(y)
    x, y, count = x[rows], y[rows], count[rows]
    if (overlap := options.get("overlap")) is not None:
        options["overlap"] = overlap[np.ix_(rows, rows)]

    def attempt(shape: Array | None, bent: bool, start: Fit | None = None) -> _Attempt:
        warp, parameters = family.warp(shape), start.parameters if start else None
        found = fit(x, warp(y), count=count, inputs=scales[bent], start=parameters, **options)
        likelihood = found.process.log_likelihood() + warp.log_slope(y).sum()
        return _Attempt(likelihood - MARGIN * bent, shape, bent, found)

    def improved(last: _Attempt) -> _Attempt:
        shape, before, after = family.likeliest(last.fit.process.whiten, last.shape)
        if before - after < _WORTH_A_FIT:
            return last
        return max(last, attempt(shape, last.bent, last.fit), key=_score)

    def miss(tried: _Attempt) -> float:
        """Measure the errors of cross-validation in the output's own units.

        The likelihood alone would reward a warp for magnifying a floor on which many runs lie.
        """
        predicted = family.warp(tried.shape).inverse(tried.fit.process.leave_one_out()[0])
        return float(np.mean(np.abs(predicted - y)))

    # A kernel favours the scales that it was fitted on. So there is a second start, from those on
    # which the output is closest to a polynomial.
    plain = attempt(None, False)
    best = improved(plain)
    starts = {
        bent: family.likeliest(_polynomial_residuals(scale(x)), None)
        for bent, scale in scales.items()
    }
    bent = min(starts, key=lambda bent: starts[bent][2])
    if starts[False][1] - starts[bent][2] > _WORTH_A_FIT:
        best = max(best, attempt(starts[bent][0], bent), key=_score)
    for _ in range(_ROUNDS * (best is not plain)):
        last, best = best, improved(best)
        if best is last:
            break
    if best is not plain and (logarithm := family.logarithm) is not None:
        # Taking turns approaches this shape slowly, and it is often exactly right.
        best = max(best, attempt(logarithm, best.bent, best.fit), key=_score)
    if best.bent or bent:  # The other scale of the inputs may suit this shape better.
        best = max(best, attempt(best.shape, not best.bent, best.fit), key=_score)
    if best.score < plain.score + MARGIN * (best.shape is not None) or miss(best) > miss(plain):
        best = plain
    return Choice(family.warp(best.shape), best.bent, best.fit.parameters, whole)


def _score(attempt: _Attempt) -> float:
    return attempt.score


@dataclass(frozen=True)
class _Family:
    """The warps for values between `least` and `greatest`, which are judged on the values `y`."""

    y: Array
    least: float
    greatest: float

    @cached_property
    def bounds(self) -> Array:
        """The least and the greatest t. One is 0 if half of the values tie at that end."""
        span, limits = self.greatest - self.least, []
        for side, end in ((-1, self.greatest), (1, self.least)):
            gap = _LEAST_GAP * side * (float(np.median(self.y)) - end)
            gap = min(gap, side * end) if side * end > _ROUNDED_ZERO * gap else gap
            usable = gap > 0 and 1e-100 < span < 1e100
            limits.append(side * min(np.log1p(span / gap), _MOST_T) if usable else 0.0)
        return np.array(limits)

    @property
    def logarithm(self) -> Array | None:
        """The shape of the plain logarithm, if all values have the same sign."""
        if self.least <= 0 <= self.greatest:
            return None
        t = np.log(abs(self.greatest)) - np.log(abs(self.least))
        return np.array([np.clip(t, *self.bounds), 0.0])

    def warp(self, shape: Array | None) -> Warp:
        if shape is None:
            return Warp()
        t, q = _off_zero(shape[0]), shape[1]
        side, power = int(np.sign(t)), float(q / t)
        change, span = _MOST_CHANGE / max(abs(power), 1.0), float(np.expm1(abs(t)))
        near = min(change, _NEAR_FALL / power) if power > 0 else change
        far = min(change, -_FAR_FALL / power) if power < 0 else change
        return Warp(
            side,
            origin=self.least if side > 0 else self.greatest,
            unit=(self.greatest - self.least) / span,
            power=power,
            near=float(np.expm1(-near)),
            far=float(np.expm1(abs(t) + far)),
            # With a flatter line than the data's chord, a slight overshoot would predict absurdly.
            least_slope=float(boxcox1p(span, power)) / span,
        )

    def likeliest(
        self, whiten: Callable[[Array], Array], current: Array | None
    ) -> tuple[Array, float, float]:
        """Find the best shape if the kernel is kept up to a factor.

        Return it with minus the log likelihood of the `current` shape and of the best.
        `whiten` maps values (k, n) to residuals that the kernel takes to be independent.
        """
        n = len(self.y)

        def costs(shapes: Array) -> Array:
            return n / 2 * np.log(np.sum(whiten(self._values(shapes)) ** 2, axis=1) + 1e-300)

        def likelihood(z: Array) -> Likelihood:
            shapes = start + _SHAPE_SCALE * (z + _SHAPE_STEP * np.eye(3, 2, -1))
            residuals = whiten(self._values(shapes))
            here, slopes = residuals[0], (residuals[1:] - residuals[0]) / _SHAPE_STEP
            variance = (here @ here + 1e-300) / n
            derivatives = slopes @ here / variance, slopes @ slopes.T / variance
            return Likelihood(n / 2 * np.log(n * variance), lambda: derivatives)

        limits = np.column_stack([self.bounds, [-_MOST_Q, _MOST_Q]])
        starts = np.zeros((1, 2)) if current is None else current[None]
        if current is None:
            ts = np.outer(self.bounds, [0.2, 0.4, 0.6, 0.8, 1.0]).ravel()
            grid = [(t, power * t) for t in ts for power in (-0.5, 0.0, 0.5, 2.0)]
            starts = np.clip([*starts, *grid], *limits)
        before = costs(starts)
        start = starts[np.argmin(before)]
        lower, upper = (limits - start) / _SHAPE_SCALE
        cost, z = posterior_mode(likelihood, np.zeros(2), lower, upper, _TOLERANCE)
        return start + _SHAPE_SCALE * z, float(before[0]), cost

    def _values(self, shapes: Array) -> Array:
        """(k, n) the values under each shape, centered and divided by their geometric mean slope.

        Scaled like this, the likelihood depends on a shape through a sum of squares alone (Box and
        Cox, "An analysis of transformations").
        """
        t, q = _off_zero(shapes[:, :1]), shapes[:, 1:]
        distances = self.greatest - self.y + np.exp(t) * (self.y - self.least)
        position = np.log(distances / (self.greatest - self.least)) / t
        slope = exprel(t) * np.exp((q - t) * position.mean(axis=1, keepdims=True))
        values = position * exprel(q * position) / slope
        return values - values.mean(axis=1, keepdims=True)


def _off_zero(t: Any) -> Any:
    return np.copysign(np.maximum(np.abs(t), _LEAST_T), t)


def _polynomial_residuals(features: Array) -> Callable[[Array], Array]:
    """Return the map to the residuals of a quadratic, or of a lower degree if points are few."""
    n, dim = features.shape
    if n >= quadratic_size(dim):
        terms = quadratic_terms(features)
    else:
        terms = np.column_stack([np.ones(n), features])[:, : dim + 1 if n > 2 * dim else 1]
    basis = orth(terms)
    return lambda values: values - values @ basis @ basis.T
