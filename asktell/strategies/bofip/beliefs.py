"""How a turn changes its line's belief: the region, the curvature, and when to play again."""

import math
from dataclasses import dataclass

import numpy as np

from asktell.strategies.bofip.lines import Belief
from asktell.strategies.bofip.profile import Profile
from asktell.strategies.bofip.table import Table

_LITTLE = 0.1  # of the going rate: a line that gains less has stalled
_SHRINK = 0.3  # of a region, per turn
_WIDEST = 0.2  # with noise: a wider region is seldom a parabola
_SIGNAL = 4.0  # with noise, the objective should rise by this many deviations across a region


@dataclass
class Clock:
    round: int = 0


def schedule(table: Table, belief: Belief, rate: float, going_rate: float) -> None:
    """Move the budget to the lines that gain: one that stalls twice running sits out a round.

    In a crowd nobody does: the few lines left would be those that conflict, all at once.
    """
    stalled = rate <= _LITTLE * going_rate and not table.noise
    resting = stalled and belief.stalled and not table.crowded
    belief.stalled, belief.due = stalled, table.read(Clock, "clock").round + 1 + resting


def update(
    table: Table, belief: Belief, profile: Profile, move: float, reach: float, close: bool
) -> None:
    """A wide look that found nothing leaves the belief as it was."""
    if belief.radius and not (close or move):
        return
    belief.side = math.copysign(1, move) if move else -belief.side
    if len(profile.t) < 2:
        belief.radius = max(_SHRINK * reach, table.still)
    elif table.noise:
        _average(table, belief, profile, move, reach, close)
    else:
        vertex, belief.curvature = profile.parabola(belief.curvature if close else 0.0)
        if close:
            radius = max(0.7 * abs(move), _SHRINK * reach)
            if not move and belief.curvature:  # the probe was too far out
                radius = min(radius, max(abs(vertex), 0.1 * radius))
                belief.side = math.copysign(1, vertex)
        else:
            radius = 0.2 * float(np.sort(np.abs(profile.t - move))[1])
        belief.radius = max(radius, table.still)


def _average(
    table: Table, belief: Belief, profile: Profile, move: float, reach: float, close: bool
) -> None:
    """Replies are averaged as in fictitious play, by a Kalman filter that forgets as they drift."""
    bend = profile.bend() if len(profile.t) > 2 else 0.0
    known = close and belief.curvature > 0
    if known:
        bend = max(0.7 * belief.curvature + 0.3 * bend, 0.3 * belief.curvature)
    belief.curvature = bend if 0 < bend < math.inf else 0.0
    if not belief.curvature:
        belief.radius, belief.spread = min(max(1.5 * reach, abs(move)), _WIDEST), 0.0
        return
    error = table.noise / belief.curvature / (2 * math.sqrt(2) * reach)
    if known and belief.spread:
        error *= belief.spread / math.hypot(belief.spread, error)
    belief.spread = math.hypot(error, 0.7 * move, 0 if close else 0.1 * reach)
    audible = math.sqrt(_SIGNAL * table.noise / belief.curvature)
    belief.radius = max(min(max(audible, abs(move) / 2, _SHRINK * reach), _WIDEST), table.still)
