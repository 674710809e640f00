"""The means of all outputs, with their gradients, at one point.

A step takes a thousand of these. Asking each process in turn would cost five times as much.
"""

from collections.abc import Sequence

import numpy as np

from asktell.arrays import Array
from asktell.models.gp import GaussianProcess
from asktell.models.kernels import FAMILIES, correlation
from asktell.strategies.bargaining.unwarped import Unwarped


class Means:
    """Of processes that were conditioned at the same points."""

    def __init__(self, processes: Sequence[GaussianProcess]) -> None:
        kernels = [process.kernel for process in processes]
        self._unwarped = [(i, gp) for i, gp in enumerate(processes) if isinstance(gp, Unwarped)]
        self._x = processes[0].x
        self._metric = np.array([kernel.lengths**-2 for kernel in kernels])
        families = np.array([kernel.family for kernel in kernels])
        self._families = [(name, families == name) for name in FAMILIES if name in families]
        weights = np.array([process.scale * process.weights for process in processes])
        variance, offset, linear, quadratic = np.array(
            [(k.variance, k.offset, k.linear, k.quadratic) for k in kernels]
        ).T[..., None]
        self._weights = variance * weights
        # The trend is a quadratic in the centred point, whatever the number of data.
        centred = (self._x - 0.5) * 12 / self._x.shape[1]
        self._constant = (offset * weights).sum(axis=1) + [process.center for process in processes]
        self._linear = linear * weights @ centred
        self._quadratic = ((quadratic * weights)[..., None] * centred).swapaxes(1, 2) @ centred

    def __call__(self, point: Array) -> tuple[Array, Array]:
        """Values (outputs,) and gradients (outputs, dim)."""
        gaps = point - self._x
        s = self._metric @ (gaps * gaps).T
        rho, slope = np.empty_like(s), np.empty_like(s)
        for family, rows in self._families:
            part = s[rows]
            rho[rows], slope[rows] = correlation(family, part), correlation(family, part, 1)
        centred = point - 0.5
        bend = self._quadratic @ centred
        trend = self._constant + (self._linear + bend) @ centred
        radial = (self._weights * slope) @ gaps * self._metric
        values = trend + (self._weights * rho).sum(axis=1)
        gradients = self._linear + 2 * (bend + radial)
        for i, process in self._unwarped:
            gradients[i] *= process.slope(values[i])
            values[i] = process.back(values[i])
        return values, gradients
