"""Continuous refinement on the models: a local minimum of the largest of several scaled costs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from asktell.arrays import Array, Mask
from asktell.strategies.bargaining.outlook import Outlook

#: From a point (dim,) to the outputs and their gradients.
Surface = Callable[[Array], tuple[Array, Array]]

_PENALTY = 100.0  # per unit of violation, so that a problem without a feasible point has a minimum


@dataclass(frozen=True)
class Aim:
    """Minimize max((costs - reference) / span) + trade * sum(costs / span).

    An infinite reference leaves a cost out of the maximum. The sum makes every minimum efficient:
    it gives up `trade` in the maximum for a gain of 1 elsewhere.
    """

    reference: Array
    span: Array
    trade: float

    def __call__(self, costs: Array) -> Array:
        scaled = costs / self.span
        worst = np.max(scaled - self.reference / self.span, axis=-1)
        return worst + self.trade * scaled.sum(axis=-1)


def descend(
    outlook: Outlook,
    surface: Surface,
    aim: Aim,
    start: Array,
    free: Mask,
    *,
    margins: Array | float = 0.0,
    pull: float = 0.0,
) -> Array:
    """Move the `free` coordinates of `start`, held back by pull * distance^2 / 2.

    The kinks go into constraints, on the unknowns z = (coordinates, costs, maximum, violation).
    """
    pieces, bounds, n, p = outlook.pieces, outlook.bounds, int(free.sum()), outlook.size
    counted = np.flatnonzero(np.isfinite(aim.reference))
    unit = aim.span[counted].min()  # keeps every coefficient near or below 1
    weights, pull = unit / aim.span, unit * pull

    columns = np.concatenate([pieces.columns, bounds.columns])
    signs = np.concatenate([pieces.signs, bounds.signs])
    levels = np.concatenate([pieces.levels, bounds.levels - bounds.signs * margins])
    k, m = len(pieces.columns), len(columns)
    linear = np.zeros((m + len(counted), n + p + 2))
    linear[np.arange(k), n + pieces.columns] = 1
    linear[k:m, -1] = 1
    linear[m + np.arange(len(counted)), n + counted] = -weights[counted]
    linear[m:, -2] = 1
    constant = np.concatenate([signs * levels, (weights * aim.reference)[counted]])
    prices = np.concatenate([np.zeros(n), aim.trade * weights, [1, _PENALTY * bool(m - k)]])

    point, origin, latest = start.copy(), start[free], list(surface(start))

    def at(z: Array) -> list[Array]:
        if (z[:n] != point[free]).any():
            point[free] = z[:n]
            latest[:] = surface(point)
        return latest

    def slacks(z: Array) -> Array:
        values = linear @ z + constant
        values[:m] -= signs * at(z)[0][columns]
        return values

    def jacobian(z: Array) -> Array:
        linear_and_models = linear.copy()
        linear_and_models[:m, :n] = -signs[:, None] * at(z)[1][columns][:, free]
        return linear_and_models

    def objective(z: Array) -> float:
        return float(prices @ z + pull / 2 * (z[:n] - origin) @ (z[:n] - origin))

    def gradient(z: Array) -> Array:
        slopes = prices.copy()
        slopes[:n] = pull * (z[:n] - origin)
        return slopes

    costs = outlook.costs(latest[0])
    rest = [np.max(weights * (costs - aim.reference)), outlook.violation(latest[0], margins)]
    found = minimize(
        objective,
        np.concatenate([origin, costs, rest]),
        jac=gradient,
        method="SLSQP",
        bounds=[(0, 1)] * n + [(None, None)] * (p + 1) + [(0, None)],
        constraints={"type": "ineq", "fun": slacks, "jac": jacobian},
        options={"maxiter": 40, "ftol": 1e-7},
    )
    point[free] = np.clip(found.x[:n], 0, 1) if np.isfinite(found.x).all() else origin
    return point
