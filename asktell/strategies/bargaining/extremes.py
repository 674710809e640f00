"""The line of KS: from the nadir, or the user's limits, to the utopia."""

import numpy as np

from asktell.arrays import Array
from asktell.strategies.bargaining.corners import find_nadir
from asktell.strategies.bargaining.descent import Aim
from asktell.strategies.bargaining.line import LONG_SHOT, TIE_BREAK, Line, rivals
from asktell.strategies.bargaining.search import Search

_LEAST_SPAN = 1e-4
_RIVALS = 2  # for each coordinate of the utopia and of the nadir
_PLAUSIBLE = 4  # other places for each setter of the nadir


class Extremes(Line):
    """Its witnesses are a group of points for each coordinate of the utopia, then of the nadir."""

    def __init__(
        self, search: Search, limits: Array, earlier: Array, rng: np.random.Generator
    ) -> None:
        """`limits` are costs, infinite where there is none. `earlier` holds the last landmarks."""
        outlook, p = search.outlook, search.outlook.size
        self._search, self._limits, self._varies = search, limits, outlook.varies[:p]
        nadir = find_nadir(search, earlier[:p], rng)

        # As for the nadir, the surer of two nearly equal values is preferred.
        rows = np.concatenate([nadir.efficient, np.arange(len(outlook.runs))])
        mean, deviation = outlook.predict(search.points[rows])
        bounds = outlook.costs(mean) + 3 * deviation[:, :p]
        lowest = [np.argmin(search.penalized(column, mean)) for column in bounds.T]
        self.utopia = np.diag(outlook.costs(mean[lowest]))
        # Where objectives do not conflict, the front is a point and only its errors have a size.
        self._least = np.maximum(2 * np.diag(deviation[lowest]), _LEAST_SPAN)
        self._nadir, self._aims = nadir.costs, nadir.aims
        self.disagreement, self._span = self._ends(self.utopia, self._nadir)
        self._reached = outlook.targets & (self.utopia < self._least)  # no path can do better

        lows, highs, drifts = [], [], []
        for i, (row, setter, aim) in enumerate(
            zip(rows[lowest], nadir.setters, nadir.aims, strict=True)
        ):
            alone = Aim(np.where(np.arange(p) == i, 0, np.inf), np.ones(p), 0.0)
            lows += [search.points[row], *rivals(search, alone, search.mean[row], _RIVALS)]
            others = search.plausible([aim] * _PLAUSIBLE, search.points[setter])
            highs += [search.points[setter], *rivals(search, aim, search.mean[setter], _RIVALS)]
            highs += list(others)
            moves = outlook.costs(outlook.surrogate.mean(others))[:, i] - self._nadir[i]
            drifts.append(np.sqrt(np.mean(moves**2)))
        self.witnesses = np.array(lows + highs)
        group = [1.0] + [LONG_SHOT] * _RIVALS
        self.worth = np.array(group * p + [*group, 1, *[0] * (_PLAUSIBLE - 1)] * p)
        self.landmarks = search.points[np.concatenate([nadir.setters, rows[lowest]])]
        self.doubt = np.where(limits < self._nadir, 0, np.hypot(nadir.doubt, drifts))
        self._centres = self._extremes(outlook.surrogate.mean(self.witnesses)[None])

    def _ends(self, utopia: Array, nadir: Array) -> tuple[Array, Array]:
        """The disagreement point and the span. A limit beyond reach keeps the front's span."""
        whole = np.maximum(nadir - utopia, self._least)
        disagreement = np.minimum(utopia + whole, self._limits)
        span = np.where(disagreement > utopia, disagreement - utopia, whole)
        return disagreement, span

    def _extremes(self, witnessed: Array) -> tuple[Array, Array]:
        """Utopias and nadirs (batch, p) of paths (batch, w, outputs)."""
        search, p = self._search, self._search.outlook.size
        utopias, nadirs, batch = [], [], np.arange(len(witnessed))
        lows, highs = np.split(witnessed, [p * (1 + _RIVALS)], axis=1)
        groups = zip(np.split(lows, p, axis=1), np.split(highs, p, axis=1), self._aims, strict=True)
        for i, (low, high, aim) in enumerate(groups):
            costs = search.outlook.costs(low)[..., i]
            utopias.append(costs[batch, np.argmin(search.penalized(costs, low), axis=1)])
            setters = np.argmin(search.scores(aim, high), axis=1)
            nadirs.append(search.outlook.costs(high)[batch, setters, i])
        return np.transpose(utopias), np.transpose(nadirs)

    def losses(self, costs: Array) -> Array:
        return 1 + (costs - self.disagreement) / self._span

    def drawn_losses(self, costs: Array, witnessed: Array) -> Array:
        utopias, nadirs = self._extremes(witnessed)
        disagreement, span = self._ends(
            self.utopia + np.where(self._reached, 0, utopias - self._centres[0]),
            self._nadir + nadirs - self._centres[1],
        )
        # A path whose front nearly closes would otherwise outweigh all the others.
        span = np.maximum(span, self._span / 2)
        return 1 + (costs - disagreement[:, None]) / span[:, None]

    def aim(self, costs: Array) -> Aim:
        reference = np.where(self._varies, self.disagreement, np.inf)
        return Aim(reference, np.where(self._varies, self._span, 1), TIE_BREAK)
