"""The fit of a Gaussian process: its hyperparameters at the mode of their posterior.

Theta holds the logarithms of the d lengths and of the stationary, linear, quadratic and noise
variances. If runs share seeds, the three parameters of `seeds.shared_noise` follow the lengths.
Lengths are in widths of the modelled window, and variances in standard units. With K the
covariance of the data, w = K^-1 y and K_i the derivative of K in theta_i, the log likelihood has
the gradient (w' K_i w - tr(K^-1 K_i)) / 2. In place of its Hessian stands the average information,
(K_i w)' K^-1 (K_j w) / 2, which is positive and costs no further product of n x n matrices.

A fit's `parameters` are the index of the kernel's family followed by theta. A strategy keeps them
in its state, so that the next fit can start from them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack, lstsq
from scipy.special import digamma, polygamma

from asktell.arrays import Array
from asktell.models.gp import GaussianProcess
from asktell.models.kernels import (
    FAMILIES,
    SMOOTH_FAMILIES,
    Kernel,
    correlation_and_slope,
    squared_distances,
    trend_scale,
)
from asktell.models.seeds import seed_prior, shared_noise
from asktell.models.transforms import InputTransform, standardize
from asktell.numerics.gaussian import cholesky
from asktell.numerics.sampling import evenly
from asktell.numerics.scoring import Likelihood, posterior_mode

_OFFSET = 1.0  # This is the prior variance of the constant mean.
_TOLERANCE = 0.05  # A smaller gain in log posterior per 100 points changes no prediction visibly.
_MOST_COMPARED = 400  # Fresh starts are compared on so many points, since each is a whole fit.
_STEP = 1e-4  # The shared noise is differentiated over this change in theta.
_NEARLY_QUADRATIC = 0.01  # A quadratic that leaves this share of the variance gets its own start.


class Mode(NamedTuple):
    cost: float  #: minus the log posterior, up to a constant that the families share
    theta: Array
    family: str


@dataclass(frozen=True)
class MarginalLikelihood:
    """The posterior of theta for one family of kernels, given data."""

    family: str
    x: Array
    y: Array  #: in standard units
    known: Array  #: (n,) noise variances that are known
    shares: Array  #: (n,) each datum's multiple of the learned noise variance
    noisy: bool
    trend: bool
    transform: InputTransform | None = None
    overlap: Array | None = None  #: (n, n) see `seeds.seed_overlap`

    @property
    def dim(self) -> int:
        return int(self.x.shape[1])

    @cached_property
    def inputs(self) -> InputTransform:
        return self.transform or InputTransform.plain(self.dim)

    @cached_property
    def features(self) -> Array:
        return self.inputs(self.x)

    @cached_property
    def prior(self) -> Array:
        """(4, len(theta)) the mean, standard deviation, lower and upper bound of each entry.

        The prior is a heuristic. Lengths grow with the square root of the dimension, as distances
        do (Hvarfner et al., "Vanilla Bayesian optimization performs great in high dimensions").
        """
        length = (0.4 * np.sqrt(self.dim), 1.0, 5e-3, 1e3)
        stationary = (1.0, 2.0, 1e-12, 1e5)
        trend = (0.2, 2.0, 1e-8, 1e5)
        # Even a deterministic solver rounds, but roughness must not be mistaken for that.
        noise = (1e-2, 3.0, 1e-10, 10.0) if self.noisy else (1e-11, 3.0, 1e-14, 1e-6)
        seeds = [] if self.overlap is None else seed_prior(self.dim)
        table = np.array([length] * self.dim + [*seeds, stationary, trend, trend, noise]).T
        table[[0, 2, 3]] = np.log(table[[0, 2, 3]])
        return table

    def from_normal(self, z: Array) -> tuple[Array, Array]:
        """Return theta and its slopes, at a `z` whose prior is standard normal.

        From one deviation up the lengths are stretched, so that the data can switch off a variable.
        """
        mean, deviation = self.prior[:2]
        excess = np.maximum(z - 1, 0)
        excess[self.dim :] = 0
        return mean + deviation * (z + excess**2), deviation * (1 + 2 * excess)

    def to_normal(self, theta: Array) -> Array:
        z = (theta - self.prior[0]) / self.prior[1]
        excess = np.maximum(z[..., : self.dim] - 1, 0)
        z[..., : self.dim] += np.sqrt(excess + 0.25) - 0.5 - excess
        return z

    @cached_property
    def _trend_terms(self) -> tuple[Array, ...]:
        if not self.trend:
            return ()
        t = trend_scale(self.dim) * self.features @ self.features.T
        return t, t * t

    def kernel(self, theta: Array) -> Kernel:
        variance, linear, quadratic = np.exp(theta[-4:-1]) * [1, self.trend, self.trend]
        lengths = np.exp(theta[: self.dim])
        return Kernel(self.family, lengths, variance, _OFFSET, linear, quadratic, self.inputs)

    def noise(self, theta: Array) -> Array:
        return self.known + np.exp(theta[-1]) * self.shares

    @cached_property
    def _distances(self) -> Array:
        return squared_distances(self.features, self.features)

    def shared(self, theta: Array) -> Array:
        """(n, n) the covariances between the noise of different data, if there is an overlap."""
        assert self.overlap is not None
        return shared_noise(theta[self.dim : -4], self.noise(theta), self.overlap, self._distances)

    def likelihood(self, theta: Array) -> Likelihood:
        """Return minus the log marginal likelihood."""
        n, sizes = len(self.y), np.exp(theta)
        scaled = self.features / sizes[self.inputs.owners]
        rho, slope = correlation_and_slope(self.family, squared_distances(scaled, scaled))
        terms = (rho, *self._trend_terms)
        variances = sizes[-4 : len(terms) - 4]
        matrix = variances[0] * rho.ravel()
        for variance, term in zip(variances[1:], terms[1:], strict=True):
            matrix = blas.daxpy(term.ravel(), matrix, a=variance)
        matrix += _OFFSET
        matrix[:: n + 1] += self.known + sizes[-1] * self.shares
        if self.overlap is not None:
            matrix += self.shared(theta).ravel()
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
            for i in () if self.overlap is None else (-7, -6, -5, -1):
                step = _STEP * np.eye(len(theta))[i]
                change = (self.shared(theta + step) - self.shared(theta - step)) / (2 * _STEP)
                pushes[:, i] += change @ weights
                traces[i] += 2 * np.vdot(half, change)

            # For a length, K_i = -2 variance slope (a_i - b_i)^2. Expanding the square gives
            # matrix products, and no (n, n, d) array.
            np.fill_diagonal(slope, 0.0)
            dim, squares = scaled.shape[1], scaled * scaled
            powers = np.concatenate([np.ones((n, 1)), scaled, squares], axis=1)

            def moments(matrix: Array, columns: Array) -> Array:
                sums = matrix @ columns
                total = sums[:, :1] * squares - 2 * scaled * sums[:, 1:-dim] + sums[:, -dim:]
                return -2 * variances[0] * total

            by_length = np.eye(self.dim)[self.inputs.owners]
            pushes[:, : self.dim] = moments(slope, powers * weights[:, None]) @ by_length
            half *= slope
            traces[: self.dim] = 2 * moments(half, powers).sum(axis=0) @ by_length
            whitened = blas.dtrsm(1.0, factor, pushes.T, side=1, lower=True, trans_a=True)
            return (traces - weights @ pushes) / 2, whitened @ whitened.T / 2

        return Likelihood(float(value), derivatives)

    def mode(self, start: Array) -> Mode:
        def probe(z: Array) -> Likelihood:
            theta, slopes = self.from_normal(z)
            found = self.likelihood(theta)

            def derivatives() -> tuple[Array, Array]:
                gradient, information = found.derivatives()
                return gradient * slopes, information * np.outer(slopes, slopes)

            return Likelihood(found.value, derivatives)

        lower, upper = self.to_normal(self.prior[2:])
        tolerance = _TOLERANCE * max(1, len(self.y) / 100)
        cost, z = posterior_mode(probe, self.to_normal(start), lower, upper, tolerance)
        return Mode(cost, self.from_normal(z)[0], self.family)


def quadratic_size(dim: int) -> int:
    """Count the points that can show an output to be a quadratic: its terms, and a few more."""
    return (dim + 1) * (dim + 2) // 2 + 4


def quadratic_terms(x: Array) -> Array:
    """(n, terms) the constant, the d coordinates and then their products, at points (n, d)."""
    affine = np.column_stack([np.ones(len(x)), x])
    i, j = np.triu_indices(affine.shape[1])
    return affine[:, i] * affine[:, j]


def reaches_quadratic_size(dim: int, before: int, now: int) -> bool:
    """Say whether the data have just reached that size, or a later one that clusters need."""
    return any(before < quadratic_size(dim) + extra <= now for extra in (0, dim // 4, 2 * dim // 3))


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
    most: int = 1000,
    inputs: InputTransform | None = None,
    overlap: Array | None = None,
) -> Fit:
    """Fit a model to outputs `y` (n,) at points `x` (n, d) of the unit box.

    `variance` (n,) is the noise where it is known and NaN elsewhere. There, a `noisy` fit learns
    one variance and divides it by `count`, the runs that each datum averages. `kernel` is one of
    `FAMILIES`, or "auto" for the likelier smooth one. With parameters to `start` from, `effort` is
    "none" to keep them, "warm" to improve them, or "full" to try fresh starts as well. They are
    fitted to at `most` so many points, evenly spread over the data; the model then holds all.
    `overlap` (n, n) says which data share seeds.
    """
    center, scale = standardize(y)
    standard = y / scale - center / scale
    told = np.full(len(y), np.nan) if variance is None else variance / scale / scale
    known = np.nan_to_num(told)
    shares = np.where(np.isnan(told), 1.0 if count is None else 1 / count, 0.0)

    def posterior(family: str, size: int) -> MarginalLikelihood:
        rows = evenly(len(y), size)
        data = x[rows], standard[rows], known[rows], shares[rows]
        common = None if overlap is None else overlap[np.ix_(rows, rows)]
        return MarginalLikelihood(family, *data, noisy, trend, inputs, common)

    families = SMOOTH_FAMILIES if kernel == "auto" else (kernel,)
    if start is not None and FAMILIES[int(start[0])] not in families:
        start = None
    if np.ptp(standard) < 1e-10:  # Constant data would only teach the model to be certain.
        family, theta = families[0], posterior(families[0], 1).prior[0]
    elif start is not None and effort != "full":
        family, theta = FAMILIES[int(start[0])], start[1:]
        if effort == "warm":
            theta = posterior(family, most).mode(theta).theta
    else:
        size = min(most, _MOST_COMPARED)
        modes = _fresh_modes([posterior(family, size) for family in families])
        if start is not None:
            modes.append(posterior(FAMILIES[int(start[0])], size).mode(start[1:]))
        _, theta, family = min(modes, key=lambda mode: mode.cost)
        if size < min(len(y), most):
            theta = posterior(family, most).mode(theta).theta

    whole = posterior(family, len(y))
    noise, shared = whole.noise(theta), None if overlap is None else whole.shared(theta)
    process = GaussianProcess(whole.kernel(theta), x, standard, noise, center, scale, shared)
    return Fit(process, np.concatenate([[FAMILIES.index(family)], theta]))


def _fresh_modes(families: Sequence[MarginalLikelihood]) -> list[Mode]:
    """Each family starts from the mode of the rougher one before it, the first from the prior's."""
    modes: list[Mode] = []
    theta = families[0].prior[0]
    for posterior in families:
        # From long lengths a search may end by calling everything noise.
        theta = theta.copy()
        theta[: posterior.dim] -= 0.7
        theta[-4] -= len(modes)
        modes.append(posterior.mode(theta))
        theta = modes[-1].theta
    if posterior.trend and _nearly_quadratic(posterior.features, posterior.y):
        theta = posterior.prior[0].copy()
        theta[-4:-1] = np.log([1e-7, 1.0, 1.0])  # No other start leads to a pure trend.
        modes.append(posterior.mode(theta))
    return modes


def _nearly_quadratic(x: Array, y: Array) -> bool:
    if len(y) < quadratic_size(x.shape[1]):
        return False
    terms = quadratic_terms(x)
    residual = y - terms @ lstsq(terms, y, lapack_driver="gelsy", check_finite=False)[0]
    return bool(residual @ residual < _NEARLY_QUADRATIC * (len(y) - terms.shape[1]))


def fit_log_variance(x: Array, variance: Array, freedom: Array, **options: Any) -> Fit:
    """Fit a model whose mean is the logarithm of a noise variance that varies over the box.

    Each of the variances, not all zero, has `freedom` degrees of freedom. The logarithm of such a
    chi-squared estimate has a known bias, which is removed, and a known variance.
    """
    half = freedom / 2
    floor = 0.01 * np.min(variance[variance > 0])  # The replicates of a count can tie.
    logarithms = np.log(np.maximum(variance, floor)) - digamma(half) + np.log(half)
    return fit(
        x,
        logarithms,
        variance=polygamma(1, half),
        kernel="matern52",
        trend=False,
        **options,
    )
