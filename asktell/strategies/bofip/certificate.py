"""The end of the test of convergence: was every axis bracketed, and can the values be trusted?"""

import math
from dataclasses import dataclass

from asktell.strategies.bofip.lines import Line
from asktell.strategies.bofip.noise import Noise, echo
from asktell.strategies.bofip.profile import Profile
from asktell.strategies.bofip.table import Table


@dataclass
class Certificate:
    axes: int = 0  #: those with a result within the tolerance on each side that has room
    rise: float = 0.0  #: the most that the objective rose there, along a real variable
    echo: int | None = None  #: a run next to the incumbent, which differs only if there is noise

    def note(self, line: Line, profile: Profile) -> None:
        place, j = line.origin[line.variable], line.variable
        below = profile.t.min() < 0 or place < line.space.lower[j] + 1e-14
        above = profile.t.max() > 0 or place > line.space.upper[j] - 1e-14
        self.axes += bool(below and above)
        if not line.discrete:
            self.rise = max(self.rise, float(profile.y.max()))

    def holds(self, table: Table, incumbent: int) -> bool | None:
        """None while the echo is out. Undeclared noise makes any lucky run look like a minimum."""
        if self.axes < table.space.dim:
            return False
        if table.noisy or not self.rise:
            return not table.read(Noise, "noise").level
        if self.echo is None:
            self.echo = echo(table, incumbent)
        if table.awaited(self.echo):
            return None
        change = abs(table.value(self.echo) - table.value(incumbent))
        if change > 0.02 * self.rise:
            table.edit(Noise, "noise").found = True
            return False
        return not math.isnan(change)
