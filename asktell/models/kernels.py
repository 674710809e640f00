"""Prior covariances on the unit box, with their derivatives.

    k(a, b) = variance * rho(s) + offset + linear * t + quadratic * t^2

Here a and b are the features of two points (see `InputTransform`), s = |(a - b) / lengths|^2, and t
is their scaled inner product. The last two terms are a polynomial trend with Gaussian coefficients,
so a model can become exact on a quadratic.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asktell.arrays import Array
from asktell.models.transforms import InputTransform

#: Stored parameters name a family by its index here, so a new one goes last.
FAMILIES = ("matern52", "squared-exponential", "matern32")
#: A fit compares these unless it is given a family. Their paths have second derivatives.
SMOOTH_FAMILIES = FAMILIES[:2]


def correlation(family: str, s: Array, order: int = 0) -> Array:
    """Return rho(s), or its first or second derivative in the squared distance s."""
    if family == "squared-exponential":
        rho = _gaussian(s)
        return rho * (-0.5) ** order if order else rho
    if family == "matern32":
        a, decay = _matern(s, 3)
        if order < 2:
            return decay * (-1.5 if order else 1 - a)
        # The second derivative has a pole at 0, where it only ever multiplies a zero gradient of s.
        return decay * (-2.25 / np.minimum(a, -1e-12))
    a, decay = _matern(s, 5)
    if order == 0:
        factor = a * (1 / 3)
        factor -= 1
        factor *= a
        factor += 1
        decay *= factor
    else:
        decay *= 5 / 6 * (a - 1) if order == 1 else 25 / 12
    return decay


def correlation_and_slope(family: str, s: Array) -> tuple[Array, Array]:
    """Return rho(s) and its first derivative, which share one exponential."""
    if family == "squared-exponential":
        rho = _gaussian(s)
        return rho, -0.5 * rho
    if family == "matern32":
        a, decay = _matern(s, 3)
        return (1 - a) * decay, -1.5 * decay
    a, slope = _matern(s, 5)
    rho = a * slope
    slope -= rho
    rho *= a
    rho *= 1 / 3
    rho += slope
    slope *= -5 / 6
    return rho, slope


# These work in place, since a new array costs as much as its exponential. They cap the exponent,
# since subnormal numbers are slow.
def _gaussian(s: Array) -> Array:
    exponent = np.minimum(s, 400.0)
    exponent *= -0.5
    return np.exp(exponent, out=exponent)


def _matern(s: Array, halves: int) -> tuple[Array, Array]:
    """Return a = -sqrt(2 nu s) and exp(a), for the smoothness nu of so many halves."""
    a = np.minimum(s, 8000.0)
    np.sqrt(a, out=a)
    a *= -(halves**0.5)
    return a, np.exp(a)


def squared_distances(a: Array, b: Array) -> Array:
    """(..., m, n) squared distances between the rows of (..., m, d) and (..., n, d)."""
    shift = b[..., :1, :]  # This lessens the cancellation where all points are close.
    a, b = a - shift, b - shift
    s = a @ (-2 * b.swapaxes(-1, -2))
    s += np.einsum("...d,...d->...", a, a)[..., :, None]
    s += np.einsum("...d,...d->...", b, b)[..., None, :]
    return np.maximum(s, 0, out=s)


def trend_scale(dim: int) -> float:
    """Return the factor that gives t(a, a) a mean of 1 over the box."""
    return 12 / dim


@dataclass(frozen=True)
class Kernel:
    """The covariance k of the module's formula. Its methods take unit points, not features."""

    family: str
    lengths: Array  #: (d,) in widths of the window
    variance: float = 1.0
    offset: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    transform: InputTransform | None = None  #: None stands for the whole box, without choices

    @cached_property
    def inputs(self) -> InputTransform:
        return self.transform or InputTransform.plain(len(self.lengths))

    @property
    def amplitude(self) -> float:
        """The typical prior variance, against which rounding errors are measured."""
        return self.variance + self.offset + self.linear + self.quadratic

    @cached_property
    def feature_lengths(self) -> Array:
        """(D,) the length of each feature. The indicators of one variable share theirs."""
        return self.lengths[self.inputs.owners]

    @cached_property
    def radial_rates(self) -> Array:
        """(d,) half the second derivative of s in each coordinate."""
        return (self.inputs.slopes / self.lengths) ** 2

    @cached_property
    def trend_rates(self) -> Array:
        """(d,) the mixed second derivative of t in each coordinate of a and of b."""
        return trend_scale(len(self.lengths)) * self.inputs.slopes**2

    def __call__(self, a: Array, b: Array) -> Array:
        """(..., m, n) covariances of points (..., m, d) and (..., n, d)."""
        return self.of_features(self.inputs(a), self.inputs(b))

    def of_features(self, a: Array, b: Array) -> Array:
        lengths = self.feature_lengths
        k = correlation(self.family, squared_distances(a / lengths, b / lengths))
        k *= self.variance
        k += self.offset
        if self.linear or self.quadratic:
            t = (trend_scale(len(self.lengths)) * a) @ b.swapaxes(-1, -2)
            trend = self.quadratic * t
            trend += self.linear
            trend *= t
            k += trend
        return k

    def diagonal(self, a: Array) -> Array:
        """(...,) the prior variance at points (..., d)."""
        t = trend_scale(len(self.lengths)) * np.sum(self.inputs(a) ** 2, axis=-1)
        return self.variance + self.offset + t * (self.linear + self.quadratic * t)

    def gradient(self, a: Array, b: Array) -> Array:
        """(m, n, d) derivatives of k(a_i, b_j) in a_i."""
        gradient = self._bent_gradient(a, b)
        if not self.inputs.bent:
            return gradient
        return gradient * self.inputs.bend_derivatives(a)[0][:, None]

    def _bent_gradient(self, a: Array, b: Array) -> Array:
        s, ds, t, dt = self.arguments(a, b)
        radial = self.variance * correlation(self.family, s, 1)
        return radial[..., None] * ds + (self.linear + 2 * self.quadratic * t)[..., None] * dt

    def hessian(self, a: Array, b: Array, weights: Array) -> Array:
        """(m, d, d) second derivatives of sum_j weights_ij k(a_i, b_j) in a_i.

        `weights` is (n,) or (m, n).
        """
        s, ds, _, dt = self.arguments(a, b)
        bend = self.variance * weights * correlation(self.family, s, 2)
        slope = self.variance * np.sum(weights * correlation(self.family, s, 1), axis=-1)
        hessian = (
            (bend[..., None] * ds).swapaxes(-1, -2) @ ds
            + slope[:, None, None] * np.diag(2 * self.radial_rates)
            + 2 * self.quadratic * (weights[..., None] * dt).swapaxes(-1, -2) @ dt
        )
        if not self.inputs.bent:
            return hessian
        first, second = self.inputs.bend_derivatives(a)
        second *= np.sum(weights[..., None] * self._bent_gradient(a, b), axis=1)
        return first[:, :, None] * hessian * first[:, None] + second[:, None] * np.eye(a.shape[1])

    def gradient_covariance(self, point: Array) -> Array:
        """(d, d) the prior covariance of the gradient at one point."""
        _, _, t, dt = self.arguments(point[None], point[None])
        radial = -2 * self.variance * correlation(self.family, np.zeros(1), 1) * self.radial_rates
        trend = (self.linear + 2 * self.quadratic * t[0]) * self.trend_rates
        first = self.inputs.bend_derivatives(point)[0]
        return np.outer(first, first) * (np.diag(radial + trend) + 2 * self.quadratic * dt.T @ dt)

    def arguments(self, a: Array, b: Array) -> tuple[Array, Array, Array, Array]:
        """Return s (m, n) and its gradient (m, n, d), then t (m, n) and its gradient (n, d).

        The gradients are in the bent coordinates of a.
        """
        dim, slopes, lengths = len(self.lengths), self.inputs.slopes, self.feature_lengths
        a, b = self.inputs(a), self.inputs(b)
        scaled = (a / lengths)[:, None, :] - b / lengths
        s, ds = (
            np.einsum("mnd,mnd->mn", scaled, scaled),
            scaled[..., :dim] * (2 * slopes / self.lengths),
        )
        b = trend_scale(dim) * b
        return s, ds, a @ b.T, b[:, :dim] * slopes
