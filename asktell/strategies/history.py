"""What a strategy knows of the runs so far."""

from collections.abc import Callable
from dataclasses import dataclass

from asktell.arrays import Array, Mask


@dataclass(frozen=True, kw_only=True)
class History:
    """One row per *point*, in the order proposed or added, with its replicates pooled.

    The first proposal of a step becomes point `len(history)`, so a strategy remembers what a
    point was for by keeping that index in its state. Arrays are read-only views that cost nothing
    to hand over; outputs are signed (see `Problem`). A point may be both `observed` and `pending`
    while some of its replicates are out, and a failed point turns observed if a result comes late.
    """

    y: Array  #: (n, outputs) mean over finished replicates; NaN where there is none
    variance: Array  #: (n, outputs) variance of that mean as told by the user, or NaN
    spread: Array  #: (n, outputs) sample variance among replicates; NaN with fewer than two
    count: Array  #: (n,) finished replicates
    pending: Mask  #: (n,) a run of the point is out, or is yet to be handed out
    #: `rows(start, stop)`: unit coordinates of those points, read on demand
    rows: Callable[[int, int], Array]
    #: Added points that were taken back. They count as `failed`, but not against the simulator.
    withdrawn: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.count)

    @property
    def x(self) -> Array:
        """(n, dim) unit coordinates. With thousands of variables, use `point` instead."""
        return self.rows(0, len(self))

    def point(self, index: int) -> Array:
        """(dim,) unit coordinates of one point."""
        return self.rows(int(index), int(index) + 1)[0]

    @property
    def observed(self) -> Mask:
        return self.count > 0

    @property
    def failed(self) -> Mask:
        return ~self.pending & (self.count == 0)
