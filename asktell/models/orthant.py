"""The chance that a Gaussian vector is nowhere positive, for many vectors at once.

By Genz's separation of variables. scipy has it for one vector a call, and not always repeatably.
"""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from asktell.arrays import Array
from asktell.models.gp import cholesky

_NODES = 1024
_NEGLIGIBLE = 1e-7


def orthant_probability(mean: Array, covariance: Array, rng: np.random.Generator) -> Array:
    """(k,) for means (k, m) and covariances (k, m, m), which may be singular."""
    deviations = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
    limits = np.divide(-mean, deviations, out=np.where(mean <= 0, 40.0, -40), where=deviations > 0)
    probability = ndtr(limits).min(axis=1, initial=1.0)  # an upper bound
    live = np.flatnonzero(probability > _NEGLIGIBLE)
    binding = int(np.sum(ndtr(-limits[live]) > _NEGLIGIBLE, axis=1).max(initial=0))
    if binding < 2:
        return probability

    order = np.argsort(limits[live], axis=1)[:, :binding]  # the tightest limits first
    rows = live[:, None]
    scales = np.where(deviations > 0, deviations, np.inf)[rows, order]
    correlation = covariance[rows[..., None], order[..., None], order[:, None]]
    factor, _ = cholesky(correlation / scales[..., None] / scales[:, None], 1.0)
    nodes = qmc.Sobol(binding, seed=int(rng.integers(2**63))).random(_NODES).T
    normals, weights = np.zeros((len(live), binding, _NODES)), np.ones((len(live), _NODES))
    for j, limit in enumerate(limits[rows, order].T):
        used = (factor[:, j, None, :j] @ normals[:, :j])[:, 0]
        room = ndtr((limit[:, None] - used) / factor[:, j, j, None])
        weights *= room
        normals[:, j] = ndtri(np.clip(nodes[j] * room, 1e-16, 1 - 1e-16))
    probability[live] = weights.mean(axis=1)
    return probability
