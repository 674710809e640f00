"""The estimate against the runs spent."""

from typing import Any

import numpy as np

from asktell.arrays import Array
from asktell.report import canvas
from asktell.report.canvas import Section
from asktell.report.evidence import Evidence
from asktell.report.replay import Estimate

_MOST_PANELS = 4  # of variables, and of objectives


def section(evidence: Evidence, estimates: list[Estimate], how: str) -> Section:
    problem, space = evidence.problem, evidence.problem.space
    runs = [estimate.runs for estimate in estimates]
    vectors = np.array([evidence.vector(estimate.result.x) for estimate in estimates])
    gaps = np.abs(space.encode(vectors) - evidence.answer)
    moves = gaps.max(axis=0)
    moved = np.sort(np.argsort(-moves, kind="stable")[:_MOST_PANELS])
    moved = moved[moves[moved] >= 1e-3 * moves.max()]
    names = list(problem.objectives)[:_MOST_PANELS]
    figure, (first, *axes) = canvas.panels(1 + len(moved) + len(names), height=2.2)
    _distance(first, runs, gaps.max(axis=1), getattr(evidence.strategy, "tolerance", None))
    for each, j in zip(axes, moved, strict=False):
        each.plot(runs, vectors[:, j], ".-")
        canvas.name_variable(each, "y", problem, j)
    for each, name in zip(axes[len(moved) :], names, strict=True):
        each.plot(runs, [e.result.values[name] for e in estimates], ".-", color=canvas.GREEN)
        each.set_ylabel(canvas.label(name))
    for each in figure.axes:
        each.set_xlim(0, 1.04 * runs[-1])
        canvas.count_runs(each)
    text = f"{how} An estimate that has stopped moving is a good sign, and no proof."
    text += canvas.some_of(len(moved), space.dim, "variables, those that moved most")
    text += canvas.some_of(len(names), len(problem.objectives), "objectives")
    return Section("estimate", "The estimate against runs spent", text, figure)


def _distance(axes: Any, runs: list[int], distances: Array, tolerance: Any) -> None:
    known = isinstance(tolerance, float) and 0 < tolerance < 1
    floor = (tolerance if known else 0.01) / 10
    axes.plot(runs, distances, ".-", color=canvas.INK, clip_on=False)
    axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(floor)), linscale=0.5)
    axes.set_ylim(0, max(2 * distances.max(), 30 * floor))
    axes.set_ylabel("distance to the answer\n(fraction of a range)")
    if known:
        axes.axhline(tolerance, color=canvas.RED, ls="--", lw=1)
        where = {"xycoords": ("axes fraction", "data"), "va": "top"}
        axes.annotate("tolerance", (0.02, 0.85 * tolerance), color=canvas.RED, **where)
