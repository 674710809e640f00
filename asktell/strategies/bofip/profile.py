"""The objective along one line, as far as a turn has seen it, and where to run next."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from asktell.arrays import Array
from asktell.strategies.bofip.experience import TEXTURES
from asktell.strategies.bofip.lines import Line
from asktell.strategies.bofip.model import forecast
from asktell.strategies.bofip.table import CLIFF, Table

_GRID = np.arange(-1, 25) / 24
_LADDER = np.outer([-1, 1], 0.5 ** np.arange(1, 9)).ravel()
_VAGUE = 5.0  # the deviation of a coefficient of the trend of which nothing is known
_GREED = 0.5  # the lowest mean is run if it has this share of the most expected improvement


@dataclass(frozen=True)
class Outlook:
    weights: Array  #: of the textures
    reply: float  #: the position with the lowest mean
    gain: float  #: by which that mean lies below the origin's
    next: float = 0.0  #: where to run next
    improvement: float = 0.0  #: the most that a new position can expect; 0 if none is left
    promise: float = 0.0  #: the most that one gains by the mean alone


@dataclass(frozen=True)
class Profile:
    """Results at positions `t`, the first of which is 0, with values `y` relative to the first."""

    t: Array
    y: Array
    points: list[int]
    failed: list[float]  #: positions, with those of the 1e30 that some solvers give for a failure
    out: list[float]  #: positions that are still running
    noise: float

    @classmethod
    def of(cls, table: Table, positions: list[float], points: list[int]) -> Self:
        base = table.value(points[0])
        rises = [table.value(i) - base for i in points]
        rises = [0.0 if abs(rise) < 1e-15 * abs(base) else rise for rise in rises]  # rounding
        bends = [abs(y) / t / t if t else 0.0 for t, y in zip(positions, rises, strict=True)]
        gentlest = min((bend for bend in bends if bend > 0), default=math.inf)
        kept: list[int] = []
        failed: list[float] = []
        out: list[float] = []
        for k, (t, y) in enumerate(zip(positions, rises, strict=True)):
            if math.isfinite(y) and not (y > CLIFF * abs(base) and bends[k] > CLIFF * gentlest):
                kept.append(k)
            else:
                (out if table.pending(points[k]) else failed).append(t)
        results = np.array(positions)[kept], np.array(rises)[kept], [points[k] for k in kept]
        return cls(*results, failed, out, table.noise)

    @property
    def best(self) -> int:
        return int(self.y.argmin())

    def parabola(self, curvature: float) -> tuple[float, float]:
        """The vertex and curvature from the best run and its neighbours, or (best, 0) if concave.

        Two runs take the `curvature` that is given.
        """
        order = self.t.argsort()
        middle = min(max(int(self.y[order].argmin()), 1), len(order) - 2)
        near = order if len(order) < 3 else order[middle - 1 : middle + 2]
        t, y = self.t[near].tolist(), self.y[near].tolist()
        slope = (y[1] - y[0]) / (t[1] - t[0])
        if len(t) == 3:
            curvature = ((y[2] - y[1]) / (t[2] - t[1]) - slope) / (t[2] - t[0])
        if not 0 < curvature < math.inf:
            return float(self.t[self.best]), 0.0
        return (t[0] + t[1]) / 2 - slope / curvature / 2, curvature

    def bend(self) -> float:
        """The curvature of the least-squares parabola through all runs, which noise sways less."""
        width = float(np.abs(self.t).max())
        return float(np.linalg.lstsq(np.vander(self.t / width, 3), self.y, None)[0][0]) / width**2

    def window(self, least: float) -> tuple[float, float]:
        """The span of the runs, stretched on a side where the objective may fall further."""
        left, right, best = float(self.t.min()), float(self.t.max()), self.t[self.best]
        stretch, both = (right - left) * (0.25 if self.noise else 3), len(self.t) == 2
        return (
            min(left - stretch * bool(both or best == left), -least),
            max(right + stretch * bool(both or best == right), least),
        )

    def outlook(
        self,
        line: Line,
        *,
        window: tuple[float, float],
        spacing: float,
        prior: Array,
        curvature: float,
        rng: np.random.Generator,
    ) -> Outlook:
        """Weigh the positions in `window`. `curvature` is the belief's, or 0 to do without."""
        n, best = len(self.t), self.best
        width = float(self.t.max() - self.t.min()) / (2 if n > 2 else 1)
        bowl = curvature * width**2
        scale = max(float(self.y.max()) - float(self.y[best]), bowl, 3 * self.noise) or 1.0
        tries = self._tries(window, width, curvature, rng)
        t = np.concatenate([self.t, self._allowed(line.legal(tries), spacing)])

        # The belief is the prior of the trend: its curvature, and with noise its spread.
        u, bowl, y = t / width, bowl / scale, self.y / scale
        spread = line.belief.spread if self.noise else 0.0
        slope = min(2 * bowl * spread / width, _VAGUE) or _VAGUE
        trend = np.array([np.full(len(u), _VAGUE), slope * u, (0.4 * bowl or _VAGUE) * u * u]).T
        expected = bowl * u * u
        seen = forecast(TEXTURES, prior, u[:, None], trend, y - expected[:n], self.noise / scale)
        seen.means[:] += expected

        mean = seen.mean
        reply, gain = float(t[mean.argmin()]), float(mean[0] - mean.min()) * scale
        if len(t) == n:
            return Outlook(seen.weights, reply, gain)
        level = float(mean[:n].min() if self.noise else y[best])
        improvement = seen.improvement(level)[n:]
        pick, greedy = int(improvement.argmax()), int(mean[n:].argmin())
        most, promise = float(improvement[pick]), level - float(mean[n + greedy])
        if promise > 0 and improvement[greedy] > _GREED * most:
            pick = greedy
        return Outlook(seen.weights, reply, gain, float(t[n + pick]), most * scale, promise * scale)

    def _tries(
        self, window: tuple[float, float], width: float, curvature: float, rng: np.random.Generator
    ) -> Array:
        """A grid with both ends, and steps of all sizes. They shift, so no later turn has them."""
        (low, high), shift = window, rng.random()
        steps = width * _LADDER * (1 + shift / 8)
        grid = low + (high - low) * (_GRID + shift * _GRID[2])
        parts = [np.array([self.parabola(curvature)[0]]), grid, self.t[self.best] + steps]
        if self.noise:  # the reply is likelier near the origin than near the luckiest run
            parts += [steps, 0.75 * steps]
        return np.minimum(np.maximum(np.concatenate(parts), low), high)

    def _allowed(self, tries: Array, spacing: float) -> Array:
        """New positions that are nearer to a result than to a failure or a run that is out."""
        gaps = np.abs(tries[:, None] - self.t).min(axis=1)
        allowed = gaps > spacing
        if self.failed or self.out:
            allowed &= gaps < np.abs(tries[:, None] - (self.failed + self.out)).min(axis=1)
        return tries[allowed]
