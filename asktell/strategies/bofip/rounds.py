"""Who plays when: rounds, what happens between them, and the test of convergence."""

from dataclasses import dataclass, field

import numpy as np

from asktell.arrays import Indices
from asktell.strategies.bofip import lines
from asktell.strategies.bofip.beliefs import Clock
from asktell.strategies.bofip.certificate import Certificate
from asktell.strategies.bofip.coupling import LARGEST_GROUP, Links, Nudges
from asktell.strategies.bofip.groups import Groups
from asktell.strategies.bofip.incumbent import Incumbent
from asktell.strategies.bofip.joint import Pause
from asktell.strategies.bofip.lines import Belief
from asktell.strategies.bofip.table import Table

#: The kinds of job in a round's queue, each of which comes with a variable's index.
KINDS = (*lines.KINDS, "scout", "survey", "joint")
AXIS, CONJUGATE, PROGRESS, SCOUT, SURVEY, JOINT = range(len(KINDS))
#: In place of the index, for the progress of all players in the last round, and in the last two.
ONE_ROUND, TWO_ROUNDS = -1, -2

#: Each round that moves nothing leads to the next stage, and any move leads back to the first.
STAGES = ("play", "bracket", "reopen", "scout", "survey", "bracket", "reopen", "verdict")

_MOST_SCOUTED = 2000  # variables; scouts move half of them at once, which fills the disk
_SCOUTING = 15  # runs per variable that one regrouping may take
_SLOW = 0.15  # a round that gains more than this share of the last one's gain hints at coupling
_CLASHING = 0.1  # the share of clashing merges above which players move jointly
_SHUFFLE = 4  # places
_GOLDEN = (5**0.5 - 1) / 2


@dataclass
class Queue:
    jobs: Indices = field(default_factory=lambda: np.empty((0, 2), dtype=int))


@dataclass
class Cursor:
    position: int = 0


