"""Derivatives of a Gaussian process's uncertainty, and the uncertainty of its derivatives.

Those of the mean are `GaussianProcess.mean_gradient` and `mean_hessian`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import solve_triangular

from asktell.arrays import Array
from asktell.models.composite import CompositeProcess, OutputModel
from asktell.models.differences import FINE, quadratic_derivatives, quadratic_offsets
from asktell.models.gp import GaussianProcess
from asktell.models.kernels import correlation
from asktell.numerics.gaussian import JITTER


def deviation_derivatives(process: GaussianProcess, point: Array) -> tuple[Array, Array]:
    """Return the gradient (d,) and Hessian (d, d) of the posterior standard deviation at one point.

    At a noise-free run the deviation is the tip of a cone. The jitter rounds that tip off, and
    where `predict` holds the deviation at its floor both derivatives are 0.
    """
    kernel, here, dim = process.kernel, point[None], len(point)
    crosses = np.vstack([kernel(here, process.x), kernel.gradient(here, process.x)[0].T])
    whitened = process.whiten(crosses)
    value, slopes = whitened[0], whitened[1:]
    variance = kernel.diagonal(point) - value @ value
    if variance <= JITTER * kernel.amplitude / len(process.x):
        return np.zeros(dim), np.zeros((dim, dim))
    weights = solve_triangular(process.factor, value, lower=True, trans="T", check_finite=False)

    # These are half the derivatives of the variance, which is k(x, x) less what the data explain.
    slope = kernel.gradient(here, here)[0, 0] - slopes @ value
    bend = kernel.gradient_covariance(point) + kernel.hessian(here, here, np.ones(1))[0]
    bend -= slopes @ slopes.T + kernel.hessian(here, process.x, weights)[0]
    factor = process.scale / np.sqrt(variance)
    return factor * slope, factor * (bend - np.outer(slope, slope) / variance)


@dataclass(frozen=True)
class Expansion:
    """The joint posterior of an output's gradient and Hessian at one point.

    Its p = d + d (d + 1) / 2 *terms* are the gradient, then the Hessian's upper triangle by rows.
    The error of a formula is taken to first order, as the sum of a_k(x) e_k(x), where e_k is the
    error of process k and a_k the formula's slope in it.
    """

    output: OutputModel
    point: Array

    @cached_property
    def mean(self) -> Array:
        """(p,) the expected terms."""
        here = self.point[None]
        return _terms(self.output.mean_gradient(here)[0], self.output.mean_hessian(here)[0])

    @cached_property
    def covariance(self) -> Array:
        """(p, p) the covariance of the terms."""
        total = np.zeros((len(self.mean), len(self.mean)))
        for prior, rule, whitened in self._parts:
            total += rule(rule(prior.covariance()).T) - whitened @ whitened.T
        return total

    def gains(self, weights: Array, runs: Array, noises: Sequence[Array]) -> Array:
        """(m,) the variance that a run at each of (m, d) would remove from some sums of terms.

        Each row of `weights` (q, p) is one sum. `noises` has (m,) variances for each process.
        """
        total = np.zeros(len(runs))
        for (prior, rule, whitened), noise in zip(self._parts, noises, strict=True):
            kernel = prior.process.kernel
            others = prior.process.whiten(kernel(runs, prior.process.x))
            shared = weights @ rule(prior.against(runs)) - weights @ whitened @ others.T
            variance = np.maximum(kernel.diagonal(runs) - np.sum(others**2, axis=1), 0)
            total += np.sum(shared**2, axis=0) / (variance + noise + 10 * JITTER * kernel.amplitude)
        return total

    def split(self, terms: Array) -> tuple[Array, Array]:
        """Return gradients (..., d) and Hessians (..., d, d) from terms (..., p)."""
        dim = len(self.point)
        i, j = np.triu_indices(dim)
        position = np.empty((dim, dim), dtype=int)
        position[i, j] = position[j, i] = dim + np.arange(len(i))
        return terms[..., :dim], terms[..., position]

    @cached_property
    def _parts(self) -> list[tuple["_Prior", Callable[[Array], Array], Array]]:
        """Each process's prior, product rule, and whitened covariance with its data."""
        dim = len(self.point)
        if isinstance(self.output, CompositeProcess):
            processes = self.output.processes
            factors = list(zip(*differentiate(self.output.sensitivities, self.point), strict=True))
        else:
            processes = [self.output]
            factors = [(self.output.scale, np.zeros(dim), np.zeros((dim, dim)))]
        rules = [partial(_product_rule, *factor) for factor in factors]
        priors = [_Prior(process, self.point) for process in processes]
        return [
            (prior, rule, prior.process.whiten(rule(prior.against(prior.process.x))))
            for prior, rule in zip(priors, rules, strict=True)
        ]


