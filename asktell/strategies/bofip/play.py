"""The default game, one step at a time.

Players take turns to reply to the incumbent (`turn`), as many at once as there are workers, and
their replies are merged into it (`incumbent`). Between rounds (`rounds`) they follow their joint
progress and regroup (`coupling`). Only the test of convergence, and the moves that a crowd of
players makes together (`joint`), wait for a round to end.
"""

import math

import numpy as np

from asktell.arrays import Indices
from asktell.strategies.bofip import joint, rounds, spare
from asktell.strategies.bofip.beliefs import Clock
from asktell.strategies.bofip.certificate import Certificate
from asktell.strategies.bofip.coupling import Links, Scout
from asktell.strategies.bofip.experience import Experience
from asktell.strategies.bofip.groups import Groups
from asktell.strategies.bofip.incumbent import Incumbent
from asktell.strategies.bofip.joint import JointMoves
from asktell.strategies.bofip.lines import Belief
from asktell.strategies.bofip.looks import CLOSE, WHOLE
from asktell.strategies.bofip.noise import Noise
from asktell.strategies.bofip.rounds import STAGES, Cursor, Queue, Rounds
from asktell.strategies.bofip.survey import Survey
from asktell.strategies.bofip.table import Table
from asktell.strategies.bofip.turn import Turn

Task = Turn | Scout | Survey | JointMoves
_TASKS: dict[str, type[Task]] = {"scout": Scout, "survey": Survey, "joint": JointMoves}
_NEGLIGIBLE = 0.1  # of what a run gains: with less noise than that, results are taken as exact
_AT_ONCE = 0.6  # of the lines; beyond that, workers join turns, since opponents would be stale


class Play:
    def __init__(self, table: Table, regroup: bool) -> None:
        self.table, self._regroup = table, regroup
        self.converged = False

    @property
    def incumbent(self) -> Incumbent:
        return self.table.read(Incumbent, "incumbent")

    def start(self, point: int) -> None:
        self.table.put("incumbent", Incumbent(point, point))
        self.table.traffic.seen = len(self.table.history)

    def step(self) -> None:
        table, tasks = self.table, self.table.traffic.tasks
        self._listen()
        for key in list(tasks):
            if table.room and key in tasks and not any(map(table.awaited, tasks[key])):
                self._advance(key)
        self._merge()
        self._deal(max(2, _AT_ONCE * table.space.dim))
        spare.join_turns(table)
        if tasks:
            self._deal(math.inf)
        if not self.converged:
            spare.wander(table, self.incumbent.latest)
        table.traffic.seen = table.size

    def _listen(self) -> None:
        table, incumbent = self.table, self.incumbent
        noise, told = table.read(Noise, "noise"), table.history.variance[incumbent.point, 0] > 0
        if not (table.noisy or noise.sounded) and table.read(Clock, "clock").round > 1:
            table.edit(Noise, "noise").sound(table, incumbent.point, incumbent.start)
        table.noisy = bool(table.noisy or told or noise.found)
        if table.noisy:
            table.edit(Noise, "noise").listen(table, incumbent.point)
            if noise.level > _NEGLIGIBLE * table.read(Experience, "experience").rate:
                table.noise = noise.level
        if incumbent.merge is not None:
            table.edit(Incumbent, "incumbent").settle(table)
        if table.traffic.seen < len(table.history):
            table.edit(Incumbent, "incumbent").consider(table, table.best(table.traffic.seen))
        if table.noisy:
            if noise.closing(table):  # the answer stays the one whose value is being measured
                table.edit(Incumbent, "incumbent").merge, incumbent.merging = None, []
            noise.measure(table, incumbent.point)

    def _merge(self) -> None:
        if self.incumbent.offers:
            self.table.edit(Incumbent, "incumbent").advance(self.table)

    def _advance(self, key: str) -> None:
        task: Task = self.table.edit(_TASKS.get(key.partition("/")[0], Turn), f"turn/{key}")
        waiting = task.advance(self.table)
        if waiting is None:
            del self.table.traffic.tasks[key]
            self.table.put(f"turn/{key}", None)
        else:
            self.table.traffic.tasks[key] = waiting

    def _deal(self, at_once: float) -> None:
        """Start the next jobs of the round, and the next round when they run out."""
        table, tasks = self.table, self.table.traffic.tasks
        fresh_rounds = 0
        while table.room and (len(tasks) < at_once or table.read(Rounds, "rounds").stage):
            if joint.KEY in tasks:
                return
            jobs, cursor = table.read(Queue, "queue").jobs, table.edit(Cursor, "cursor")
            stage = STAGES[table.read(Rounds, "rounds").stage]
            if cursor.position < len(jobs):
                kind, variable = jobs[cursor.position].tolist()
                if not self._begin(kind, variable, stage):
                    return
                cursor.position += 1
                self._merge()
                continue
            if (tasks or self.incumbent.lines()) and (stage != "play" or fresh_rounds):
                return
            if stage == "verdict" and not self._conclude():
                return
            if fresh_rounds > 2 * len(STAGES):  # every point within reach has been run
                return
            table.edit(Rounds, "rounds").begin(table, self._regroup)
            fresh_rounds += 1

    def _begin(self, kind: int, variable: int, stage: str) -> bool:
        """Start a job or pass over it; or return False to keep it for later."""
        table, origin = self.table, self.incumbent.latest
        key = f"{rounds.KINDS[kind]}/{variable}"
        if key in table.traffic.tasks or key in self.incumbent.lines():
            return stage == "play"
        task: Task
        if kind == rounds.JOINT:
            if table.traffic.tasks or self.incumbent.lines():  # they would move its origin
                return False
            task = JointMoves.begin(table, origin)
        elif kind == rounds.SURVEY:
            task = Survey(origin, self._team(variable).tolist())
        elif kind == rounds.SCOUT:
            links, team = table.read(Links, "links"), self._team(variable).tolist()
            if table.size > links.until or any(j in team for pair in links.pairs for j in pair):
                return True
            task = Scout(origin, team, len(links.pairs))
        elif kind == rounds.PROGRESS:
            if not self._aim(key, variable, origin):
                return True
            task = Turn.begin(table, key, origin)
        else:
            task = Turn.begin(table, key, origin, {"reopen": WHOLE, "bracket": CLOSE}.get(stage))
        table.put(f"turn/{key}", task)
        table.traffic.tasks[key] = []
        self._advance(key)
        return True

    def _team(self, variable: int) -> Indices:
        return self.table.read(Groups, "groups").team(variable)

    def _aim(self, key: str, variable: int, origin: int) -> bool:
        """Lay a line along the way that a group, or everyone, has come. Say if there is one."""
        table = self.table
        starts = table.read(Rounds, "rounds").starts
        since = starts[0 if variable == rounds.TWO_ROUNDS else -2]
        way = np.where(table.space.discrete, 0, table.point(origin) - table.point(since))
        members = np.arange(len(way)) if variable < 0 else self._team(variable)
        members = members[np.abs(way[members]) > 1e-14]
        if len(members) < 2:
            return False
        length = float(np.abs(way[members]).max())
        radius = max(length / 2, table.still)
        table.put(key, Belief(radius=radius, members=members, direction=way[members] / length))
        return True

    def _conclude(self) -> bool:
        """The last stage of the test of convergence. Return whether play must go on."""
        table, incumbent = self.table, self.table.edit(Incumbent, "incumbent")
        incumbent.consider(table, table.best())
        if table.read(Rounds, "rounds").moved(table, incumbent.point):
            return True
        holds = table.edit(Certificate, "certificate").holds(table, incumbent.point)
        self.converged = bool(holds)
        return holds is False
