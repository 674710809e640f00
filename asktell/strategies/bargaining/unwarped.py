"""A model fitted on a warped scale, made to answer on the simulator's own, as KS needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from asktell.arrays import Array
from asktell.models.gp import GaussianProcess


@dataclass(frozen=True, kw_only=True)
class Unwarped(GaussianProcess):
    """The mean is the posterior's median, and errors are scaled by the slope of the way back."""

    back: Callable[[Array], Array]  #: rises, from the fitted scale to the one wanted

    def slope(self, fitted: Array, deviation: Array | float = 0.0) -> Array:
        """A secant over two deviations each way, since the tangent may be flat at a floor."""
        reach = 2 * deviation + 1e-6
        return (self.back(fitted + reach) - self.back(fitted - reach)) / (2 * reach)

    def mean(self, points: Array) -> Array:
        return self.back(super().mean(points))

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, deviation = super().predict(points)
        return self.back(mean), np.maximum(deviation * self.slope(mean, deviation), 1e-9)

    def joint(self, points: Array) -> tuple[Array, Array]:
        mean, covariance = super().joint(points)
        slopes = self.slope(mean, np.sqrt(np.einsum("...ii->...i", covariance).clip(0)))
        return self.back(mean), covariance * slopes[..., None] * slopes[..., None, :]

    def gradient_covariance(self, point: Array, others: Array | None = None) -> Array:
        assert others is None
        return super().gradient_covariance(point) * self.slope(*super().predict(point[None])) ** 2

    def condition(self, points: Array, values: Array, noise: Array | float = 0.0) -> Self:
        """Only pending points are added, and their `values` are the means."""
        return super().condition(points, super().mean(points), noise)
