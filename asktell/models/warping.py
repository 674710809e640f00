"""A logarithmic scale for an output whose high values dwarf the rest.

A scale is given by its `floor`: y becomes log(y - floor), and with no floor it stays as it is.
"""

from typing import Any

import numpy as np

from asktell.arrays import Array
from asktell.models.fitting import fit, telling_size

_SKEW = 8.0  # (max - median) / (median - min) from which a logarithm is worth trying
_MARGIN = 3.0  # of log likelihood, by which it must beat the plain scale


def warp(y: Any, floor: float | None) -> Any:
    return y if floor is None else np.log(y - floor)


def unwarp(z: Any, floor: float | None) -> Any:
    return z if floor is None else floor + np.exp(np.minimum(z, 700))


def best_floor(x: Array, y: Array, *, kernel: str = "auto", trend: bool = True) -> float | None:
    """The floor under which a noise-free model best explains the data."""
    low, middle, high = np.quantile(y, [0, 0.5, 1])
    if len(y) < 8 or not _SKEW * (middle - low) < high - middle < 1e100 * (middle - low):
        return None
    floors = [None, float(2 * low - middle), float(low - (middle - low) / 10)]
    # A floor that all but touches the data would turn a smooth minimum into a spike.
    floors += [0.0] if middle / 100 < low < high / 10 else []
    most = min(max(100, 2 * telling_size(x.shape[1])), 400)

    def likelihood(floor: float | None) -> float:
        if floor is not None and floor >= low:  # the gap was lost to rounding
            return -np.inf
        family = "matern52" if floor is not None and len(y) > 40 else kernel  # one is quicker
        process = fit(x, warp(y, floor), kernel=family, trend=trend, most=most).process
        misfit = process.y @ process.weights / 2
        volume = np.log(np.diag(process.factor) * process.scale).sum()
        return float(-misfit - volume - (0 if floor is None else warp(y, floor).sum() + _MARGIN))

    return max(floors, key=likelihood)
