"""The joint play that players reply to, and how their replies enter it.

Replies made at the same time can each be good and together be bad: two players cure the same
error, and overshoot. So a reply to any play but the present one is only an *offer*. Offers are
merged, the merged point is run, and it becomes the incumbent only if it is better. If it is not,
the offers get one more try with shorter moves.
"""

from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from asktell.arrays import Array
from asktell.strategies.bofip.lines import Belief, Line
from asktell.strategies.bofip.table import Table

_DAMPING = 0.4  # on a quadratic, the best share of moves that just fail is a half or less
_NOISE_MARGIN = 2.5  # standard deviations within which noise may explain a difference


class Offer(TypedDict):
    line: str
    origin: int  #: the point that was replied to
    move: float
    point: int | None  #: the run of the reply, unless noise may have flattered it


@dataclass
class Incumbent:
    start: int
    point: int
    offers: list[Offer] = field(default_factory=list)
    merge: int | None = None  #: the merged point that is out
    merging: list[Offer] = field(default_factory=list)  #: in it, or due for their second try
    damped: bool = False

    @property
    def latest(self) -> int:
        """What a new turn replies to. Most merges are accepted, so it counts on the one out."""
        return self.point if self.merge is None else self.merge

    def lines(self) -> set[str]:
        """Those whose last reply is not yet decided on."""
        return {offer["line"] for offer in self.offers + self.merging}

    def withdraw(self, lines: set[str]) -> None:
        for part in (self.offers, self.merging):
            part[:] = [offer for offer in part if offer["line"] not in lines]

    def consider(self, table: Table, point: int | None) -> None:
        """Take a point that came about in some other way, if it is clearly better."""
        margin = _NOISE_MARGIN * table.noise
        if point is not None and table.value(point) < table.value(self.point) - margin:
            self.point = point

    def settle(self, table: Table) -> None:
        """Accept or refuse the merge, if it is back. With noise, only a clear loss is refused."""
        if self.merge is None or table.awaited(self.merge):
            return
        accepted = table.value(self.merge) < table.value(self.point) + _NOISE_MARGIN * table.noise
        if accepted:
            self.point = self.merge
        for offer in self.merging:
            self.consider(table, offer["point"])
        self.merge = None
        if accepted or self.damped:
            self.merging = []

    def advance(self, table: Table) -> None:
        """Bring in the offers that wait, with a run if they need one."""
        while self.merge is None and (self.merging or self.offers) and table.room:
            self.damped = bool(self.merging)
            if not self.damped:
                self.merging, self.offers = self.offers, []
            first, *others = self.merging
            if first["origin"] == self.point and first["point"] and not (others or self.damped):
                self.point, self.merging = first["point"], []
                continue
            merged = self._merged(table)
            if np.abs(merged - table.point(self.point)).max() > 1e-15:
                self.merge = table.propose(merged)
            else:
                self.merging = []

    def _merged(self, table: Table) -> Array:
        point = table.point(self.point)
        for offer in self.merging:
            line = Line(offer["line"], table.read(Belief, offer["line"]), point, table.space)
            move = offer["move"]
            if line.variable is not None:  # an axis has found a place, not a distance
                move += table.point(offer["origin"])[line.variable] - point[line.variable]
            point = line.at(line.legal(np.array([move * (_DAMPING if self.damped else 1)]))[0])
        return point
