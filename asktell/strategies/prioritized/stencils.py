"""Where to run for derivatives. A stencil is (slots, candidates, dim), as `Runs.gather` takes it.

A slot's later candidates stand in for those that fail or lie out of bounds.
"""

import numpy as np

from asktell.arrays import Array, Indices
from asktell.problem import Space

WIDEST = 0.25  #: twice this fits on one side of any point, so one-sided differences always do

_ALONG = np.array([1, 0.85, -2, -0.5, 0.3, -0.15])  # no entry is the opposite of another
_CORNERS = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])
# Uneven, or the rounding errors of a straight line would fall on a straight line too.
_LINE = np.cos(2.39996 * np.arange(1, 33))


def widest(space: Space) -> float:
    """A quarter of the box, which spans two scales along a variable without bounds."""
    return 2 * WIDEST if np.all(np.isinf(space.lower) & np.isinf(space.upper)) else WIDEST


def rays(center: Array, directions: Array, width: float) -> Array:
    """A slot along each of `directions` (k, dim)."""
    return center + width * _ALONG[:, None] * directions[:, None, :]


def axes(center: Array, widths: Array, *, central: bool) -> Array:
    """A slot per variable, or one to either side. A variable of width 0 is left out."""
    steps = np.diag(widths)[widths > 0]
    return rays(center, np.concatenate([steps, -steps]) if central else steps, 1.0)


def corners(center: Array, pairs: Indices, widths: Array) -> Array:
    """A slot per pair of variables (k, 2), for their cross term."""
    moves = np.concatenate([_CORNERS, _CORNERS / 2, _CORNERS / 4])
    return center + moves @ np.diag(widths)[pairs]


def line(center: Array, direction: Array, width: float) -> Array:
    """One slot of points on a line, whose scatter about a smooth curve is the noise."""
    return (center + width * _LINE[:, None] * direction)[None]


def ladder(center: Array, direction: Array, rungs: int, space: Space) -> Array:
    """(rungs, dim) points on alternate sides where the bounds allow, from the widest inwards."""
    steps = widest(space) * (-0.6) ** np.arange(rungs)[:, None] * direction
    inside = np.all((center + steps >= space.lower) & (center + steps <= space.upper), axis=1)
    return center + np.where(inside[:, None], steps, -steps)


def diagonal(center: Array, space: Space, rng: np.random.Generator, reach: float) -> Array:
    """A random direction that moves every variable by 0.5 to 1, with room to go `reach` times."""
    signs = rng.choice([-1.0, 1.0], len(center))
    signs[center + reach > space.upper] = -1
    signs[center - reach < space.lower] = 1
    return signs * rng.uniform(0.5, 1, len(center))
