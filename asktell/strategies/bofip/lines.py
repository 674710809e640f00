"""The lines along which players move, and what each player believes of its own.

Every variable has an *axis*. A group of coupled variables adds *conjugate* lines, along which it
gains without undoing its other moves, and a *progress* line follows where the last rounds led.
A line's name is its kind and a variable's index, and is also the key of its record.
"""

from dataclasses import dataclass, field

import numpy as np

from asktell.arrays import Array, Indices
from asktell.problem import Space

KINDS = ("axis", "conjugate", "progress")

_FARTHEST = 1e9  # in scales, along a variable without a bound
_LISTED_LEVELS = 10_000  # a discrete variable with more values is taken to be evenly spaced


def axis(variable: int) -> str:
    return f"axis/{variable}"


def conjugate(variable: int) -> str:
    return f"conjugate/{variable}"


@dataclass
class Belief:
    """What is believed of the best reply along a line. Lengths are fractions of a range.

    It is centred on the incumbent, and a turn overwrites most of it: old replies answered
    opponents who have since moved.
    """

    radius: float = 0.0  #: of the region that the next close look probes; 0 before any turn
    curvature: float = 0.0  #: the coefficient of t^2, or 0 if unknown
    spread: float = 0.0  #: with noise, the standard deviation of the best reply
    side: float = 1.0  #: the sign of the last move
    stalled: bool = False  #: the last turn gained little
    due: int = 0  #: the round of the next turn
    failures: list[float] = field(default_factory=list)  #: unit positions on an axis
    #: The point at which a turn ended, and then its others that a later turn might repeat.
    tried: list[int] = field(default_factory=list)
    members: Indices | None = None  #: the variables that move, unless it is an axis
    direction: Array | None = None  #: its largest entry is 1 in size

    def recall(self, origin: int) -> list[int]:
        """The runs that still hold, since nobody has moved."""
        return self.tried[1:] if self.tried[:1] == [origin] else []


class Line:
    """A line through `origin`. A position t on it is the largest change of any variable."""

    def __init__(self, name: str, belief: Belief, origin: Array, space: Space) -> None:
        self.origin, self.space, self.belief = origin, space, belief
        self.variable = int(name.partition("/")[2]) if belief.direction is None else None
        self.discrete = self.variable is not None and bool(space.discrete[self.variable])

    def at(self, t: float) -> Array:
        """The point at t. A variable that meets a bound stays there while the others go on."""
        point, belief = self.origin.copy(), self.belief
        if belief.direction is None:
            point[self.variable] += t
            return point
        point[belief.members] += t * belief.direction
        return np.clip(point, self.space.lower, self.space.upper)

    def extent(self) -> tuple[float, float]:
        space, belief = self.space, self.belief
        moving = self.variable if belief.direction is None else belief.members
        down = np.maximum(space.lower[moving], -_FARTHEST) - self.origin[moving]
        up = np.minimum(space.upper[moving], _FARTHEST) - self.origin[moving]
        if belief.direction is None:
            return float(down), float(up)
        leading = np.abs(belief.direction) > 0.1
        ends = np.stack([down, up])[:, leading] / belief.direction[leading]
        widest = float(np.max(up - down))
        return max(float(ends.min()), -widest), min(float(ends.max()), widest)

    def ends_at(self, t: float) -> bool:
        return any(abs(t - end) < 1e-14 for end in self.extent())

    def legal(self, t: Array) -> Array:
        """The nearest positions that the variable can take."""
        if self.variable is None or not self.discrete:
            return t
        start, count = self.origin[self.variable], int(self.space.counts[self.variable])
        if count > _LISTED_LEVELS:
            return np.rint(t * (count - 1)) / (count - 1)
        levels = self.space.level(self.variable, np.arange(count)) - start
        return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, t)]

    def grain(self, side: float) -> float:
        """The distance to the next legal position on one side; 0 for a real, or at a bound."""
        if self.variable is None or not self.discrete:
            return 0.0
        count = int(self.space.counts[self.variable])
        if count > _LISTED_LEVELS:
            return 1 / (count - 1)
        levels = self.space.level(self.variable, np.arange(count))
        gaps = side * (levels - self.origin[self.variable])
        return float(gaps[gaps > 1e-14].min(initial=1.0)) if gaps.max() > 1e-14 else 0.0
