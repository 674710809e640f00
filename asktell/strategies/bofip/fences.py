"""Keeping out of where the simulator fails, one axis at a time.

Points that differ in one of thousands of variables are all near each other, so a classifier on
distances sees nothing. But a run that fails has one variable to blame: the one that moved.
"""

import numpy as np

from asktell.strategies.bofip.lines import Line
from asktell.strategies.bofip.profile import Profile

_APPROACH = 0.6  # of the way to the nearest failure
_FORGET = 0.05  # the chance per turn: where an axis fails may depend on the opponents


def extent(line: Line) -> tuple[float, float]:
    """The line's extent, cut short on a side with two failures. A lone one may be an accident."""
    low, high = line.extent()
    if len(line.belief.failures) < 2:
        return low, high
    failures = np.array(line.belief.failures) - line.origin[line.variable]
    below, above = failures[failures < 0], failures[failures > 0]
    return (
        _APPROACH * float(below.max()) if len(below) > 1 else low,
        _APPROACH * float(above.min()) if len(above) > 1 else high,
    )


def remember(line: Line, profile: Profile, rng: np.random.Generator) -> None:
    """Keep the nearest failures on each side that no result of this turn lies beyond."""
    belief = line.belief
    if line.variable is None or not (profile.failed or belief.failures):
        return
    start = float(line.origin[line.variable])
    earlier = [spot - start for spot in belief.failures if rng.random() > _FORGET]
    spots = sorted(profile.failed + earlier)
    below = [t for t in spots if t < profile.t.min()]
    above = [t for t in spots if t > profile.t.max()]
    belief.failures = [start + t for t in below[-3:] + above[:3]]
