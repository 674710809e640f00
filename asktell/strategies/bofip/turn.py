"""One best reply: a short Bayesian optimization along a line, while the opponents stand still."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from asktell.strategies.bofip import beliefs, fences, looks
from asktell.strategies.bofip.certificate import Certificate
from asktell.strategies.bofip.experience import Experience
from asktell.strategies.bofip.incumbent import Incumbent, Offer
from asktell.strategies.bofip.lines import Belief, Line
from asktell.strategies.bofip.looks import CLOSE, WHOLE
from asktell.strategies.bofip.profile import Outlook, Profile
from asktell.strategies.bofip.table import Table

_MOST_RUNS = 8  # that a turn waits for
_MOST_POINTS = 24  # with those that spare workers add
# A turn goes on while a run promises these shares of what the turn has gained, and of what a run
# gains elsewhere. In a crowd it stops sooner, since its opponents have moved in the meantime.
_OF_GAIN, _OF_RATE, _HASTE = 0.1, 0.2, 3.0


@dataclass
class Turn:
    name: str  #: of the line
    origin: int  #: the point that holds the opponents' play
    look: int = CLOSE
    checking: bool = False  #: part of the test of convergence, which no small gain cuts short
    stalled: bool | None = None  #: the line's state, if experience chose the look
    reach: float = 0.0
    plan: list[float] = field(default_factory=list)  #: first probes not yet proposed
    positions: list[float] = field(default_factory=list)
    points: list[int] = field(default_factory=list)
    needed: list[int] = field(default_factory=list)  #: the points that are not spare workers'

    @classmethod
    def begin(cls, table: Table, name: str, origin: int, check: int | None = None) -> Self:
        """`check` is the look that the test of convergence calls for."""
        belief, line, rng = table.read(Belief, name), table.line(name, origin), table.rng
        turn = cls(name, origin)
        if check is not None:
            turn.look, turn.checking = check, True
        elif line.variable is not None and (table.noise or not belief.radius):
            turn.look = WHOLE if not belief.radius or rng.random() < 0.1 else CLOSE
        elif line.variable is not None:
            turn.stalled = belief.stalled
            turn.look = table.read(Experience, "experience").choose(turn.stalled, rng)
        turn.reach = looks.reach(turn.look, belief, rng)
        if turn._bracketing:
            turn.reach = table.tolerance * rng.uniform(0.5, 1)
        if line.discrete or turn.look == WHOLE:
            turn.points = [] if table.noisy else belief.recall(origin)
            start = line.origin[line.variable]
            turn.positions = [float(table.point(i)[line.variable] - start) for i in turn.points]
        if turn.look == WHOLE:
            turn.plan = looks.across(turn._extent(line), 4 if table.noise else 2, rng)
        else:
            turn.plan = looks.around(line, turn._extent(line), turn.reach, belief.side)
            if turn._curvature(belief) and not table.noise:
                del turn.plan[1:]
        return turn

    @property
    def _bracketing(self) -> bool:
        return self.checking and self.look == CLOSE

    def _extent(self, line: Line) -> tuple[float, float]:
        return line.extent() if self._bracketing else fences.extent(line)

    def _curvature(self, belief: Belief) -> float:
        return belief.curvature if self.look == CLOSE and not self.checking else 0.0

    def advance(self, table: Table) -> list[int] | None:
        """Propose what there is room for. Return the points to wait for, or None at the end."""
        line = table.line(self.name, self.origin)
        while self.plan and table.room:
            self._run(table, line, self.plan.pop(0))
        if self.plan:
            return []
        if waiting := [i for i in (self.origin, *self.needed) if table.awaited(i)]:
            return waiting
        if math.isnan(table.value(self.origin)):
            return None
        profile, more = self._profile(table), len(self.needed) < _MOST_RUNS
        if more and self._run(table, line, self._replacement(table, line, profile)):
            return self.needed[-1:]
        outlook = self._outlook(table, line, profile) if len(profile.t) > 1 else None
        worth = more and outlook and self._worth_a_run(table, profile, outlook)
        if worth and outlook and self._run(table, line, outlook.next):
            return self.needed[-1:]
        self._end(table, line, profile, outlook)
        return None

    def help(self, table: Table) -> bool:
        """Give a spare worker a run on this line, which the turn uses if it is back in time."""
        if len(self.points) >= _MOST_POINTS or self.plan:
            return False
        line, centre = table.line(self.name, self.origin), 0.0
        if not math.isnan(table.value(self.origin)):
            profile = self._profile(table)
            centre = float(profile.t[profile.best])
        width = self.reach * table.rng.uniform(0, 1.5) + 2 * max(line.grain(1), line.grain(-1))
        spots = line.legal(np.clip(table.rng.normal(centre, width, 4), *self._extent(line)))
        gaps = np.abs(spots[:, None] - [0, *self.positions]).min(axis=1)
        return self._run(table, line, float(spots[gaps.argmax()]), needed=False)

    def _run(self, table: Table, line: Line, t: float, needed: bool = True) -> bool:
        """Propose a position, unless the turn has it already."""
        t = float(line.legal(np.array([t]))[0]) if line.discrete else t
        if min(abs(t - other) for other in (0, *self.positions)) < 1e-14:
            return False
        self.positions.append(t)
        self.points.append(table.propose(line.at(t)))
        if needed:
            self.needed.append(self.points[-1])
        return True

    def _profile(self, table: Table) -> Profile:
        return Profile.of(table, [0, *self.positions], [self.origin, *self.points])

    def _replacement(self, table: Table, line: Line, profile: Profile) -> float:
        """Where to try again if failures have left too few results, or else 0."""
        lost = profile.failed
        if self._bracketing:
            lost = [t for t in lost if not (profile.t * t > 0).any()]
        elif len(profile.t) >= (2 if self._curvature(line.belief) else 3):
            return 0.0
        return min(lost, key=abs) * table.rng.uniform(0.3, 0.6) if lost else 0.0

    def _outlook(self, table: Table, line: Line, profile: Profile) -> Outlook:
        low, high = self._extent(line)
        left, right = profile.window(1.0 if self.look == WHOLE else 0.0)
        return profile.outlook(
            line,
            window=(max(low, left), min(high, right)),
            spacing=1e-14 if line.discrete else table.still / 4,
            prior=table.read(Experience, "experience").prior(self.look),
            curvature=self._curvature(line.belief) if table.noise or len(profile.t) < 3 else 0.0,
            rng=table.rng,
        )

    def _worth_a_run(self, table: Table, profile: Profile, outlook: Outlook) -> bool:
        if self.checking:
            return (outlook.promise if self._bracketing else outlook.improvement) > 0
        rate = table.read(Experience, "experience").rate
        price = max(-_OF_GAIN * float(profile.y[profile.best]), _OF_RATE * rate)
        return outlook.improvement > max(price * (_HASTE if table.crowded else 1), table.noise)

    def _end(self, table: Table, line: Line, profile: Profile, outlook: Outlook | None) -> None:
        belief, experience = table.edit(Belief, self.name), table.edit(Experience, "experience")
        move, gain = float(profile.t[profile.best]), -float(profile.y[profile.best])
        ended, runs = profile.points[profile.best], len(self.needed)
        if table.noise and outlook:  # the model's reply, not the luckiest run
            doubtful = self.look != CLOSE and belief.radius and outlook.gain < 2 * table.noise
            move, gain = (0.0, 0.0) if doubtful else (outlook.reply, outlook.gain)
        if move:
            point = None if table.noise else ended
            offer = Offer(line=self.name, origin=self.origin, move=move, point=point)
            table.edit(Incumbent, "incumbent").offers.append(offer)
        if outlook and len(profile.t) > 3:
            experience.learn(self.look, outlook.weights)
        beliefs.schedule(table, belief, gain / max(runs, 1), experience.rate)
        experience.record(self.look, self.stalled, gain, runs, table.space.dim)
        beliefs.update(table, belief, profile, move, self.reach, self.look == CLOSE)
        fences.remember(line, profile, table.rng)
        if line.discrete or self.look == WHOLE:  # only these could come up again
            runs_again = zip(profile.t, profile.points, strict=True)
            kept = [i for t, i in runs_again if i != ended and (line.discrete or line.ends_at(t))]
            belief.tried = [ended, *kept[1 - _MOST_POINTS :]]
        if self._bracketing and line.variable is not None:
            table.edit(Certificate, "certificate").note(line, profile)
