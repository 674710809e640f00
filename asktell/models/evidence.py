"""The posterior of a Gaussian process's hyperparameters, for one family of kernels.

Theta holds the logarithms of the d lengths and of the stationary, linear, quadratic and noise
variances. Inputs are in the unit box, and variances in standard units. With K the covariance of the
data, w = K^-1 y and K_i the derivative of K in theta_i, the log likelihood has the gradient
(w' K_i w - tr(K^-1 K_i)) / 2. In place of its Hessian stands the average information,
(K_i w)' K^-1 (K_j w) / 2, which is positive and costs no further product of n x n matrices.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from asktell.arrays import Array
from asktell.models.gp import cholesky
from asktell.models.kernels import Kernel, correlation_and_slope, squared_distances, trend_products
from asktell.models.scoring import Probe, descend

_OFFSET = 1.0  # prior variance of the constant mean
_TOLERANCE = 0.05  # of the log posterior, for up to 100 points


class Mode(NamedTuple):
    cost: float  #: minus the log posterior, up to a constant that the families share
    theta: Array
    family: str


@dataclass(frozen=True)
class Evidence:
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

    def from_normal(self, z: Array) -> tuple[Array, Array]:
        """Theta and its slopes, at a `z` whose prior is standard normal.

        From one deviation up the lengths are stretched, so that the data can switch off a variable.
        """
        mean, deviation = self.prior[:2]
        excess = np.maximum(z - 1, 0)
        excess[-4:] = 0
        return mean + deviation * (z + excess**2), deviation * (1 + 2 * excess)

    def to_normal(self, theta: Array) -> Array:
        z = (theta - self.prior[0]) / self.prior[1]
        excess = np.maximum(z[..., :-4] - 1, 0)
        z[..., :-4] += np.sqrt(excess + 0.25) - 0.5 - excess
        return z

    @cached_property
    def _trend_terms(self) -> tuple[Array, ...]:
        if not self.trend:
            return ()
        t = trend_products(self.x, self.x)
        return t, t * t

    def kernel(self, theta: Array) -> Kernel:
        variance, linear, quadratic = np.exp(theta[-4:-1]) * [1, self.trend, self.trend]
        return Kernel(self.family, np.exp(theta[:-4]), variance, _OFFSET, linear, quadratic)

    def noise(self, theta: Array) -> Array:
        return self.known + np.exp(theta[-1]) * self.shares

    def likelihood(self, theta: Array) -> Probe:
        """Minus the log marginal likelihood."""
        n, sizes = len(self.y), np.exp(theta)
        scaled = (self.x - 0.5) / sizes[:-4]
        rho, slope = correlation_and_slope(self.family, squared_distances(scaled, scaled))
        terms = (rho, *self._trend_terms)
        variances = sizes[-4 : len(terms) - 4]
        matrix = variances[0] * rho.ravel()
        for variance, term in zip(variances[1:], terms[1:], strict=True):
            matrix = blas.daxpy(term.ravel(), matrix, a=variance)
        matrix += _OFFSET
        matrix[:: n + 1] += self.known + sizes[-1] * self.shares
        factor, jitter = cholesky(matrix.reshape(n, n), _OFFSET + variances.sum())
        weights = lapack.dpotrs(factor, self.y, lower=True)[0]
        value = self.y @ weights / 2 + np.log(factor.diagonal()).sum() + n * np.log(2 * np.pi) / 2

        def derivatives() -> tuple[Array, Array]:
            pushes, traces = np.zeros((n, len(theta))), np.zeros(len(theta))  # K_i w, tr(K^-1 K_i)
            half = lapack.dpotri(factor, lower=True)[0].T  # one triangle of K^-1, by rows
            diagonal = half.diagonal().copy()
            np.fill_diagonal(half, diagonal / 2)
            for i, (variance, term) in enumerate(zip(variances, terms, strict=True), start=-4):
                pushes[:, i] = variance * (term @ weights + jitter * weights)
                traces[i] = variance * (2 * np.vdot(half, term) + jitter * diagonal.sum())
            pushes[:, -1] = sizes[-1] * self.shares * weights
            traces[-1] = sizes[-1] * self.shares @ diagonal

            # For a length, K_i = -2 variance slope (a_i - b_i)^2. Expanding the square gives
            # matrix products, and no (n, n, d) array.
            np.fill_diagonal(slope, 0.0)
            dim, squares = scaled.shape[1], scaled * scaled
            powers = np.concatenate([np.ones((n, 1)), scaled, squares], axis=1)

            def moments(matrix: Array, columns: Array) -> Array:
                sums = matrix @ columns
                total = sums[:, :1] * squares - 2 * scaled * sums[:, 1:-dim] + sums[:, -dim:]
                return -2 * variances[0] * total

            pushes[:, :-4] = moments(slope, powers * weights[:, None])
            half *= slope
            traces[:-4] = 2 * moments(half, powers).sum(axis=0)
            whitened = blas.dtrsm(1.0, factor, pushes.T, side=1, lower=True, trans_a=True)
            return (traces - weights @ pushes) / 2, whitened @ whitened.T / 2

        return Probe(float(value), derivatives)

    def mode(self, start: Array) -> Mode:
        def probe(z: Array) -> Probe:
            theta, slopes = self.from_normal(z)
            found = self.likelihood(theta)

            def derivatives() -> tuple[Array, Array]:
                gradient, information = found.derivatives()
                return gradient * slopes, information * np.outer(slopes, slopes)

            return Probe(found.value, derivatives)

        lower, upper = self.to_normal(self.prior[2:])
        tolerance = _TOLERANCE * max(1, len(self.y) / 100)
        cost, z = descend(probe, self.to_normal(start), lower, upper, tolerance)
        return Mode(cost, self.from_normal(z)[0], self.family)
