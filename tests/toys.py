"""Small strategies that exercise the engine without any model."""

from dataclasses import dataclass

import numpy as np

from asktell.strategies import Result, Step, Strategy


def best_so_far(situation, good_enough=-np.inf):
    history, problem = situation.history, situation.problem
    if not history.observed.any():
        return Result(reason="No run has finished.")
    best = np.nanargmin(history.y[:, 0])
    return Result(
        x=problem.point(history.point(best)),
        values=problem.values(history.y[best]),
        evaluated=True,
        converged=bool(history.y[best, 0] <= good_enough),
        reason="The best run so far.",
    )


@dataclass(frozen=True)
class RandomSearch(Strategy):
    """Takes results in any order, and finishes on a value below `tolerance`."""

    kind = "random-search"
    handles = frozenset({"discrete", "targets", "inequalities"})
    tolerance: float = -1e300

    def step(self, situation):
        if self.result(situation).converged:
            return Step()
        space = situation.problem.space
        points = space.fill(situation.rng.random((situation.wanted, space.dim)))
        return Step(points, {"phase": "search"})

    def result(self, situation):
        return best_so_far(situation, self.tolerance)


@dataclass(frozen=True)
class Compass(Strategy):
    """Needs a whole stencil back before it moves. Its state holds an array."""

    kind = "compass"
    radius: float = 0.25

    def step(self, situation):
        history, dim = situation.history, situation.problem.space.dim
        if history.pending.any():
            return Step()
        radii = situation.state.get("radii", np.full(dim, self.radius))
        center = situation.rng.uniform(0.3, 0.7, dim)
        if history.observed.any():
            center = history.point(np.nanargmin(history.y[:, 0]))
        stencil = center + np.concatenate([np.diag(radii), -np.diag(radii)])
        return Step(stencil, {"phase": "stencil", "radii": 0.7 * radii})

    def result(self, situation):
        return best_so_far(situation)
