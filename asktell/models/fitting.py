"""Hyperparameters of a Gaussian process, at the mode of their posterior.

They travel as one vector, which a strategy keeps in its state for the next warm fit: the index of
the kernel's family, then theta, the logarithms of the d lengths and of the stationary, linear,
quadratic and noise variances. Inputs are in the unit box, and variances in standard units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from asktell.arrays import Array, Indices
from asktell.models.gp import GaussianProcess, cholesky
from asktell.models.kernels import FAMILIES, Kernel, correlation, squared_distances, trend_products

_OFFSET = 1.0  # prior variance of the constant mean


def standardize(y: Array) -> tuple[float, float]:
    """A center and a positive scale. Differences at the level of rounding count as none."""
    size = float(np.max(np.abs(y))) or 1.0
    center, deviation = float(np.mean(y / size)), float(np.std(y / size))
    return center * size, deviation * size if deviation > 1e-15 else size


def telling_size(dim: int) -> int:
    """The number of points that can show an output to be a quadratic: its terms, and a few more."""
    return (dim + 1) * (dim + 2) // 2 + 4


def turns_telling(dim: int, before: int, now: int) -> bool:
    """Whether data that grew so call for a fresh fit. Clustered points tell later than others."""
    return any(before < telling_size(dim) + extra <= now for extra in (0, dim // 4, 2 * dim // 3))


@dataclass(frozen=True)
class Evidence:
    """The negative log posterior of theta for one family, and its gradient."""

    family: str
    x: Array
    y: Array  #: in standard units
    known: Array  #: (n,) noise variances that are known
    shares: Array  #: (n,) each datum's multiple of the learned noise variance
    noisy: bool
    trend: bool

    @cached_property
    def prior(self) -> Array:
        """Rows: mean, standard deviation, lower and upper bound of each entry of theta."""
        dim = self.x.shape[1]
        length = (0.4 * np.sqrt(dim), 1.0, 5e-3, 1e3)
        stationary = (1.0, 2.0, 1e-12, 1e5)
        trend = (0.2, 2.0, 1e-8, 1e5)
        # Even a deterministic solver rounds, but roughness must not be mistaken for that.
        noise = (1e-2, 3.0, 1e-10, 10.0) if self.noisy else (1e-11, 3.0, 1e-14, 1e-6)
        table = np.array([length] * dim + [stationary, trend, trend, noise]).T
        table[[0, 2, 3]] = np.log(table[[0, 2, 3]])
        return table

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        t = trend_products(self.x, self.x)
        return t, t * t

    def kernel(self, theta: Array) -> Kernel:
        variance, linear, quadratic = np.exp(theta[-4:-1]) * [1, self.trend, self.trend]
        return Kernel(self.family, np.exp(theta[:-4]), variance, _OFFSET, linear, quadratic)

    def noise(self, theta: Array) -> Array:
        return self.known + np.exp(theta[-1]) * self.shares

    def likelihood(self, theta: Array) -> tuple[float, Array]:
        """The log marginal likelihood and its gradient."""
        kernel, n = self.kernel(theta), len(self.y)
        scaled = (self.x - 0.5) / kernel.lengths
        s = squared_distances(scaled, scaled)
        terms = [correlation(self.family, s), *(self._products if self.trend else ())]
        variances = np.array([kernel.variance, kernel.linear, kernel.quadratic])[: len(terms)]
        matrix = np.diag(self.noise(theta)) + kernel.offset
        for variance, term in zip(variances, terms, strict=True):
            matrix += variance * term
        factor, jitter = cholesky(matrix, kernel.amplitude)
        weights = lapack.dpotrs(factor, self.y, lower=True)[0]
        value = -self.y @ weights / 2 - np.log(np.diag(factor)).sum() - n * np.log(2 * np.pi) / 2

        # d value = sum(pull * dK) / 2
        inverse = lapack.dpotri(factor, lower=True)[0]  # only its lower triangle is filled
        pull = np.outer(weights, weights) - inverse - inverse.T
        pull.flat[:: n + 1] += np.diag(inverse)
        gradient = np.zeros_like(theta)
        radial = pull * correlation(self.family, s, 1)
        moments = radial.sum(axis=1) @ scaled**2 - np.sum(scaled * (radial @ scaled), axis=0)
        gradient[:-4] = -2 * kernel.variance * moments
        sums = np.array([np.vdot(pull, term) for term in terms]) + jitter * np.trace(pull)
        gradient[-4 : len(terms) - 4] = variances * sums / 2
        gradient[-1] = np.exp(theta[-1]) * np.diag(pull) @ self.shares / 2
        return float(value), gradient

    def __call__(self, theta: Array) -> tuple[float, Array]:
        value, gradient = self.likelihood(theta)
        mean, deviation = self.prior[:2]
        z = (theta - mean) / deviation
        return float(z @ z / 2 - value), z / deviation - gradient

    def polynomial(self) -> Array:
        """A start where the trend explains nearly all, which the usual one does not lead to."""
        theta = self.prior[0].copy()
        theta[-4:-1] = np.log([1e-7, 1.0, 1.0])
        return theta

    def mode(self, start: Array) -> tuple[float, Array]:
        lower, upper = self.prior[2:]
        found = minimize(
            self,
            np.clip(start, lower, upper),
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(lower, upper, strict=True)),
            options={"maxfun": 80, "maxls": 8, "ftol": 1e-5, "gtol": 0.02},
        )
        return float(found.fun), found.x


@dataclass(frozen=True)
class Fit:
    process: GaussianProcess
    parameters: Array  #: give them as `start` to the next fit

    @property
    def noise(self) -> float:
        """The learned noise variance of one run, in the output's units."""
        return float(np.exp(self.parameters[-1])) * self.process.scale**2


