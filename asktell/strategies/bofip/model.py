"""The small Gaussian process behind a best reply, and its expected improvement.

A reply has a handful of runs: too few to fit hyperparameters to, and there are thousands of
replies. So the model is a mixture over a fixed list of *textures*, each a size and a length of the
stationary part, on top of a polynomial trend. Inputs and values come scaled to about 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from asktell.arrays import Array
from asktell.models.kernels import correlation

_JITTER = 1e-11


@dataclass(frozen=True)
class Textures:
    """Every pair of a size and a length, the length varying fastest."""

    family: str
    sizes: Array
    lengths: Array

    def __call__(self, a: Array, b: Array) -> Array:
        """(textures, m, n) covariances of (m, k) and (n, k)."""
        squares = ((a[:, None] - b) ** 2).sum(axis=-1)
        shapes = correlation(self.family, squares / self.lengths[:, None, None] ** 2)
        return (self.sizes[:, None, None, None] ** 2 * shapes).reshape(-1, *squares.shape)


@dataclass(frozen=True)
class Forecast:
    weights: Array  #: (textures,) posterior probabilities
    means: Array  #: (textures, m)
    deviations: Array  #: (textures, m)

    @property
    def mean(self) -> Array:
        return self.weights @ self.means

    def improvement(self, best: float) -> Array:
        """(m,) expected improvement on `best`: the paper's (4), averaged over textures."""
        z = np.clip((best - self.means) / self.deviations, -30, None)
        density = np.exp(-0.5 * np.minimum(z * z, 900)) / np.sqrt(2 * np.pi)
        return self.weights @ (self.deviations * (z * ndtr(z) + density))


def forecast(
    textures: Textures, prior: Array, points: Array, trend: Array, y: Array, noise: float
) -> Forecast:
    """Predict at all `points` (m, k) from values `y` at the first n of them.

    `trend` (m, p) holds basis functions with standard normal coefficients, `prior` the textures'
    probabilities, and `noise` the standard deviation of a value.
    """
    n = len(y)
    cross = textures(points[:n], points) + trend[:n] @ trend.T
    factors = np.linalg.cholesky(cross[:, :, :n] + (noise**2 + _JITTER) * np.eye(n))
    inverses = np.linalg.inv(factors)
    whitened, surprises = inverses @ cross, inverses @ y
    evidence = np.log(inverses.diagonal(axis1=1, axis2=2)).sum(axis=1)
    evidence -= (surprises**2).sum(axis=1) / 2
    weights = prior * np.exp(np.maximum(evidence - evidence.max(), -300))
    variances = (trend**2).sum(axis=1) - (whitened**2).sum(axis=1)
    variances += np.repeat(textures.sizes**2, len(textures.lengths))[:, None]
    return Forecast(
        weights / weights.sum(),
        (surprises[:, None] @ whitened)[:, 0],
        np.sqrt(np.maximum(variances, _JITTER)),
    )
