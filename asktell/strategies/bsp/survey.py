"""What the model of the whole box has to show: its saddles, and its other critical points."""

import numpy as np
from scipy.stats import qmc

from asktell.arrays import Array
from asktell.strategies.bsp.descent import descend
from asktell.strategies.bsp.game import Game
from asktell.strategies.bsp.verdict import Verdict
from asktell.strategies.bsp.view import onto_bounds

_KNOWN = 1e-3  # of the output's spread


def saddles(game: Game) -> list[Verdict]:
    """The saddles of the mean that the model knows best, inside the box and on its bounds."""
    return _judged(game, *descend(game.whole, _starts(game), 16))


def critical_points(game: Game) -> list[Verdict]:
    """Likewise for critical points of any kind."""
    return _judged(game, *game.whole.stationary(_starts(game), 16))


def box_is_known(game: Game) -> bool:
    """Whether the model is so sure everywhere that more runs would hardly change it."""
    probes = _spread(game.dim, 512)
    deviations = game.whole.process.predict(probes[game.allowed(probes)])[1]
    varies = np.ptp(game.whole.process.y) > 0
    return bool(varies and deviations.max(initial=0) < _KNOWN)


def _spread(dim: int, count: int) -> Array:
    """Not drawn from the step's generator, so that a step and a result see the same."""
    return qmc.Halton(dim, seed=0).random(count)


def _starts(game: Game) -> Array:
    """All over the box, and among the runs, which crowd where a saddle was suspected."""
    runs = game.whole.process.x
    count = int(np.clip(64 // game.dim, 8, 32))
    rows = np.linspace(0, len(runs) - 1, count // 2).round().astype(int)
    return np.concatenate([_spread(game.dim, count), runs[rows]])


def _judged(game: Game, points: Array, lengths: Array) -> list[Verdict]:
    view, points = game.whole, onto_bounds(points[lengths < 1e-3])
    if not len(points):
        return []
    kept: dict[bool, list[Array]] = {False: [], True: []}
    for point in points[np.argsort(view.process.predict(points)[1])]:
        alike = kept[bool(np.any((point <= 0) | (point >= 1)))]
        if all(np.abs(point - other).max() > 0.01 for other in alike):
            alike.append(point)
    most = int(np.clip(16 // game.dim, 2, 8))
    return [game.judge(view, point) for point in kept[False][:most] + kept[True][:most]]