def fit(
    x: Array,
    y: Array,
    *,
    noisy: bool = False,
    variance: Array | None = None,
    count: Array | None = None,
    kernel: str = "auto",
    trend: bool = True,
    start: Array | None = None,
    effort: str = "warm",
    most: int = 400,
) -> Fit:
    """Fit a model to outputs `y` (n,) at points `x` (n, d) of the unit box.

    `variance` (n,) is the noise where it is known and NaN elsewhere. There, a `noisy` fit learns
    one variance and divides it by `count`, the runs that each datum averages. `kernel` is one of
    `FAMILIES`, or "auto" for the more probable. With parameters to `start` from, `effort` is
    "none" to keep them, "warm" to improve them, or "full" to try fresh starts as well. They are
    fitted to at `most` so many points, evenly spread over the data; the model then holds all.
    """
    center, scale = standardize(y)
    standard = y / scale - center / scale
    told = np.full(len(y), np.nan) if variance is None else variance / scale / scale
    shares = np.where(np.isnan(told), 1.0 if count is None else 1 / count, 0.0)

    def evidence(family: str, rows: slice | Indices) -> Evidence:
        data = x[rows], standard[rows], np.nan_to_num(told)[rows], shares[rows]
        return Evidence(family, *data, noisy, trend)

    families = FAMILIES if kernel == "auto" else (kernel,)
    usual = evidence(families[0], slice(None)).prior[0]
    family, theta = (families[0], usual) if start is None else (FAMILIES[int(start[0])], start[1:])
    if np.ptp(standard) < 1e-10:  # constant data would only teach the model to be certain
        family, theta = families[0], usual
    elif start is None or effort != "none":
        starts = [] if start is None else [(family, theta)]
        if start is None or effort == "full":
            starts += [(family, usual) for family in families]
        rows = np.linspace(0, len(y) - 1, min(len(y), most)).round().astype(int)
        if trend and (start is None or effort == "full") and len(rows) >= telling_size(x.shape[1]):
            starts.append((families[-1], evidence(family, rows).polynomial()))
        modes = [(*evidence(family, rows).mode(theta), family) for family, theta in starts]
        _, theta, family = min(modes, key=lambda mode: mode[0])

    whole = evidence(family, slice(None))
    process = GaussianProcess(whole.kernel(theta), x, standard, whole.noise(theta), center, scale)
    return Fit(process, np.concatenate([[FAMILIES.index(family)], theta]))
