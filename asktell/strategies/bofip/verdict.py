"""The end of the test of convergence: was every axis bracketed, and can the values be trusted?"""

import math
from dataclasses import dataclass

import numpy as np

from asktell.strategies.bofip.lines import Line
from asktell.strategies.bofip.noise import Noise
from asktell.strategies.bofip.profile import Profile
from asktell.strategies.bofip.table import Table


@dataclass
class Certificate:
    axes: int = 0  #: those with a result within the tolerance on each side that has room
    rise: float = 0.0  #: the most that the objective rose there, along a real variable
    echo: int | None = None  #: a run next to the incumbent, which differs only if there is noise

    def note(self, line: Line, profile: Profile) -> None:
        low, high = line.extent()
        below, above = profile.t.min() < 0 or low > -1e-14, profile.t.max() > 0 or high < 1e-14
        self.axes += bool(below and above)
        if not line.discrete:
            self.rise = max(self.rise, float(profile.y.max()))

    def holds(self, table: Table, incumbent: int) -> bool | None:
        """None while the echo is out. Undeclared noise makes any lucky run look like a minimum."""
        if self.axes < table.space.dim:
            return False
        if table.noisy or not self.rise:  # if noisy, then every repeat has agreed exactly
            return True
        if self.echo is None:
            point = table.point(incumbent)
            inwards = np.where(point > 0.5, -1, 1) * ~table.space.discrete
            self.echo = table.propose(point + 1e-3 * table.still * inwards)
        if table.awaited(self.echo):
            return None
        change = abs(table.value(self.echo) - table.value(incumbent))
        if change > 0.02 * self.rise:
            table.edit(Noise, "noise").found = True
            return False
        return not math.isnan(change)
