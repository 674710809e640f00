"""The point that all players reply to, and how their replies enter it.

Replies that are found at the same time can each be good and together be bad, as when two players
cure the same error and overshoot. A reply to an outdated point is therefore only an *offer*. Offers
are merged, the merged point is run, and it becomes the incumbent only if it is better.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from asktell.strategies.bofip.state import SAME, StepContext
from asktell.strategies.state import stored_as

NOISE_MARGIN = 2.5  #: Noise may explain a difference of up to this many standard deviations.


class Offer(NamedTuple):
    """A player's reply, which moves one variable away from the point that it replied to."""

    variable: int
    origin: int
    move: float
    point: int | None  #: The run at the reply, or None if noise may have flattered it.


@dataclass
class Incumbent:
    start: int  #: The first incumbent.
    point: int
    candidate: int | None = stored_as("merge", default=None)  #: A successor that is being run.
    offers: list[Offer] = stored_as("waiting", default_factory=list)
    merged: list[Offer] = field(default_factory=list)  #: The offers that are in the candidate.

    @property
    def latest(self) -> int:
        """The origin for a new search. Most candidates are accepted, so it counts on that."""
        return self.point if self.candidate is None else self.candidate

    def undecided(self) -> set[int]:
        """Return the variables whose last reply is neither accepted nor refused yet."""
        return {offer.variable for offer in self.offers + self.merged}

    def consider(self, context: StepContext, point: int | None) -> None:
        """Accept a point if it is better by more than noise explains."""
        margin = NOISE_MARGIN * context.noise
        if point is not None and context.value(point) < context.value(self.point) - margin:
            self.point = point

    def settle(self, context: StepContext) -> None:
        """Decide on the candidate if it is back. Under noise, only a clear loss is refused."""
        if self.candidate is None or context.awaited([self.candidate]):
            return
        if context.value(self.candidate) < context.value(self.point) + NOISE_MARGIN * context.noise:
            self.point = self.candidate
        for offer in self.merged:
            self.consider(context, offer.point)
        self.candidate, self.merged = None, []

    def merge(self, context: StepContext) -> None:
        """Make a candidate of the waiting offers. A single up-to-date one needs no run."""
        if self.candidate is not None or not (self.offers and context.room):
            return
        offers, self.offers = self.offers, []
        if len(offers) == 1 and offers[0].origin == self.point and offers[0].point is not None:
            self.point = offers[0].point
            return
        point = context.point(self.point).copy()
        for offer in offers:
            point[offer.variable] = context.point(offer.origin)[offer.variable] + offer.move
        point = context.allowed(point, self.point, offers[-1].variable)
        if np.abs(point - context.point(self.point)).max() > SAME:
            self.candidate, self.merged = context.propose_new(point, []), offers
            self.settle(context)  # It may have been run before.
