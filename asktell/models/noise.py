"""Noise that varies over the box, smoothed from the poor variances of a few replicates."""

import numpy as np
from scipy.special import digamma, polygamma

from asktell.arrays import Array
from asktell.models.fitting import Fit, fit


def fit_log_variance(
    x: Array, variance: Array, freedom: Array, start: Array | None = None, effort: str = "warm"
) -> Fit:
    """A model whose mean is the logarithm of the noise variance.

    Each of the variances, not all zero, has `freedom` degrees of freedom. The logarithm of such a
    chi-squared estimate has a known bias, which is removed, and a known variance.
    """
    half = freedom / 2
    floor = 0.01 * np.min(variance[variance > 0])  # replicates of a count can tie
    logarithms = np.log(np.maximum(variance, floor)) - digamma(half) + np.log(half)
    return fit(
        x,
        logarithms,
        variance=polygamma(1, half),
        kernel="matern52",
        trend=False,
        start=start,
        effort=effort,
    )
