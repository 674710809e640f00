"""Decide which task runs next, and when the search has converged.

Each round has a list of jobs. A job becomes a task when a worker is free, and as many tasks run at
once as there are workers. One round of line searches flows into the next without a wait. Any other
round must end before the next begins.
"""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from asktell.arrays import Indices
from asktell.strategies.bofip import coupling
from asktell.strategies.bofip.coupling import (
    LARGEST_GROUP,
    CouplingSearch,
    HessianProbe,
    Links,
    Nudges,
)
from asktell.strategies.bofip.incumbent import NOISE_MARGIN, Incumbent
from asktell.strategies.bofip.joint import NARROW, WIDE, JointMove, Series
from asktell.strategies.bofip.line_model import CLOSE, WHOLE, Experience
from asktell.strategies.bofip.line_search import Axis, Belief, LineSearch
from asktell.strategies.bofip.merit import Merit
from asktell.strategies.bofip.noise import FinalCheck, Noise
from asktell.strategies.bofip.state import Groups, StepContext

Task = LineSearch | CouplingSearch | HessianProbe | JointMove
_TASKS: dict[str, type[Task]] = {
    "line": LineSearch,
    "coupling": CouplingSearch,
    "hessian": HessianProbe,
    "joint": JointMove,
}
Job = IntEnum("Job", {"line": 0, "coupling": 1, "hessian": 2, "joint": 3})

#: A round in which nothing moves leads to the next stage, and any move leads back to the first.
_STAGES = ("search", "bracket", "whole", "coupling", "joint", "bracket", "whole", "verdict")

# Line searches ignore noise below the first share of the gain per run. Joint moves compare runs
# that are close together, and are made only below the second.
_NEGLIGIBLE_NOISE, _NEGLIGIBLE_FOR_SLOPES = 0.1, 1e-3
_WORTH = 0.3  # A joint move pays if it gains this share of what line searches gained per run.
# With more variables, nudging half of them at a time or projecting a stencil takes too much memory.
_MOST_DENSE = 2000
_FEW = 8  # With fewer real variables, it is cheap to begin by searching each whole range.
_MANY = 200  # With more, as in a neural network, line searches leave a saddle sooner.
_NO_COUPLING, _WEAK_COUPLING = 1e-6, 0.1  # These are values of `Shape.coupling`.
# Where line searches come first, they go on for so many runs per variable, which is about three
# rounds. The longer wait is for a separable objective, and for the search for coupled variables.
_WAIT, _LONG_WAIT = 8, 20
_AMPLE = 50  # With so many runs per variable, that wait is a small part of the budget.


@dataclass
class Queue:
    """The jobs of a round. Each row holds a kind of job and the variable that it is for."""

    jobs: Indices = field(default_factory=lambda: np.empty((0, 2), dtype=int))


@dataclass
class Rounds:
    """What the start of a round needs to know of earlier ones."""

    tolerance: float = 0.0  #: The tolerance for which the stages so far were passed.
    rest: int = 0  #: The incumbent when it last came to rest.
    rest_size: int = 0  #: The number of points at that time.
    ended: int = 0  #: The number of tasks that have ended since.
    size: int = 0  #: The number of points at the start of this round.
    regrouped: int = 0  #: The number of points at the last search for coupling.
    probed: int = 0  #: The number of points when Hessians were last measured.
    shape: list[int] = field(default_factory=list)  #: The runs that probe the objective's shape.