@dataclass
class Rounds:
    stage: int = 0
    tolerance: float = 0.0  #: for which the stages so far were passed
    calm: int = 0  #: the incumbent when the last move ended
    calm_size: int = 0  #: and the size of history then
    starts: list[int] = field(default_factory=list)  #: the incumbents of the last rounds
    size: int = 0  #: of history at the start of this round
    scouted: int = 0  #: and at the last scouting
    surveyed: int = 0  #: and at the last survey

    def moved(self, table: Table, incumbent: int) -> bool:
        distance = np.abs(table.point(incumbent) - table.point(self.calm)).max()
        return bool(distance > table.still) or self.tolerance != table.tolerance

    def begin(self, table: Table, regroup: bool) -> None:
        """Queue the next round. This alone reads every line's belief."""
        incumbent = table.edit(Incumbent, "incumbent")
        if not table.noise:
            incumbent.consider(table, table.best(min(self.size, len(table.history))))
        if not self.starts or table.noise or self.moved(table, incumbent.latest):
            self.stage, self.tolerance = 0, table.tolerance
            self.calm, self.calm_size = incumbent.latest, table.size
        elif self.stage or self._quiet(table):
            self.stage = (self.stage + 1) % len(STAGES)
        self.starts, self.size = [*self.starts[-2:], incumbent.latest], table.size
        table.edit(Clock, "clock").round += 1

        groups, links = table.read(Groups, "groups"), table.read(Links, "links")
        scouting = table.traffic.scouting
        regrouped = bool(links.pairs) and not scouting
        if regrouped:
            for first, second in links.pairs:
                if not table.edit(Groups, "groups").join(first, second, LARGEST_GROUP):
                    table.traffic.tangled = True
            table.put("links", Links())
        table.traffic.tangled |= not regroup or table.space.dim > _MOST_SCOUTED
        players = groups.members()
        jobs, jointly = self._surveys(table, players, regrouped, regroup), self._jointly(table)
        surveyed = {j for _, j in jobs}
        # A scout's runs come one after another, which is too slow with a worker for each variable.
        if regroup and not (scouting or jobs or (jointly and table.swamped)):
            jobs = self._scouts(table, players)
        if jointly and not (scouting or jobs):
            jobs = [(JOINT, 0)]
        elif STAGES[self.stage] not in ("scout", "survey", "verdict"):
            jobs = self._progress(table, players) + jobs + self._turns(table, groups, surveyed)
        if STAGES[self.stage] == "bracket":
            table.put("certificate", Certificate())
        table.put("queue", Queue(np.array(jobs, dtype=np.int32).reshape(-1, 2)))
        table.put("cursor", Cursor())

    def _quiet(self, table: Table) -> bool:
        """Whether the players have had time to move, or have no run left to make."""
        spent = table.size == self.size and not table.traffic.tasks
        return spent or table.size - self.calm_size > table.space.dim + 2 * table.workers

    def _jointly(self, table: Table) -> bool:
        """Whether this round is one of joint moves."""
        due = table.read(Clock, "clock").round >= table.read(Pause, "pause").until
        suits = table.space.dim <= _MOST_SCOUTED and np.sum(~table.space.discrete) > 1
        clashing = table.swamped or table.read(Incumbent, "incumbent").clashes > _CLASHING
        return bool(
            table.crowded and clashing and due and suits and not (table.noisy or self.stage)
        )

    def _turns(self, table: Table, groups: Groups, surveyed: set[int]) -> list[tuple[int, int]]:
        """A fixed order, so that partners alternate. Neighbours and teammates play far apart."""
        dim, now = table.space.dim, table.read(Clock, "clock").round
        by_player = np.argsort(groups.owners, kind="stable")
        places = np.argsort(np.arange(dim) * _GOLDEN % 1)
        if table.crowded:  # or the same partners would overlap in every round
            places = places[np.argsort(table.rng.normal(np.arange(dim), _SHUFFLE))]
        order = by_player[places].tolist()
        stage, teams = STAGES[self.stage], np.bincount(groups.owners)
        first, then = [], []
        for j in order:
            due = table.read(Belief, lines.axis(j)).due <= now or stage != "play"
            if groups.owners[j] in surveyed:
                continue
            if teams[groups.owners[j]] > 1 and stage != "reopen":
                belief = table.read(Belief, lines.conjugate(j))
                if belief.direction is not None:
                    due = stage != "play" or (now + j) % 4 == 0  # the axis now only reopens
                    if belief.due <= now or stage != "play":
                        first.append((CONJUGATE, j))
            if due:
                then.append((AXIS, j))
        return first + then

    def _progress(self, table: Table, players: list[Indices]) -> list[tuple[int, int]]:
        if table.read(Clock, "clock").round < 3 or STAGES[self.stage] not in ("play", "reopen"):
            return []
        teams = [(PROGRESS, int(team[0])) for team in players if 1 < len(team) < table.space.dim]
        last = [] if table.crowded else [(PROGRESS, ONE_ROUND)]  # at once, the two would conflict
        return [*teams, *last, (PROGRESS, TWO_ROUNDS)]

    def _slow(self, table: Table) -> bool:
        if len(self.starts) < 3 or table.read(Clock, "clock").round < 4:
            return False
        before, last, now = (table.value(i) for i in self.starts)
        return not last - now <= _SLOW * (before - last)

    def _scouts(self, table: Table, players: list[Indices]) -> list[tuple[int, int]]:
        dim = table.space.dim
        affordable = table.size > 10 * dim and table.remaining > 3 * (np.log2(dim) + 3) * dim
        pays = affordable and table.size > 2.5 * self.scouted and self._slow(table)
        if table.noise or dim > _MOST_SCOUTED or len(players) == 1:
            return []
        if not (STAGES[self.stage] == "scout" or (pays and not self.stage)):
            return []
        self.scouted = table.size
        table.edit(Nudges, "nudges").refresh(table)
        table.put("links", Links(until=table.size + _SCOUTING * dim))
        open_teams = [team for team in players if len(team) < LARGEST_GROUP]
        return [(SCOUT, int(open_teams[k][0])) for k in table.rng.permutation(len(open_teams))]

    def _surveys(
        self, table: Table, players: list[Indices], regrouped: bool, regroup: bool
    ) -> list[tuple[int, int]]:
        teams = [team for team in players if 1 < len(team) <= LARGEST_GROUP]
        cost = sum(len(team) * (len(team) + 3) // 2 for team in teams)
        stale = table.size - self.surveyed > 4 * cost and self._slow(table)
        first = not (regroup or self.surveyed) and table.read(Clock, "clock").round > 2
        pays = (regrouped or stale or first) and table.remaining > 2 * cost and not self.stage
        if table.noise or not teams or not (pays or STAGES[self.stage] == "survey"):
            return []
        self.surveyed = table.size
        if not table.traffic.scouting:
            table.edit(Nudges, "nudges").refresh(table)
        return [(SURVEY, int(team[0])) for team in teams]
