"""Which player owns which variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from asktell.arrays import Indices


@dataclass
class Groups:
    owners: Indices  #: for each variable, the first variable of its player

    @classmethod
    def of(cls, teams: Sequence[Indices]) -> Self:
        owners = np.empty(sum(map(len, teams)), dtype=int)
        for team in teams:
            owners[team] = team.min()
        return cls(owners)

    def members(self) -> list[Indices]:
        order = np.argsort(self.owners, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.owners[order])) + 1)

    def team(self, variable: int) -> Indices:
        return np.flatnonzero(self.owners == self.owners[variable])

    def join(self, first: int, second: int, largest: int) -> bool:
        """Make one player of those who own two variables, if it fits. Say if it has room left."""
        joined = np.flatnonzero(np.isin(self.owners, self.owners[[first, second]]))
        if len(joined) <= largest:
            self.owners[joined] = joined[0]
        return len(joined) < largest
