"""The corners of the modelled Pareto front, where its nadir lies.

The nadir is fragile: a point that gains a hair in one cost is undominated, however much it loses
in another, and a model's errors supply such hairs wherever a cost is flat. So each corner is
approached down a ladder of trades, from modest to extreme, and a rung counts only if its gain is
more than the models' errors could explain.
"""

from dataclasses import dataclass

import numpy as np

from asktell.arrays import Array, Indices, Mask
from asktell.games.pareto import nadir_rows
from asktell.strategies.bargaining.descent import Aim
from asktell.strategies.bargaining.search import Search

_TRADES = np.array([0.3, 0.05, 0.008, 0.001])
_SIGNIFICANT = 3.5  # standard deviations of a difference
_HAIR = 0.15  # a gain above this share of the loss, or of the front's extent, always counts
_RUNS = 200  # the latest, which may dominate a rung too
_SAME = 1e-3  # costs closer than this are at one place


@dataclass(frozen=True)
class Nadir:
    costs: Array  #: (p,)
    doubt: Array  #: (p,) how much higher they may be: beyond the last rung, or at a rung set aside
    aims: list[Aim]  #: for each objective, the aim whose minimum sets it
    setters: Indices  #: those minima, in the pool
    disputed: Indices  #: the points where a run would best dispel each doubt
    efficient: Indices  #: the rungs that count, and the stand-ins of the others, in the pool


def find_nadir(search: Search, earlier: Array, rng: np.random.Generator) -> Nadir:
    """`earlier` (p, dim) holds the last step's setters, or is empty."""
    p = search.outlook.size
    alone = np.where(np.eye(p, dtype=bool), 0, np.inf)
    ladders = [_ladder(reference) for reference in alone]
    rungs = [[search.best(aim) for aim in ladder] for ladder in ladders]
    if p > 2:  # with two, each cost is worst where the other is best
        lowest = np.diag(_costs(search, surest_minima(search, np.ravel(rungs))[0]))
        for i in range(p):
            ladders.append(_ladder(_without(lowest, i)))
            rungs.append([search.best(aim) for aim in ladders[-1]])
        for ladder in _challengers(search, np.array(rungs), earlier, rng):
            ladders.append(ladder)
            rungs.append([search.best(aim) for aim in ladder])
    return _highest(search, ladders, np.array(rungs))


def surest_minima(search: Search, rows: Indices) -> tuple[Indices, Array]:
    """For each cost, the run or row of the pool that is most surely low, and its deviation there.

    A model undershoots wherever a cost has a flat floor, so its own minimum would be too low.
    """
    outlook = search.outlook
    rows = np.concatenate([rows, search.runs])
    mean, deviation = outlook.predict(search.points[rows])
    bounds = outlook.costs(mean) + _SIGNIFICANT * deviation[:, : outlook.size]
    lowest = [np.argmin(search.penalized(column, mean)) for column in bounds.T]
    return rows[lowest], np.diag(deviation[lowest])


def _ladder(reference: Array) -> list[Aim]:
    left_out = max(int(np.isinf(reference).sum()), 1)
    return [Aim(reference, np.ones(len(reference)), trade / left_out) for trade in _TRADES]


def _without(costs: Array, i: int) -> Array:
    return np.where(np.arange(len(costs)) == i, np.inf, costs)


def _costs(search: Search, rows: Indices) -> Array:
    return search.outlook.costs(search.mean[rows])


def _challengers(
    search: Search, rungs: Indices, earlier: Array, rng: np.random.Generator
) -> list[list[Aim]]:
    """Ladders to higher costs between the corners, on the front of all the other objectives.

    The tries are the pool's own nadir, the last setter, and a random step from it.
    """
    outlook, p = search.outlook, search.outlook.size
    found = _costs(search, rungs.ravel())
    highest, spans = found.max(axis=0), np.ptp(found, axis=0)
    pool = outlook.costs(search.mean[outlook.violation(search.mean) == 0])
    if not len(pool):
        return []
    trade = _TRADES[-1 if search.complete else 1] / p
    tries = [pool[nadir_rows(pool + trade * pool.sum(axis=1, keepdims=True))]]
    if len(earlier) and not search.complete:
        last = outlook.costs(outlook.surrogate.mean(earlier))
        tries += [last, last + 0.1 * spans * rng.standard_normal((p, p))]
    ladders = []
    for i in range(p):
        options = [_ladder(_without(costs[i], i)) for costs in tries]
        reached = _costs(search, np.array([search.best(ladder[-1]) for ladder in options]))[:, i]
        if reached.max() > highest[i] + _SAME:
            ladders.append(options[np.argmax(reached)])
    return ladders


