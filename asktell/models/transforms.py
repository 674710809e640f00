"""How a Gaussian process sees its inputs and its output.

`InputTransform` lets a model cover a window of the box, treat choices as unordered, see positive
variables on a logarithmic scale, and see rival variables as shares of their sum. `OutputTransform`
puts an output on a scale where it is smooth and of order 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import boxcox1p, inv_boxcox1p

from asktell.arrays import Array, Indices, Mask

# Two uniform draws from a range are 1/6 apart in mean square, and this makes two choices so too.
_ONE_HOT = 12**-0.5
_LEAST_SHARE = 1e-3  # A positive variable counts as at least this share of its lower bound.
_LEAST_STAKE = 1e-12  # This is added to each coordinate of a group, so that zeros share evenly.


@dataclass(frozen=True)
class InputTransform:
    """The map from unit points (..., d) to the features (..., D) on which a kernel works.

    The first d features are the coordinates, shifted and magnified so that the window of the given
    `center` and `width` runs from -0.5 to 0.5. For a categorical coordinate that feature is 0, and
    one indicator for each of its choices is appended.

    The coordinates may first be *bent*, in two ways. One with a ratio above 1 becomes the logarithm
    of a variable whose bounds have that ratio. In a group, the first becomes the group's mean, and
    each other its share of the group's sum. An output that changes sharply where two coordinates
    are equal, or that depends on their ratio, then does so along an axis.
    """

    choices: Indices  #: (d,) the number of choices, or 0 for an ordered coordinate
    center: Array | float = 0.5
    width: Array | float = 1.0
    ratios: Array | None = None  #: (d,) or None if no coordinate is logarithmic
    groups: Indices | None = None  #: (g, k) coordinates. With them, a model has no derivatives.

    @classmethod
    def plain(cls, dim: int) -> Self:
        """Make the transform of the whole box, without choices."""
        return cls(np.zeros(dim, dtype=int))

    @property
    def bent(self) -> bool:
        return self.ratios is not None or self.groups is not None

    def unbent(self) -> Self:
        return replace(self, ratios=None, groups=None)

    @cached_property
    def slopes(self) -> Array:
        """(d,) the derivative of each of the first features in its own bent coordinate."""
        return (self.choices == 0) / np.broadcast_to(self.width, len(self.choices))

    @cached_property
    def owners(self) -> Indices:
        """(D,) the coordinate that each feature comes from."""
        coordinates = np.arange(len(self.choices))
        return np.concatenate([coordinates, np.repeat(coordinates, self.choices)])

    @cached_property
    def _indicators(self) -> tuple[Indices, Indices, Indices]:
        """For each indicator: its coordinate, the number of choices there, and its own choice."""
        owners = self.owners[len(self.choices) :]
        return (
            owners,
            self.choices[owners],
            np.arange(len(owners)) - np.searchsorted(owners, owners),
        )

    @cached_property
    def _bends(self) -> tuple[Array, Array]:
        """Return b and c of the bent coordinate log(1 + b u) / c. A tiny b leaves u as it is."""
        b = np.maximum(1.0 if self.ratios is None else self.ratios, 1 + 1e-15) - 1
        return b, np.log1p(b)

    def bend_derivatives(self, points: Array) -> tuple[Array, Array]:
        """Return the first and second derivatives (..., d) of the bent coordinates."""
        assert self.groups is None, "A share depends on several coordinates."
        b, c = self._bends
        rate = b / (1 + np.maximum(b * points, _LEAST_SHARE - 1))
        return rate / c, -(rate**2) / c

    def __call__(self, points: Array) -> Array:
        bent = points
        if self.ratios is not None:
            b, c = self._bends
            bent = np.log1p(np.maximum(b * points, _LEAST_SHARE - 1)) / c
        if self.groups is not None:
            stakes, bent = np.maximum(bent[..., self.groups], 0) + _LEAST_STAKE, bent.copy()
            bent[..., self.groups] = stakes / stakes.sum(axis=-1, keepdims=True)
            bent[..., self.groups[:, 0]] = stakes.mean(axis=-1)
        features = (bent - self.center) * self.slopes
        owners, counts, own = self._indicators
        if not len(owners):
            return features
        chosen = np.rint(points[..., owners] * (counts - 1)) == own
        return np.concatenate([features, _ONE_HOT * (chosen - 1 / counts)], axis=-1)

    def covers(self, points: Array) -> Mask:
        """Say which points lie in the window. It holds every choice."""
        return np.asarray((np.abs(points - self.center) * self.slopes <= 0.5 + 1e-12).all(axis=-1))


class Warp(NamedTuple):
    """An increasing Box-Cox transform of the distance from a pole, in multiples of `unit`.

    The pole lies one `unit` from `origin`. The exponential is the limit of a far pole and a large
    power, so values are measured from the origin, where they keep their digits. Outside `near` to
    `far` the warp is a straight line, so that every value and every prediction has an image.
    """

    side: int = 0  #: 1 if the values lie above the pole, -1 if below, and 0 for no warp
    origin: float = 0.0
    unit: float = 1.0
    power: float = 0.0  #: 0 gives the logarithm
    near: float = 0.0  #: in units from the origin, and away from the pole
    far: float = 0.0
    least_slope: float = 0.0  #: the lines are tangents, or this steep if that is steeper

    def admits(self, y: Array) -> bool:
        """Say whether all the values lie where the warp is a Box-Cox transform."""
        offset, inside = self._offsets(y)
        return not self.side or bool(np.all(offset == inside))

    def __call__(self, y: Any) -> Any:
        if not self.side:
            return y
        offset, inside = self._offsets(y)
        beyond = (offset - inside) * self._line_slope(inside)
        return self.side * (boxcox1p(inside, self.power) + beyond)

    def inverse(self, z: Any) -> Any:
        if not self.side:
            return z
        least, most = boxcox1p((self.near, self.far), self.power)
        z = self.side * z
        inside = np.minimum(np.maximum(z, least), most)
        offset = inv_boxcox1p(inside, self.power)
        beyond = (z - inside) / self._line_slope(offset)
        return self.origin + self.side * self.unit * (offset + beyond)

    def log_slope(self, y: Array) -> Array:
        """Return the logarithm of the derivative, at the nearest values that the warp admits."""
        if not self.side:
            return np.zeros(len(y))
        return (self.power - 1) * np.log1p(self._offsets(y)[1]) - np.log(self.unit)

    def _line_slope(self, offset: Any) -> Any:
        return np.maximum((1 + offset) ** (self.power - 1), self.least_slope)

    def _offsets(self, y: Any) -> tuple[Any, Any]:
        offset = self.side * (y - self.origin) / self.unit
        return offset, np.minimum(np.maximum(offset, self.near), self.far)


class OutputTransform(NamedTuple):
    """The increasing map z = (warp(y) - center) / scale. By default it changes nothing."""

    warp: Warp = Warp()
    center: float = 0.0
    scale: float = 1.0

    @classmethod
    def standardizing(cls, y: Array, warp: Warp = Warp()) -> Self:  # noqa: B008
        """Make the transform under which the warped values have mean 0 and variance 1."""
        return cls(warp, *standardize(warp(y)))

    def __call__(self, y: Any) -> Any:
        return self.warp(y) / self.scale - self.center / self.scale

    def inverse(self, z: Any) -> Any:
        return self.warp.inverse(self.center + self.scale * z)


def standardize(y: Array) -> tuple[float, float]:
    """Return a center and a positive scale. Differences at the level of rounding count as none."""
    size = float(np.max(np.abs(y))) or 1.0
    center, deviation = float(np.mean(y / size)), float(np.std(y / size))
    return center * size, deviation * size if deviation > 1e-15 else size
