"""Gaussian process classification of failed runs, by expectation propagation.

A run fails inside the region f > 0 of a latent process f, and elsewhere by accident, at a rate
that is learned too. The equations are those of Rasmussen and Williams, "Gaussian Processes for
Machine Learning", section 3.6, with all sites updated at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, softmax

from asktell.arrays import Array, Mask

#: Rates of accidents, and how likely each is before any run.
RATES = np.array([0.005, 0.03, 0.08, 0.15, 0.25, 0.4, 0.6, 0.85])
RATE_PRIOR = np.array([0.34, 0.26, 0.19, 0.11, 0.06, 0.025, 0.01, 0.005])

_ESCAPE = 0.005  # the chance that a run inside the region succeeds
_BLUR = 1e-4  # variance of white noise on f, which makes the edge about 1% of a range wide
_SWEEPS = 16
_DAMPING = 0.6


@dataclass(frozen=True)
class Posterior:
    """Of f under each of k priors, given n runs."""

    weights: Array  #: (k, n)
    precision: Array  #: (k, n, n) inverse of the prior's covariance plus the sites'
    inside: Array  #: (k, n) chance that each run is in the region, given the other runs
    #: (k,) log evidence, less `log_likelihood` of `inside`
    correction: Array


def chance_inside(mean: Array, variance: Array) -> Array:
    return ndtr(mean / np.sqrt(np.maximum(variance, 0) + _BLUR))


def log_likelihood(inside: Array, failed: Mask) -> Array:
    """(..., rates) of how runs (..., n) ended, jointly with each rate of accidents."""
    fails = inside[..., None] * (1 - _ESCAPE) + (1 - inside[..., None]) * RATES
    return np.log(np.where(failed[:, None], fails, 1 - fails)).sum(axis=-2) + np.log(RATE_PRIOR)


def propagate(covariance: Array, mean: Array, failed: Mask) -> Posterior:
    """Fit priors of (k, n, n) covariance and (k,) constant mean."""
    k, n, _ = covariance.shape
    tightness, pull = np.full((k, n), 1e-4), np.zeros((k, n))  # the sites' natural parameters
    rate = np.full((k, 1), RATES[1])
    for sweep in range(_SWEEPS + 1):
        padded = covariance + np.eye(n) / tightness[:, None]
        precision = np.linalg.inv(padded)
        sites = pull / tightness
        weights = np.einsum("kij,kj->ki", precision, sites)
        diagonal = np.einsum("kii->ki", precision)
        cavity = sites - weights / diagonal  # leave-one-out, eq. 5.12
        variance = np.maximum(1 / diagonal - 1 / tightness, 0)
        inside = chance_inside(mean[:, None] + cavity, variance)
        if sweep == _SWEEPS:
            break
        if sweep > 2:  # before the sites settle, every failure would look like an accident
            rate = softmax(log_likelihood(inside, failed), axis=1) @ RATES[:, None]
        slope, curvature = _derivatives(mean[:, None] + cavity, variance, failed, rate)
        target = curvature / (1 - curvature * variance)
        pull += _DAMPING * (target * (cavity + slope / curvature) - pull)
        tightness += _DAMPING * (target - tightness)
    correction = (weights**2 / diagonal - np.log(diagonal) - sites * weights).sum(axis=1)
    correction -= np.linalg.slogdet(padded)[1]  # eq. 3.65
    return Posterior(weights, precision, inside, correction / 2)


def _derivatives(mean: Array, variance: Array, failed: Mask, rate: Array) -> tuple[Array, Array]:
    """Of each run's log likelihood in its cavity's mean: the first, and minus the second."""
    spread = variance + _BLUR
    step = 1 - _ESCAPE - rate
    fails = rate + step * chance_inside(mean, variance)
    density = np.exp(-(mean**2) / spread / 2) / np.sqrt(2 * np.pi * spread)
    slope = step * density / np.where(failed, fails, fails - 1)
    # Accidents make the likelihood non-concave; a site that would add variance only shifts.
    return slope, np.clip(slope * (slope + mean / spread), 1e-4, 0.999 / spread)
