"""Runs for workers that no turn has a use for."""

import math

import numpy as np

from asktell.strategies.bofip import fences, lines
from asktell.strategies.bofip.table import Table
from asktell.strategies.bofip.turn import Turn

_VAST = 1e6  # points of a finite space, in which a random one is seldom one that has been run


def join_turns(table: Table) -> None:
    """Add runs to the turns under way, first to those that have fewest."""
    if not table.room:
        return
    keys = [f"turn/{key}" for key in table.traffic.tasks if key.startswith(lines.KINDS)]
    while table.room and keys:
        key = min(keys, key=lambda key: len(table.read(Turn, key).points))
        if not table.edit(Turn, key).help(table):
            keys.remove(key)


def wander(table: Table, origin: int) -> None:
    """Random moves from the incumbent. The next round begins from one that turns out better."""
    space, rng = table.space, table.rng
    for _ in range(4 * table.workers if table.room else 0):
        if len(reals := np.flatnonzero(~space.discrete)):
            line = table.line(lines.axis(rng.choice(reals)), origin)
            low, high = fences.extent(line)
            point = line.at(rng.uniform(max(low, -1), min(high, 1)))
        elif np.log(space.counts).sum() > math.log(_VAST):
            point = table.point(origin).copy()
            for j in rng.choice(space.dim, min(6, space.dim), replace=False):
                point[j] = space.level(j, rng.integers(int(space.counts[j]), size=1))[0]
        else:
            return
        table.propose(point)
        if not table.room:
            return
