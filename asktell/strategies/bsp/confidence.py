"""The published inner game, in which each player minimizes a confidence bound of its own cost."""

import warnings
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import line_search

from asktell.arrays import Array
from asktell.models.derivatives import deviation_derivatives
from asktell.models.gp import GaussianProcess

_HAIR = 1e-4  # a variable is held once a step of this times its slope would cross a bound
_SOLVED = 1e-8  # of the merit, in standard units
_LONGEST = 0.5  # a Newton step is cut to this fraction of a range


@dataclass(frozen=True)
class ConfidenceGame:
    """(5). `optimism` is beta where the players explore, and minus beta where they exploit."""

    process: GaussianProcess
    sides: Array
    optimism: float
    regularization: float
    wolfe: tuple[float, float]
    _known: dict[bytes, tuple[Array, Array]] = field(default_factory=dict, repr=False)

    def residual(self, point: Array) -> tuple[Array, Array]:
        """G of (6) and its Jacobian (7). For a variable that a bound holds, the gap to it."""
        key = point.tobytes()  # the line search asks for the merit and its gradient apart
        if key not in self._known:
            slope, bend = deviation_derivatives(self.process, point)
            slopes = self.sides * self.process.mean_gradient(point[None])[0]
            slopes -= self.optimism * slope
            jacobian = self.sides[:, None] * self.process.mean_hessian(point[None])[0]
            jacobian -= self.optimism * bend
            aims = point - _HAIR * slopes
            held = (aims < 0) | (aims > 1)
            self._known[key] = (
                np.where(held, (point - np.clip(aims, 0, 1)) / _HAIR, slopes),
                np.where(held[:, None], np.eye(len(point)) / _HAIR, jacobian),
            )
        return self._known[key]

    def merit(self, point: Array) -> float:
        slopes, _ = self.residual(np.clip(point, 0, 1))
        return float(slopes @ slopes / 2)

    def merit_gradient(self, point: Array) -> Array:
        slopes, jacobian = self.residual(np.clip(point, 0, 1))
        return (slopes @ jacobian) * ((point >= 0) & (point <= 1))

    def solve(self, point: Array, steps: int) -> Array:
        """Algorithm 1, cut off after `steps` Newton steps or when they no longer help."""
        for _ in range(steps):
            merit = self.merit(point)
            if merit < _SOLVED:
                break
            point = self._newton_step(point)
            if self.merit(point) > 0.99 * merit:
                break
        return point

    def _newton_step(self, point: Array) -> Array:
        slopes, jacobian = self.residual(point)
        regular = jacobian + self.regularization * np.eye(len(point))
        move = -np.linalg.lstsq(regular, slopes, rcond=None)[0]
        move /= max(1, np.abs(move).max() / _LONGEST)
        c1, c2 = self.wolfe
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The line search|Rounding errors prevent")
            length = line_search(
                self.merit, self.merit_gradient, point, move, c1=c1, c2=c2, amax=4, maxiter=3
            )[0]
        # A bound puts a kink in the merit, where no length may meet the curvature condition.
        for fraction in (1, 0.3, 0.1, 0.01) if length is None else (length,):
            if self.merit(point + fraction * move) < self.merit(point):
                return np.clip(point + fraction * move, 0, 1)
        return point
