"""How wide a turn looks, and where it probes first."""

import numpy as np

from asktell.strategies.bofip.lines import Belief, Line

#: From the belief's own small region to the whole range. All but the first reopen the region.
CLOSE, NEAR, FAR, WHOLE = LOOKS = range(4)
_REACH = {NEAR: 0.04, FAR: 0.15}


def reach(look: int, belief: Belief, rng: np.random.Generator) -> float:
    """Half the width of a look. It varies, so as to repeat neither a run nor a ripple's period."""
    if look == CLOSE:
        return belief.radius * rng.uniform(0.97, 1.03)
    return 0.5 if look == WHOLE else _REACH[look] * 1.5 ** rng.uniform(-1, 1)


def across(extent: tuple[float, float], count: int, rng: np.random.Generator) -> list[float]:
    """Positions that, with 0, cover the extent about evenly."""
    low, high = max(extent[0], -1.0), min(extent[1], 1.0)
    shares = np.linspace(0.1, 0.9, count + 1) + rng.uniform(-0.08, 0.08, count + 1)
    spots = low + (high - low) * shares
    return np.delete(spots, np.abs(spots).argmin()).tolist()


def around(line: Line, extent: tuple[float, float], reach: float, side: float) -> list[float]:
    """A position on each side of 0, first on `side`; at a bound, two on the other side."""
    low, high = extent
    if min(-low, high) > reach / 3:  # even probes find the middle of any even bowl
        reach = min(reach, -low, high)
    spots = [min(max(way * max(reach, line.grain(way)), low), high) for way in (side, -side)]
    spots.sort(key=lambda spot: abs(spot) < reach / 3)
    return spots if abs(spots[1]) > 1e-14 else [spots[0], spots[0] / 2]