def _highest(search: Search, ladders: list[list[Aim]], rungs: Indices) -> Nadir:
    """The highest of each cost over rungs (ladders, trades), or over their stand-ins."""
    rows, inverse = np.unique(rungs, return_inverse=True)
    where = inverse.reshape(rungs.shape)
    stand_ins, deviation, unsure = _stand_ins(search, rows)
    stand_ins, deviation, unsure = stand_ins[where], deviation[where], unsure[where]
    own, costs, sound = _costs(search, rungs), _costs(search, stand_ins), stand_ins == rungs
    # On a curved front a cost is nearly linear in the trade, so the rest of the way is foreseen.
    rest = np.zeros_like(costs)
    rest[:, 1:] = np.diff(own, axis=1).clip(0) * (_TRADES[1:] / -np.diff(_TRADES))[:, None]
    rest[~sound] = 0
    reach = np.minimum(costs + rest, np.maximum(costs, own[:, -1:]))
    # The highest of many uncertain values is likely too high, so the surer ones are preferred.
    merit = reach - 2 * deviation - rest / 2
    picks, aims = [], []
    for i in range(costs.shape[-1]):
        at = ladder, rung = np.unravel_index(np.argmax(merit[..., i]), rungs.shape)
        mildest = np.argmax(np.abs(costs[ladder, :, i] - costs[at][i]) < _SAME)
        last = np.flatnonzero(sound[ladder]).max(initial=rung)
        doubt = 0.0 if search.complete else rest[ladder, last, i] / 2
        excess = np.where(unsure & ~sound, own[..., i] - reach[at][i], 0)
        disputed = rungs.flat[np.argmax(excess)] if excess.max() > doubt else stand_ins[at]
        picks.append((reach[at][i], max(doubt, excess.max()), stand_ins[at], disputed))
        aims.append(ladders[ladder][mildest])
    highest, doubts, setters, contested = map(np.array, zip(*picks, strict=True))
    return Nadir(highest, doubts, aims, setters, contested, np.unique(stand_ins))


def _stand_ins(search: Search, rows: Indices) -> tuple[Indices, Array, Mask]:
    """For rows of the pool, the row or run that may well dominate each, or else the row itself.

    Also the deviations (rows, p) of these stand-ins, and where a row may yet have a real gain.
    """
    outlook, p, n = search.outlook, search.outlook.size, len(rows)
    runs = search.runs[:0] if outlook.surrogate.noisy else search.runs[-_RUNS:]
    everyone = np.concatenate([rows, runs])
    points, costs = search.points[everyone], _costs(search, everyone)
    covariance = np.stack([gp.joint(points)[1] for gp in outlook.surrogate.processes[:p]], axis=-1)
    covariance *= outlook.varies[:p]
    variance = np.einsum("aap->ap", covariance).clip(0)
    error = np.sqrt(np.clip(variance[:, None] + variance - 2 * covariance, 0, None))
    gains = costs - costs[:, None]  # of the first axis's row over the second's
    loss = np.max(-gains - error, axis=-1)
    hair = np.minimum(
        2 * error + _HAIR * loss[..., None], _HAIR * np.ptp(costs[:n], axis=0) + _SAME
    )
    explained = gains <= np.minimum(_SIGNIFICANT * error + 1e-6, hair)
    # Runs crowd around a corner, and the nearest would hold it back from moving on.
    least = np.where(np.arange(len(everyone)) < n, _SAME, 30 * _SAME)
    violation, total = outlook.violation(search.mean[everyone]), costs.sum(axis=1)
    beats = explained.all(axis=-1) & (loss > least) & (total < total[:, None])
    beats = np.where(violation == violation[:, None], beats, violation < violation[:, None])
    successor = np.argmin(np.where(beats, total, np.inf), axis=1)
    chosen = np.arange(n)
    while (beaten := beats[chosen].any(axis=1)).any():
        chosen[beaten] = successor[chosen[beaten]]
    pairs = np.arange(n), chosen
    unsure = np.max(gains[pairs] + 2 * error[pairs], axis=1) > _TRADES[-2] * loss[pairs]
    return everyone[chosen], np.sqrt(variance[chosen]), unsure