def differentiate(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array, Array]:
    """Return the values (k,), gradients (k, d) and Hessians (k, d, d) of a function at a point.

    The function takes points (m, d) to (m, k). The differences point into the box, since a formula
    may be undefined outside it.
    """
    steps = np.where(point < 0.5, FINE, -FINE)
    values = function(point + quadratic_offsets(steps, 2 * steps)).T
    return values[:, 0], *quadratic_derivatives(steps, 2 * steps, values)


def _terms(gradients: Array, hessians: Array) -> Array:
    i, j = np.triu_indices(gradients.shape[-1])
    return np.concatenate([gradients, hessians[..., i, j]], axis=-1)


def _product_rule(factor: float, gradient: Array, hessian: Array, columns: Array) -> Array:
    """(p, m) the terms of a factor's product with functions whose values and terms are (1 + p, m).

    As a matrix this map is nearly diagonal, and multiplying by it would cost p times as much.
    """
    product = factor * columns[1:]
    if gradient.any() or hessian.any():
        i, j = np.triu_indices(dim := len(gradient))
        product += np.outer(_terms(gradient, hessian), columns[0])
        product[dim:] += gradient[i, None] * columns[1 + j] + gradient[j, None] * columns[1 + i]
    return product


@dataclass(frozen=True)
class _Prior:
    """The prior of a process's value at one point, followed by its terms there."""

    process: GaussianProcess
    point: Array

    def against(self, points: Array) -> Array:
        """(1 + p, m) the covariance with the values at points (m, d)."""
        kernel, dim = self.process.kernel, len(self.point)
        i, j = np.triu_indices(dim)
        s, ds, _, dt = kernel.arguments(self.point[None], points)
        slope, bend = (kernel.variance * correlation(kernel.family, s[0], k) for k in (1, 2))
        ds, dt = ds[0].T, dt.T
        second = bend * ds[i] * ds[j] + 2 * kernel.quadratic * dt[i] * dt[j]
        second[i == j] += np.outer(2 * kernel.radial_rates, slope)
        here = self.point[None]
        return np.vstack([kernel(here, points), kernel.gradient(here, points)[0].T, second])

    def covariance(self) -> Array:
        """(1 + p, 1 + p) the covariance among them."""
        kernel, dim = self.process.kernel, len(self.point)
        i, j = np.triu_indices(dim)
        diagonal, rates = i == j, kernel.radial_rates
        radial = 4 * kernel.variance * correlation(kernel.family, np.zeros(1), 2)
        trend = 2 * kernel.quadratic * kernel.trend_rates[i] * kernel.trend_rates[j]
        second = radial * np.outer(diagonal * rates[i], diagonal * rates[i])
        second += np.diag((1 + diagonal) * (radial * rates[i] * rates[j] + trend))
        # Only the quadratic trend ties a slope to a curvature at the same point.
        axes, dt = np.diag(kernel.trend_rates), kernel.arguments(*[self.point[None]] * 2)[3][0]
        mixed = 2 * kernel.quadratic * (axes[:, i] * dt[j] + axes[:, j] * dt[i])
        terms = np.block([[kernel.gradient_covariance(self.point), mixed], [mixed.T, second]])
        value = self.against(self.point[None])
        return np.hstack([value, np.vstack([value[1:].T, terms])])
