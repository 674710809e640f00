"""How precise a simulator's outputs are, and how wide a stencil that calls for.

Noise is read from runs on a very short line, after Moré and Wild, "Estimating computational
noise", and from the digits that the outputs have. A stencil is then as wide as a quadratic still
fits to within that noise, which is where the errors of rounding and of truncation balance.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander

from asktell.arrays import Array, Indices
from asktell.models.quadratic import Quadratic

# No round numbers: at round points a polynomial's exact values would look rounded.
FINE = 1.5e-4 * 2**0.01  #: the stencil's width for outputs of full precision
LINE = FINE / 8  #: half the length of the line that shows the noise
FULL = 1e-13  #: noise below this share of an output's change across a range is full precision

_EPSILON = float(np.finfo(float).eps)


class Precision(NamedTuple):
    center: Array  #: (dim,) where it was gauged
    scatter: Array  #: (outputs,) standard deviation; if `full`, relative to the output's size
    misfit: Array  #: (outputs,) how far from quadratic each may be across a stencil
    digits: Indices  #: (outputs,) significant digits
    width: float  #: of central differences
    bend_width: float  #: of a symmetric stencil for curvatures, on which cubic terms cancel
    full: bool  #: whether one-sided differences will do for slopes

    @property
    def slope_width(self) -> float:
        return self.width / 150 if self.full else self.width

    def noise(self, model: Quadratic) -> Array:
        """(outputs,) standard deviation of a run near the model's center."""
        size = np.abs(model.value) + model.change(1.0 if self.full else self.width)
        if self.full:
            return np.maximum(self.scatter, _EPSILON) * size
        return np.maximum(self.scatter, rounding(size, self.digits))

    def slope_noise(self, model: Quadratic) -> Array:
        """(outputs,) error of one entry of a gradient."""
        return 1.5 * np.maximum(self.noise(model), self.misfit) / self.slope_width

    def bend_noise(self, model: Quadratic) -> Array:
        """(outputs,) error of an eigenvalue of a Hessian."""
        noise = np.maximum(self.noise(model), self.misfit)
        return 4 * np.sqrt(len(model.center)) * noise / self.bend_width**2


def digits_seen(y: Array) -> tuple[Indices, Array]:
    """Per column of `y`: the most significant digits of any value, and the finest place in use."""
    digits, places = np.ones(y.shape, dtype=int), np.full(y.shape, np.inf)
    for where, value in np.ndenumerate(y):
        if value:
            mantissa, exponent = np.format_float_scientific(abs(value)).split("e")
            digits[where] = len(mantissa) - 1
            places[where] = 10.0 ** (int(exponent) + 1 - len(mantissa) + 1)
    # Single precision has seven digits, but loses up to one of them to its base.
    single = np.all(np.frexp(y)[0] * 2**24 % 1 == 0, axis=0)
    return np.minimum(digits.max(axis=0), np.where(single, 6, 17)), np.where(
        y.any(axis=0), places.min(axis=0), 0
    )


def rounding(y: Array, digits: Indices) -> Array:
    """Standard deviation of the error from keeping `digits` of values (..., outputs)."""
    size = np.maximum(np.abs(y), 1e-290)
    return np.maximum(10 ** (np.floor(np.log10(size)) + 1 - digits) / np.sqrt(12), _EPSILON * size)


def scatter_on_line(t: Array, y: Array) -> tuple[Array, Array]:
    """Per output: the noise about a cubic in `t`, and the change that it implies for t = 1."""
    width = np.abs(t).max()
    basis = polyvander(t / width, 3)
    terms = np.linalg.lstsq(basis, y - y[0], rcond=None)[0]
    noise = np.hypot.reduce(y - y[0] - basis @ terms, axis=0) / np.sqrt(len(t) - 4)
    return noise, np.abs(terms[1]) / width + np.abs(terms[2]) / width**2


def tolerable_misfit(noise: Array, change: Array) -> Array:
    """(outputs,) in proportion to each `change`, as much as the noisiest output has.

    All share one stencil, and an exact output must not make it too narrow for the others.
    """
    shares = np.divide(noise, change, out=np.zeros_like(noise), where=change > 30 * noise)
    return shares.max() * change / 3


def misfit_within(t: Array, y: Array, width: float) -> Array:
    """(outputs,) the largest departure from a quadratic in `t`, among the runs within `width`."""
    near = np.abs(t) <= width * (1 + 1e-6)
    basis, target = polyvander(t[near] / width, 2), y[near] - y[0]
    return np.abs(target - basis @ np.linalg.lstsq(basis, target, rcond=None)[0]).max(axis=0)


def widest_fit(t: Array, y: Array, noise: Array, widths: Array, degree: int) -> tuple[float, float]:
    """The first of `widths`, which fall, within which `y` has `degree` in `t` up to its `noise`.

    Also returns the factor by which that noise, estimated from few runs, proves too low.
    """
    for width in widths:
        near = np.abs(t) <= width * (1 + 1e-6)
        squares = []
        for tried in (degree, degree + 2):
            basis = polyvander(t[near] / width, tried) * (noise.min() / noise[near, None])
            target = (y[near] - y[0]) / noise[near]
            misfit = target - basis @ np.linalg.lstsq(basis, target, rcond=None)[0]
            squares.append(np.sum(np.minimum(np.abs(misfit), 1e100) ** 2))
        variance = max(1.0, squares[1] / max(near.sum() - degree - 3, 1))
        if variance < 9 and squares[0] - squares[1] < 14 * variance:  # an F test at about 1%
            # Below the widest, the next term is known to be just under what the test can see.
            return float(width if width == widths[0] else 0.75 * width), float(np.sqrt(variance))
    return float(widths[-1]), 1.0
