"""The scale on which each cost is modelled.

An increasing map of a player's cost moves no equilibrium, so the easiest to model is taken. With
noise the players compare expected costs, which such a map would change.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from asktell.models.fitting import turns_telling
from asktell.models.warping import best_floor, warp
from asktell.strategies.contract import Situation

_GROWTH = 1.5  # of the data, after which the scales are chosen again


def rescaled(situation: Situation, **options: Any) -> tuple[Situation, dict[str, Any]]:
    """The situation with its costs on their scales, and what to keep in the state as "scales"."""
    history, state = situation.history, dict(situation.state)
    y = history.y[history.observed]
    scales = state.get("scales", {"floors": [None] * y.shape[1], "runs": 0})
    floors = scales["floors"]
    reached = any(f is not None and f >= low for f, low in zip(floors, y.min(axis=0), strict=True))
    telling = turns_telling(situation.problem.space.dim, scales["runs"], len(y))
    if situation.noisy or np.any(history.variance > 0):
        scales = {"floors": [None] * len(floors), "runs": 0}
    elif reached or telling or len(y) >= _GROWTH * scales["runs"]:
        x = history.x[history.observed]
        scales = {"floors": [best_floor(x, column, **options) for column in y.T], "runs": len(y)}
    if scales["floors"] != floors:
        state = {key: state[key] for key in state.keys() - {"surrogate", "box"}}
    columns = [warp(y, floor) for y, floor in zip(history.y.T, scales["floors"], strict=True)]
    history = replace(history, y=np.stack(columns, axis=1))
    return replace(situation, history=history, state=state), scales
