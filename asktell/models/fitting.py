"""Hyperparameters of a Gaussian process, at the mode of their posterior.

They travel as one vector, which a strategy keeps in its state for the next warm fit: the index of
the kernel's family, then the theta of `evidence`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lstsq

from asktell.arrays import Array, Indices
from asktell.models.evidence import Evidence, Mode
from asktell.models.gp import GaussianProcess
from asktell.models.kernels import FAMILIES

_SCOUTING = 400  # points on which several starts are compared
_NEARLY_QUADRATIC = 0.01  # share of the variance that a quadratic may leave unexplained


def standardize(y: Array) -> tuple[float, float]:
    """A center and a positive scale. Differences at the level of rounding count as none."""
    size = float(np.max(np.abs(y))) or 1.0
    center, deviation = float(np.mean(y / size)), float(np.std(y / size))
    return center * size, deviation * size if deviation > 1e-15 else size


def evenly(n: int, most: int) -> Indices:
    """At `most` so many of n rows, evenly spread."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(int)


def telling_size(dim: int) -> int:
    """The number of points that can show an output to be a quadratic: its terms, and a few more."""
    return (dim + 1) * (dim + 2) // 2 + 4


def turns_telling(dim: int, before: int, now: int) -> bool:
    """Whether data that grew so call for a fresh fit. Clustered points tell later than others."""
    return any(before < telling_size(dim) + extra <= now for extra in (0, dim // 4, 2 * dim // 3))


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
) -> Fit:
    """Fit a model to outputs `y` (n,) at points `x` (n, d) of the unit box.

    `variance` (n,) is the noise where it is known and NaN elsewhere. There, a `noisy` fit learns
    one variance and divides it by `count`, the runs that each datum averages. `kernel` is one of
    `FAMILIES`, or "auto" for the more probable. With parameters to `start` from, `effort` is
    "none" to keep them, "warm" to improve them, or "full" to try fresh starts as well. They are
    fitted to at `most` so many points, evenly spread over the data; the model then holds all.
    """
    center, scale = standardize(y)
    standard = y / scale - center / scale
    told = np.full(len(y), np.nan) if variance is None else variance / scale / scale
    known = np.nan_to_num(told)
    shares = np.where(np.isnan(told), 1.0 if count is None else 1 / count, 0.0)

    def evidence(family: str, size: int) -> Evidence:
        rows = evenly(len(y), size)
        data = x[rows], standard[rows], known[rows], shares[rows]
        return Evidence(family, *data, noisy, trend)

    families = FAMILIES if kernel == "auto" else (kernel,)
    if np.ptp(standard) < 1e-10:  # constant data would only teach the model to be certain
        family, theta = families[0], evidence(families[0], 1).prior[0]
    elif start is not None and effort != "full":
        family, theta = FAMILIES[int(start[0])], start[1:]
        if effort == "warm":
            theta = evidence(family, most).mode(theta).theta
    else:
        size = min(most, _SCOUTING)
        modes = _fresh_modes([evidence(family, size) for family in families])
        if start is not None:
            modes.append(evidence(FAMILIES[int(start[0])], size).mode(start[1:]))
        _, theta, family = min(modes, key=lambda mode: mode.cost)
        if size < min(len(y), most):
            theta = evidence(family, most).mode(theta).theta

    whole = evidence(family, len(y))
    process = GaussianProcess(whole.kernel(theta), x, standard, whole.noise(theta), center, scale)
    return Fit(process, np.concatenate([[FAMILIES.index(family)], theta]))


def _fresh_modes(families: Sequence[Evidence]) -> list[Mode]:
    """Each family starts from the mode of the rougher one before it, the first from the prior's."""
    modes: list[Mode] = []
    theta = families[0].prior[0]
    for evidence in families:
        # From long lengths a search may end by calling everything noise.
        theta = np.concatenate([theta[:-4] - 0.7, [theta[-4] - len(modes)], theta[-3:]])
        modes.append(evidence.mode(theta))
        theta = modes[-1].theta
    if evidence.trend and _nearly_quadratic(evidence.x, evidence.y):
        theta = evidence.prior[0].copy()
        theta[-4:-1] = np.log([1e-7, 1.0, 1.0])  # the trend explains all: no other start leads here
        modes.append(evidence.mode(theta))
    return modes


def _nearly_quadratic(x: Array, y: Array) -> bool:
    if len(y) < telling_size(x.shape[1]):
        return False
    affine = np.column_stack([np.ones(len(y)), x - 0.5])
    i, j = np.triu_indices(affine.shape[1])
    terms = affine[:, i] * affine[:, j]
    residual = y - terms @ lstsq(terms, y, lapack_driver="gelsy", check_finite=False)[0]
    return bool(residual @ residual < _NEARLY_QUADRATIC * (len(y) - len(i)))
