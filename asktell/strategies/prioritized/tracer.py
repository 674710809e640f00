"""The machine as it follows the path of equilibria."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from asktell.arrays import Array, Mask
from asktell.models.quadratic import Quadratic
from asktell.strategies.prioritized.game import Equilibrium, Game, solve
from asktell.strategies.prioritized.limits import Limits
from asktell.strategies.prioritized.machine import Machine
from asktell.strategies.prioritized.territory import Rules


class Knot(NamedTuple):
    epsilon: float
    x: Array
    multipliers: Array
    model: Quadratic
    error: float  #: how far x may be off


class Tracer(Machine):
    """The machine, with the options of the game."""

    def __init__(
        self,
        *arguments: Any,
        rules: Rules,
        steps: int,
        tolerance: float,
        max_loss: float | None,
        **options: Any,
    ) -> None:
        super().__init__(*arguments, costs=rules.primary, **options)
        self.rules, self.steps, self.tolerance, self.max_loss = rules, steps, tolerance, max_loss

    @property
    def game(self) -> Game:
        return Game(*self.state["game"])

    @cached_property
    def distances(self) -> Limits:
        """The limits, scaled once for the whole path."""
        return self.limits.scaled(self.model)

    def knot(self, index: int) -> Knot:
        knot = Knot(*self.state["knots"][index])
        return knot._replace(model=Quadratic(*knot.model))

    def solve(
        self, model: Quadratic, epsilon: float, x: Array, multipliers: Array
    ) -> Equilibrium | None:
        found = solve(self.game, model, self.distances, epsilon, x, multipliers)
        return found and found._replace(x=self.inside(found.x))

    def pinned(self, x: Array) -> Mask:
        """The variables that A has held on a bound from the start. Their slopes move nothing."""
        return self.on_bounds(x) & (x == self.game.origin) & ~self.state["free"]

    def agglomerates(self, y: Array) -> Array:
        """f_A and f_B of signed outputs."""
        first = self.model.value if self.situation.noisy else self.runs.y[self.state["run"]]
        return 1 + np.array([self.game.primary, self.game.secondary]) @ (y - first)

    def drift(self, found: Equilibrium, model: Quadratic, run: int, distance: float) -> float:
        """How far off `found` is, if the model's miss at `run` built up over `distance`."""
        miss = self.runs.y[run] - model(self.runs.x[run])
        beyond_noise = np.maximum(np.abs(miss) - 6 * self.precision.noise(model), 0)
        return found.shift(3 * np.sign(miss) * beyond_noise / max(distance, 1e-6))
