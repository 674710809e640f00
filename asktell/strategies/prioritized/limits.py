"""Constraints and bounds in one form: c = outputs @ y + variables @ x - level, each <= or == 0."""

from typing import NamedTuple

import numpy as np

from asktell.arrays import Array, Mask
from asktell.models.quadratic import Quadratic
from asktell.problem import Problem

FEASIBLE = 1e-6  #: a constraint holds if its surface is this near, as a fraction of a range


class Limits(NamedTuple):
    outputs: Array  #: (limits, outputs)
    variables: Array  #: (limits, dim)
    level: Array  #: (limits,)
    equal: Mask  #: (limits,)

    @classmethod
    def of(cls, problem: Problem) -> "Limits":
        count, space = len(problem.outputs), problem.space
        ranges = [
            (problem.outputs.index(name), limit.min, limit.max, limit.equals)
            for name, limit in problem.constraints.items()
        ]
        ranges += [(count + j, space.lower[j], space.upper[j], None) for j in range(space.dim)]
        entries = [
            (column, sign, sign * level, equal)
            for column, *levels in ranges
            for sign, level, equal in zip((-1, 1, 1), levels, (False, False, True), strict=True)
            if level is not None and np.isfinite(level)
        ]
        rows = np.zeros((len(entries), count + space.dim))
        for row, (column, sign, _, _) in zip(rows, entries, strict=True):
            row[column] = sign
        levels = np.array([entry[2] for entry in entries], dtype=float)
        equal = np.array([entry[3] for entry in entries], dtype=bool)
        return cls(rows[:, :count], rows[:, count:], levels, equal)

    def scaled(self, model: Quadratic) -> "Limits":
        """With each c divided by its slope, so that it is a distance in the unit box."""
        sizes = np.abs(self.outputs) @ steepness(model) + np.abs(self.variables).sum(axis=1)
        return Limits(
            self.outputs / sizes[:, None],
            self.variables / sizes[:, None],
            self.level / sizes,
            self.equal,
        )

    def values(self, x: Array, y: Array) -> Array:
        return self.outputs @ y + self.variables @ x - self.level

    def slopes(self, gradient: Array) -> Array:
        """(limits, dim), from the outputs' gradients."""
        return self.outputs @ gradient + self.variables

    def excess(self, x: Array, y: Array) -> Array:
        """(limits,) by how much each is broken."""
        values = self.values(x, y)
        return np.where(self.equal, np.abs(values), np.maximum(values, 0))

    def margin(self, noise: Array, distance: float = FEASIBLE) -> Array:
        """(limits,) the excess that still counts as none, given the outputs' noise."""
        return distance + 4 * np.abs(self.outputs) @ noise


def steepness(model: Quadratic) -> Array:
    """(outputs,) the length of each gradient, kept above zero where it vanishes."""
    slopes = model.change(0.01) / 0.01
    return np.where(slopes > 0, slopes, np.where(model.value == 0, 1, np.abs(model.value)))
