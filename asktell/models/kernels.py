"""Prior covariances on the unit box, with their derivatives.

    k(a, b) = variance * rho(s) + offset + linear * t + quadratic * t^2

where s = |(a - b) / lengths|^2, and t is the inner product of the centred points. The last two
terms are a polynomial trend with Gaussian coefficients, so a model can become exact on a quadratic.
"""

from dataclasses import dataclass

import numpy as np

from asktell.arrays import Array

FAMILIES = ("matern52", "squared-exponential")


def correlation(family: str, s: Array, order: int = 0) -> Array:
    """rho(s), or its first or second derivative in the squared distance s."""
    if family == "squared-exponential":
        rho = _gaussian(s)
        return rho * (-0.5) ** order if order else rho
    a, decay = _matern(s)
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
    """Orders 0 and 1 for the price of one."""
    if family == "squared-exponential":
        rho = _gaussian(s)
        return rho, -0.5 * rho
    a, slope = _matern(s)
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


def _matern(s: Array) -> tuple[Array, Array]:
    """a = -sqrt(5 s), and exp(a)."""
    a = np.minimum(s, 8000.0)
    np.sqrt(a, out=a)
    a *= -(5**0.5)
    return a, np.exp(a)


def squared_distances(a: Array, b: Array) -> Array:
    """(..., m, n) between rows of (..., m, d) and (..., n, d)."""
    shift = b[..., :1, :]  # less cancellation where all points are close
    a, b = a - shift, b - shift
    s = a @ (-2 * b.swapaxes(-1, -2))
    s += np.einsum("...d,...d->...", a, a)[..., :, None]
    s += np.einsum("...d,...d->...", b, b)[..., None, :]
    return np.maximum(s, 0, out=s)


def trend_products(a: Array, b: Array) -> Array:
    """t, scaled so that its mean over the box is 1 where a = b."""
    return (a - 0.5) @ ((b - 0.5) * _trend_scale(a)).swapaxes(-1, -2)


def _trend_scale(points: Array) -> float:
    return 12 / points.shape[-1]


@dataclass(frozen=True)
class Kernel:
    family: str
    lengths: Array  #: (d,)
    variance: float = 1.0
    offset: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0

    @property
    def amplitude(self) -> float:
        """The typical prior variance, against which rounding errors are measured."""
        return self.variance + self.offset + self.linear + self.quadratic

    def __call__(self, a: Array, b: Array) -> Array:
        """(..., m, n) covariances of (..., m, d) and (..., n, d)."""
        k = correlation(self.family, squared_distances(a / self.lengths, b / self.lengths))
        k *= self.variance
        k += self.offset
        if self.linear or self.quadratic:
            t = trend_products(a, b)
            trend = self.quadratic * t
            trend += self.linear
            trend *= t
            k += trend
        return k

    def diagonal(self, a: Array) -> Array:
        t = _trend_scale(a) * np.sum((a - 0.5) ** 2, axis=-1)
        return self.variance + self.offset + t * (self.linear + self.quadratic * t)

    def gradient(self, a: Array, b: Array) -> Array:
        """(m, n, d) derivatives of k(a_i, b_j) in a_i."""
        s, ds, dt = self.slopes(a, b)
        radial = self.variance * correlation(self.family, s, 1)
        trend = self.linear + 2 * self.quadratic * trend_products(a, b)
        return radial[..., None] * ds + trend[..., None] * dt

    def hessian(self, a: Array, b: Array, weights: Array) -> Array:
        """(m, d, d) second derivatives of sum_j weights_ij k(a_i, b_j) in a_i.

        `weights` is (n,) or (m, n).
        """
        s, ds, dt = self.slopes(a, b)
        bend = self.variance * weights * correlation(self.family, s, 2)
        slope = self.variance * np.sum(weights * correlation(self.family, s, 1), axis=-1)
        return (
            (bend[..., None] * ds).swapaxes(-1, -2) @ ds
            + slope[:, None, None] * np.diag(2 / self.lengths**2)
            + 2 * self.quadratic * (weights[..., None] * dt).swapaxes(-1, -2) @ dt
        )

    def gradient_covariance(self, point: Array) -> Array:
        """(d, d) prior covariance of the gradient at one point."""
        scale, centred = _trend_scale(point), point - 0.5
        radial = -2 * self.variance * correlation(self.family, np.zeros(1), 1) / self.lengths**2
        trend = scale * (self.linear + 2 * self.quadratic * scale * centred @ centred)
        return np.diag(radial + trend) + 2 * self.quadratic * scale**2 * np.outer(centred, centred)

    def slopes(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """s (m, n), its gradient in a (m, n, d), and that of t (n, d)."""
        scaled = (a / self.lengths)[:, None, :] - b / self.lengths
        s = np.einsum("mnd,mnd->mn", scaled, scaled)
        return s, scaled * (2 / self.lengths), (b - 0.5) * _trend_scale(b)
