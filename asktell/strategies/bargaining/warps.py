"""The scale on which CKS models an objective. Ranks are the same on all, so the likeliest is used.

A warp is named, and takes its constants from the data at hand, so it stays valid as they grow.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.stats import skew

from asktell.arrays import Array
from asktell.models.fitting import fit, standardize
from asktell.problem import Target
from asktell.strategies.contract import Situation, State

_GAPS = {"near": 0.01, "far": 0.3}  # from the logarithm's pole to the data, in their range
_NAMES = ("none", "zero", *_GAPS)
_GROWTH = 1.5  # the choice is made again when the data have grown by this factor
_MOST_POINTS = 120
_EVIDENCE = 3.0  # in log likelihood, for any warp against none


@dataclass(frozen=True)
class Warp:
    """y -> side * log(side * (y - pole)), which rises with y. With a side of 0, y itself."""

    side: float = 0.0
    pole: float = 0.0

    @classmethod
    def named(cls, name: str, y: Array) -> Self | None:
        """None if the data do not allow it."""
        if name == "none":
            return cls()
        if name == "zero":
            side = float(np.sign(y[0]))
            return cls(side) if np.min(side * y) > 1e-14 * np.abs(y).max() else None
        center, scale = standardize(y)
        standard = y / scale - center / scale
        if np.ptp(standard) < 1e-10 or np.ptp(y) < 1e-10 * np.abs(y).max():
            return None
        gap = _GAPS[name] * np.ptp(y)
        return cls(1.0, y.min() - gap) if skew(standard) > 0 else cls(-1.0, y.max() + gap)

    def __call__(self, y: Array) -> Array:
        return self.side * np.log(self.side * (y - self.pole)) if self.side else y

    def inverse(self, z: Array) -> Array:
        return self.pole + self.side * np.exp(np.minimum(self.side * z, 700)) if self.side else z


@dataclass(frozen=True)
class Scales:
    situation: Situation  #: as the models see it
    warps: Sequence[Warp] = ()  #: of the first outputs
    state: State = field(default_factory=dict)  #: for the step to keep

    def restore(self, row: Array) -> Array:
        """A signed row, from the models' scales to the simulator's."""
        costs = [warp.inverse(row[i]) for i, warp in enumerate(self.warps)]
        return np.concatenate([costs, row[len(costs) :]])


def warped(situation: Situation) -> Scales:
    """The likeliest scale of each objective.

    A noisy objective stays as it is, since the mean of its logarithm may rank designs otherwise.
    So does a target, which is given on the output's own scale.
    """
    history, seen = situation.history, situation.history.observed
    x, y, n = history.x[seen], history.y.copy(), int(seen.sum())
    noisy = situation.noisy or np.any(history.variance[seen] > 0)
    goals = situation.problem.objectives.values()
    memory = situation.state.get("warps", {"names": ["none"] * len(goals), "size": 0})
    models = situation.state.get("surrogate", [{}] * y.shape[1])
    due = n >= _GROWTH * memory["size"]
    names, warps = [], []
    for i, (goal, old) in enumerate(zip(goals, memory["names"], strict=True)):
        name = "none" if noisy or isinstance(goal, Target) else old
        if not (noisy or isinstance(goal, Target)) and (due or not Warp.named(old, y[seen, i])):
            name = _likeliest(x, y[seen, i])
        if name != old:
            models[i] = {}
        names.append(name)
        warps.append(Warp.named(name, y[seen, i]) or Warp())
        y[seen, i] = warps[-1](y[seen, i])

    state = {**situation.state, "surrogate": models}
    situation = replace(situation, history=replace(history, y=y), state=state)
    memory = {"names": names, "size": n if due else memory["size"]}
    return Scales(situation, warps, {"warps": memory})


def _likeliest(x: Array, y: Array) -> str:
    rows = np.linspace(0, len(y) - 1, min(len(y), _MOST_POINTS)).round().astype(int)
    scores, start = {}, None
    for name in _NAMES:
        if (warp := Warp.named(name, y)) is None:
            continue
        z = warp(y[rows])
        found = fit(x[rows], z, start=start)
        process, start = found.process, found.parameters if start is None else start
        density = -process.y @ process.weights / 2 - np.log(np.diag(process.factor)).sum()
        stretch = -warp.side * z.sum() - len(z) * np.log(process.scale)  # the Jacobian
        scores[name] = density + stretch - _EVIDENCE * abs(warp.side)
    return max(scores, key=lambda name: scores[name])
