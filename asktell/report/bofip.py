"""The figures of a search by many players for one best value."""

from dataclasses import replace

import numpy as np

from asktell.arrays import Array, Indices
from asktell.report import canvas
from asktell.report.canvas import Section
from asktell.report.evidence import Evidence
from asktell.report.replay import Estimate, evenly

_MOST_PLAYERS = 20  # that get a bar
_MOST_RECORDS, _MOST_NUMBERS = 20_000, 200_000_000  # whose points are read


def records(evidence: Evidence) -> Indices:
    """The points that were better than all before them."""
    history = evidence.history
    best = np.minimum.accumulate(np.where(history.observed, history.y[:, 0], np.inf))
    return np.flatnonzero(best < np.concatenate([[np.inf], best[:-1]]))


def estimates(evidence: Evidence) -> list[Estimate]:
    """The best run at each time, which needs no step to be made again."""
    problem, history = evidence.problem, evidence.history
    earlier = [
        Estimate(
            int(evidence.spent[i]),
            replace(
                evidence.result,
                x=problem.point(history.point(i)),
                values=problem.values(history.y[i]),
            ),
        )
        for i in evenly(records(evidence), 40)
    ]
    return [*earlier, Estimate(int(evidence.spent[-1]), evidence.result)]


def best_value(evidence: Evidence) -> Section:
    problem, history = evidence.problem, evidence.history
    values, best = problem.signs[0] * history.y[:, 0], evenly(records(evidence), 2000)
    others = evenly(np.flatnonzero(history.observed), canvas.MANY)
    figure, (axes,) = canvas.panels(1, height=3)
    axes.plot(evidence.spent[others], values[others], ".", ms=3, color=canvas.GREY, label="runs")
    steps = evidence.spent[[*best, -1]], values[[*best, best[-1]]]
    axes.step(*steps, where="post", lw=2, label="best so far")
    axes.plot(steps[0][-1], evidence.result.values[problem.outputs[0]], **canvas.ANSWER)
    low, high = np.sort(values[best[[0, -1]]])
    if np.all(values[others] > 0) and high > 30 * low > 0:
        axes.set_yscale("log")
    elif high > low:  # one wild run must not flatten the curve
        axes.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))
    axes.set_ylabel(canvas.label(problem.outputs[0]))
    canvas.count_runs(axes)
    canvas.legend(figure)
    text = f"The best value went from {values[best[0]]:.6g} to {values[best[-1]]:.6g}."
    if evidence.situation.noisy:
        text += " Under noise the best single run is partly luck, so go by the star."
    return Section("best", "The best value", text, figure)


def gains(evidence: Evidence) -> Array:
    """(players,) each fall of the best cost, shared by how far each player's variables moved."""
    space, history = evidence.problem.space, evidence.history
    groups = evidence.result.groups
    owners = np.zeros(space.dim, dtype=int)
    for k, group in enumerate(groups):
        owners[space.indices(group)] = k
    best = evenly(records(evidence), min(_MOST_RECORDS, _MOST_NUMBERS // space.dim))
    shares, before = np.zeros(len(groups)), history.point(best[0])
    for point, gain in zip(best[1:], -np.diff(history.y[best, 0]), strict=True):
        after = history.point(point)
        moved = np.flatnonzero(after != before)
        moves = np.abs(after[moved] - before[moved])
        np.add.at(shares, owners[moved], gain * moves / moves.sum())
        before = after
    return shares


def gain_by_player(evidence: Evidence) -> Section:
    groups, shares = evidence.result.groups, gains(evidence)
    order = np.argsort(-shares, kind="stable")
    top = order[:_MOST_PLAYERS]
    figure, axes = canvas.panels(1 + (len(order) > len(top)), height=1.2 + 0.19 * len(top))
    names = [_name(groups[k]) for k in top]
    axes[0].barh(range(len(top)), shares[top], 0.7)
    axes[0].set_yticks(range(len(top)), names)
    axes[0].set(xlabel=f"gain in {canvas.label(evidence.problem.outputs[0])}", xlim=(0, None))
    axes[0].set_ylim(len(top) - 0.4, -0.6)
    axes[0].grid(False, axis="y")
    for each in axes[1:]:
        each.plot(np.cumsum([0, *shares[order]]) / (shares.sum() or 1), lw=2)
        each.set(xlabel="players, the largest gain first", ylabel="share of the whole gain")
    text = (
        "Each improvement of the best value is credited to the players whose variables changed, "
        "in proportion to how far those moved. Players are as they are grouped now."
    )
    text += canvas.some_of(len(top), len(order), "players as bars")
    return Section("gains", "The gain by player", text, figure)


def _name(group: list[str]) -> str:
    return canvas.label(group[0], 20) + (f" and {len(group) - 1:,} more" if group[1:] else "")