class Scheduler:
    """Make one step's proposals. With `regroup`, variables that interact join in groups."""

    def __init__(self, context: StepContext, regroup: bool) -> None:
        self.context, self.agenda, self._regroup = context, context.agenda, regroup
        self.converged = False
        self._constrained = bool(context.problem.constraints)

    @property
    def incumbent(self) -> Incumbent:
        return self.context.read(Incumbent, "incumbent")

    def start(self, point: int) -> None:
        """Begin at a point of the first design, or at the incumbent of release 0.1.0's state."""
        context, dim = self.context, self.context.space.dim
        context.put("incumbent", Incumbent(point, point))
        self.agenda.seen = len(context.history)
        suits = len(context.reals) >= _FEW and not context.noisy
        if suits and context.remaining > _WAIT * dim:
            context.edit(Rounds, "progress").shape = coupling.probe_shape(context, point)
        elif not self._constrained:
            context.edit(Series, "series").due = context.size + _WAIT * dim

    def step(self) -> None:
        context, tasks = self.context, self.agenda.tasks
        self._take_in_results()
        for key in list(tasks):
            if context.room and not context.awaited(tasks[key]):
                self._advance(key)
        self._merge()
        self._start_jobs()
        if not self.converged:
            self._add_spare_runs()
            self._add_random_runs()
        self.agenda.seen = context.size

    def _take_in_results(self) -> None:
        """Update the noise and the incumbent from the runs that have come back or were added."""
        context, incumbent = self.context, self.incumbent
        if math.isnan(context.value(incumbent.point)):  # It has proved to be a penalty value.
            context.edit(Incumbent, "incumbent").point = context.best() or 0
        noise, told = context.read(Noise, "noise"), context.history.variance[incumbent.point, 0] > 0
        if not (context.noisy or noise.tested) and self.agenda.round > 1:
            context.edit(Noise, "noise").test(context, incumbent.point, incumbent.start)
        if noise.found and not noise.repeats:  # The beliefs so far took noise for signal.
            for variable in range(context.space.dim):
                context.put(f"axis/{variable}", None)
        context.noisy = bool(context.noisy or told or noise.found)
        if context.noisy:
            context.edit(Noise, "noise").update(context, incumbent.point)
            limits = context.limits  # The search keeps a margin from each noisy inequality.
            margins = NOISE_MARGIN * noise.sides * limits.signs * ~limits.equality
            context.limits = replace(limits, levels=limits.levels - margins)
            if noise.level > _NEGLIGIBLE_NOISE * context.read(Experience, "experience").rate:
                context.noise = noise.level
        if incumbent.candidate is not None:
            context.edit(Incumbent, "incumbent").settle(context)
        if self.agenda.seen < len(context.history):
            context.edit(Incumbent, "incumbent").consider(context, context.best(self.agenda.seen))
        if context.noisy:
            if noise.closing(context):  # The answer must stay the point that is being repeated.
                context.edit(Incumbent, "incumbent").candidate, incumbent.merged = None, []
            noise.repeat(context, incumbent.point)

    def _merge(self) -> None:
        if self.incumbent.offers:
            self.context.edit(Incumbent, "incumbent").merge(self.context)

    def _advance(self, key: str) -> None:
        task: Task = self.context.edit(_TASKS[key.partition("/")[0]], key)
        if (waiting := task.advance(self.context)) is None:
            del self.agenda.tasks[key]
            self.context.put(key, None)
            self.context.edit(Rounds, "progress").ended += 1
        else:
            self.agenda.tasks[key] = waiting

    def _start_jobs(self) -> None:
        """Start the round's next jobs, and the next round when they run out."""
        context, agenda, new_rounds = self.context, self.agenda, 0
        while context.room:
            jobs = context.read(Queue, "jobs").jobs
            if agenda.position < len(jobs):
                kind, variable = jobs[agenda.position].tolist()
                if not self._start_job(Job(kind), variable):
                    return
                agenda.position += 1
                self._merge()
                continue
            only_lines = not jobs[:, 0].any()
            flows = only_lines and not (agenda.stage or new_rounds or len(context.limits))
            if self._busy and not flows:
                return
            if _STAGES[agenda.stage] == "verdict" and not self._conclude():
                return
            if new_rounds > 2 * len(_STAGES):  # Every point within reach has been run.
                return
            if context.awaited(context.read(Rounds, "progress").shape):
                return
            self._start_round()
            new_rounds += 1

    @property
    def _busy(self) -> bool:
        return bool(self.agenda.tasks or self.incumbent.undecided())

    def _start_job(self, kind: Job, variable: int) -> bool:
        """Start a job or pass over it, or return False if it has to wait."""
        context, origin, key = self.context, self.incumbent.latest, f"{kind.name}/{variable}"
        task: Task
        if kind == Job.line:
            if key in self.agenda.tasks or variable in self.incumbent.undecided():
                return not self.agenda.stage
            check = {"whole": WHOLE, "bracket": CLOSE}.get(_STAGES[self.agenda.stage])
            task = LineSearch.begin(context, variable, origin, check)
        elif kind == Job.joint:
            if self._busy:  # Other tasks would move its origin.
                return False
            task = JointMove.begin(context, origin)
        else:
            members = np.intersect1d(self._groups.containing(variable), context.reals).tolist()
            pairs = context.read(Links, "links").pairs
            if kind == Job.hessian:
                task = HessianProbe(origin, members)
            elif any(j in members for pair in pairs for j in pair):
                return True
            else:
                task = CouplingSearch(origin, members, len(pairs))
        context.put(key, task)
        self.agenda.tasks[key] = []
        self._advance(key)
        return True

    @property
    def _groups(self) -> Groups:
        return self.context.read(Groups, "groups")

    def _start_round(self) -> None:
        context, agenda = self.context, self.agenda
        rounds, series = context.edit(Rounds, "progress"), context.edit(Series, "series")
        # Other workers' runs from before the last round began may have come back only since.
        unseen = max(rounds.size - 2 * (context.workers - 1), 0)
        if rounds.shape:
            unseen = max(rounds.shape) + 1
            self._read_shape(rounds, series)
        if not context.noise:
            best = context.best(min(unseen, len(context.history)))
            context.edit(Incumbent, "incumbent").consider(context, best)
        if rounds.size and not (series.active or self._settled()):
            outputs = context.history.y[self.incumbent.point]
            scatter = NOISE_MARGIN * context.read(Noise, "noise").sides
            context.edit(Merit, "merit").update(outputs, context.limits, scatter)
        if context.noise or self._moved(rounds):
            agenda.stage, rounds.tolerance = 0, context.tolerance
            rounds.rest, rounds.rest_size, rounds.ended = self.incumbent.latest, context.size, 0
        elif not series.active:  # Every variable must have had time to move, or have no run left.
            waited = context.size - rounds.rest_size > context.space.dim + 2 * context.workers
            waited &= rounds.ended >= context.space.dim or not self._busy
            if agenda.stage or waited or (context.size == rounds.size and not agenda.tasks):
                agenda.stage = (agenda.stage + 1) % len(_STAGES)
        rounds.size, agenda.round, agenda.position = context.size, agenda.round + 1, 0
        jobs = self._jobs(rounds, series)
        context.put("jobs", Queue(np.array(jobs, dtype=np.int32).reshape(-1, 2)))

    def _read_shape(self, rounds: Rounds, series: Series) -> None:
        """Choose between starting with joint moves and starting with line searches.

        Line searches look across each whole range, so they find better basins. But on a strongly
        coupled objective they make errors that later moves are slow to undo.
        """
        context, dim = self.context, self.context.space.dim
        shape, rounds.shape = coupling.read_shape(context, self.incumbent.start, rounds.shape), []
        weak = shape.coupling < _WEAK_COUPLING or context.remaining > _AMPLE * dim
        lines_first = dim > _MANY if shape.saddle else weak and not shape.rippled
        if shape.coupling < _NO_COUPLING and not self._constrained:
            series.due = context.size + _LONG_WAIT * dim
        elif lines_first and not self._constrained:
            series.due = context.size + _WAIT * dim
        series.wide = shape.rippled

    def _moved(self, rounds: Rounds) -> bool:
        """Return whether the incumbent, the tolerance or the multipliers are not at rest."""
        context = self.context
        distance = np.abs(context.point(self.incumbent.latest) - context.point(rounds.rest)).max()
        tightened = rounds.tolerance != context.tolerance
        return bool(distance > context.still) or tightened or not self._settled()

    def _settled(self) -> bool:
        context, outputs = self.context, self.context.history.y[self.incumbent.point]
        if not len(context.limits):
            return True
        return context.read(Merit, "merit").settled(outputs, context.limits, context.tolerance)

    def _jobs(self, rounds: Rounds, series: Series) -> list[tuple[int, int]]:
        """Plan a search for coupling, or else a joint move, or else line searches."""
        context, stage, dim = self.context, _STAGES[self.agenda.stage], self.context.space.dim
        measurable = dim <= _MOST_DENSE and not self._constrained
        self.agenda.hidden_coupling |= dim > _MOST_DENSE or not self._regroup
        level, rate = (
            context.read(Noise, "noise").level,
            context.read(Experience, "experience").rate,
        )
        quiet = not context.noisy or level < _NEGLIGIBLE_FOR_SLOPES * rate
        series.active &= quiet and context.remaining > len(context.reals) + 2
        due = stage == "search" and context.size >= series.due and quiet and not series.active
        # Halving takes about 2 log2(dim) runs per variable, so it waits for a large budget.
        # Its runs follow one another, so workers beyond one a variable spend that budget too.
        sweep = max(dim, context.workers)
        affordable = (
            min(context.size / _LONG_WAIT, context.remaining / 6 / math.log2(2 * dim)) > sweep
        )
        worthwhile = due and affordable and context.size > 3 * rounds.regrouped
        if (stage == "coupling" or worthwhile) and self._regroup and measurable:
            rounds.regrouped = context.size
            context.put("nudges", Nudges.draw(context))
            groups = [g for g in self._groups.all() if len(g) < LARGEST_GROUP]
            return [(Job.coupling, groups[k][0]) for k in context.rng.permutation(len(groups))]
        jobs = []
        if (due or (stage == "joint" and not (series.active or level))) and self._start_series(
            series
        ):
            jobs = self._hessian_jobs(rounds, stage == "joint") if measurable else []
        if series.active:
            lines = [(Job.line, j) for j in np.flatnonzero(context.space.discrete).tolist()]
            return [*lines, *jobs, (Job.joint, 0)]
        if stage == "bracket":
            context.put("check", FinalCheck())
        # Steps of the golden ratio mix the order, as neighbours in a vector often act alike.
        order = np.argsort(np.arange(dim) * (5**0.5 - 1) / 2 % 1).tolist()
        return [(Job.line, j) for j in order if stage in ("search", "bracket", "whole")]

    def _start_series(self, series: Series) -> bool:
        """Begin a series of joint moves if the problem and the budget allow, and say whether."""
        context, count = self.context, len(self.context.reals)
        too_large = context.domain.restricted and context.space.dim > _MOST_DENSE
        if count < (1 if self._constrained else 2) or too_large or context.remaining < 3 * count:
            return False
        radius = float(np.median([Belief.of(context, j).radius for j in context.reals.tolist()]))
        if radius:
            series.wide, series.width = False, min(max(radius, NARROW / 10), NARROW)
        else:
            series.width = WIDE if series.wide else NARROW
        series.worth = _WORTH * context.read(Experience, "experience").rate
        series.active, series.longest, series.paid = True, 0.0, []
        return True

    def _hessian_jobs(self, rounds: Rounds, needed: bool) -> list[tuple[int, int]]:
        """Join the variables that were found to interact, and list the Hessians to measure."""
        context, links = self.context, self.context.read(Links, "links")
        for first, second in links.pairs:
            fits = context.edit(Groups, "groups").join(first, second, LARGEST_GROUP)
            self.agenda.hidden_coupling |= not fits
        self.agenda.hidden_coupling |= links.dense
        context.put("links", Links(dense=links.dense))
        groups = [g[~context.space.discrete[g]] for g in self._groups.all() if len(g) > 1]
        groups = [g for g in groups if 1 < len(g) <= LARGEST_GROUP]
        cost = sum(len(g) * (len(g) + 3) // 2 for g in groups)
        outdated = links.pairs or not rounds.probed or context.size - rounds.probed > 4 * cost
        if not groups or not (needed or (outdated and context.remaining > 3 * cost)):
            if links.pairs:
                rounds.probed = 0
            return []
        rounds.probed = context.size
        context.put("hessians", None)
        context.put("quasi-newton", None)  # Its moves would spoil the fresh Hessians.
        context.put("nudges", Nudges.draw(context))
        return [(Job.hessian, g[0]) for g in groups]

    def _conclude(self) -> bool:
        """Make the last test of convergence, and return whether the search must go on."""
        context, incumbent = self.context, self.context.edit(Incumbent, "incumbent")
        incumbent.consider(context, context.best())
        if self._moved(context.read(Rounds, "progress")):
            return True
        passes = context.edit(FinalCheck, "check").passes(context, incumbent.point)
        self.converged = bool(passes)
        return passes is False

    def _add_spare_runs(self) -> None:
        """Give idle workers runs for the line searches under way, first for those with fewest."""
        context = self.context
        keys = [key for key in self.agenda.tasks if key.startswith(Job.line.name)]
        while context.room and keys:
            key = min(keys, key=lambda key: len(context.read(LineSearch, key).spare))
            if not context.edit(LineSearch, key).add_spare_run(context):
                keys.remove(key)

    def _add_random_runs(self) -> None:
        """Give idle workers random moves. The next round starts from one that is better."""
        context, origin = self.context, self.incumbent.latest
        space, rng = context.space, context.rng
        if not len(context.reals) and np.log10(space.counts).sum() < 6:
            return  # In a small finite space, a random point may well have been run already.
        for _ in range(4 * context.workers):
            if not context.room:
                return
            point = context.point(origin).copy()
            for j in (
                rng.choice(context.reals, 1) if len(context.reals) else rng.choice(space.dim, 6)
            ):
                axis = Axis(context, j, origin)
                low, high = axis.safe_extent()
                point[j] += axis.legal(rng.uniform(max(low, -1), min(high, 1), 1))[0]
            context.propose_new(context.allowed(point, origin, j), [origin])
