"""A strategy and an adapter of one's own."""

from dataclasses import dataclass

import numpy as np
from asktell.adapters import Simulator, SimulatorError

from asktell.errors import InputError
from asktell.strategies import Result, Step, Strategy


@dataclass(frozen=True, kw_only=True)
class Compass(Strategy):
    """Tries a step each way from the best run, and halves the step when none is better."""

    kind = "compass"

    tolerance: float = 0.01

    def check(self, problem):
        super().check(problem)  # refuses integers, constraints and all else not in `handles`
        if len(problem.objectives) > 1:
            raise InputError("Compass takes one objective. Remove the others.")

    def step(self, situation):
        history, dim = situation.history, situation.problem.space.dim
        if history.pending.any():
            return Step()  # wait
        if not history.observed.any():
            return Step(situation.rng.random((1, dim)), {"phase": "start"})
        best, radius = self._standing(situation)
        if radius < self.tolerance / 2:
            return Step()  # finished
        moves = radius * np.vstack([np.eye(dim), -np.eye(dim)])
        points = np.clip(history.point(best) + moves, 0, 1)
        moved = np.abs(points - history.point(best)).max(axis=1) > 0  # not if held by a bound
        return Step(points[moved], {"phase": "poll", "center": best, "radius": radius})

    def result(self, situation):
        history, problem = situation.history, situation.problem
        if not history.observed.any():
            return Result(reason="No run has finished.")
        best, radius = self._standing(situation)
        converged = radius < self.tolerance / 2
        return Result(
            x=problem.point(history.point(best)),
            values=problem.values(history.y[best]),
            evaluated=True,
            converged=converged,
            reason="No small step is better." if converged else "The best run so far.",
        )

    def _standing(self, situation):
        """The best point, and the next radius. `step` and `result` must agree on both."""
        history, state = situation.history, situation.state
        best, radius = int(np.nanargmin(history.y[:, 0])), state.get("radius", 0.25)
        in_vain = best == state.get("center") and not history.pending.any()
        return best, radius / 2 if in_vain else radius


class Beam(Simulator):
    """The cost of a beam. A real adapter would call a solver's library or a job queue here."""

    def __init__(self, *, load=1.0, base=None):  # a study passes its folder as `base`
        self._load = load

    def check(self, problem):
        if set(problem.variables) != {"width", "height"} or problem.outputs != ("cost",):
            raise InputError("Beam takes width and height, and gives cost.")

    def describe(self):
        return {"load": self._load}  # a campaign that resumes with another load is warned

    def run(self, run):
        width, height = run.x["width"], run.x["height"]
        if height > 8 * width:
            raise SimulatorError("The beam buckles.")
        return {"cost": width + height + self._load / (width * height)}
