"""Figures of a prioritized Nash path: its variables, costs and constraints against epsilon."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from asktell.arrays import Array
from asktell.problem import Problem
from asktell.strategies.prioritized import PrioritizedResult

_MOST_LINES = 10  # as many as there are colours
_MOST_MARKERS = 60


def variables_figure(problem: Problem, result: PrioritizedResult) -> Figure:
    """As fractions of their ranges if they all have one, else in their own units."""
    space = problem.space
    x = np.array([space.to_vector(point.x) for point in result.path]).reshape(-1, space.dim)
    bounded = np.isfinite(space.upper - space.lower).all()
    moves = np.abs(space.encode(x) - space.encode(x[:1])).max(axis=0, initial=0)
    shown = np.sort(np.argsort(-moves, kind="stable")[:_MOST_LINES])
    title = "Variables" if len(shown) == space.dim else f"The {len(shown)} variables that move most"
    figure, axes = _blank(result, title, "fraction of the range" if bounded else "value")
    for j in shown:
        _draw(axes, result, (space.encode(x) if bounded else x)[:, j], space.names[j])
    return _with_legend(figure, axes)


def costs_figure(problem: Problem, result: PrioritizedResult) -> Figure:
    """Each cost relative to the start, with both agglomerates and the predicted first slope."""
    figure, axes = _blank(result, "Costs", "relative to the start (lower is better)")
    for name, costs in relative_costs(problem, result).items():
        rank = "primary" if name in result.primary else "secondary"
        _draw(axes, result, costs, f"{name} ({rank})")
    for rank, colour in (("primary", "black"), ("secondary", "dimgray")):
        if len(getattr(result, rank)) > 1:
            values = [getattr(point, rank) for point in result.path]
            _draw(axes, result, values, f"{rank} agglomerate", color=colour, linewidth=2.5)
    if result.sigma_b:
        axes.set_ylim(axes.get_ylim())
        reach = np.array([0, result.path[-1].epsilon])
        axes.plot(reach, 1 - result.sigma_b * reach, "-.", color="gray", label="slope -sigma_B")
    return _with_legend(figure, axes)


def constraints_figure(problem: Problem, result: PrioritizedResult) -> Figure:
    """How far each constraint is beyond its nearest limit: 0 on it, below 0 with room to spare."""
    figure, axes = _blank(result, "Constraints", "value beyond the limit")
    for name, limit in problem.constraints.items():
        values = np.array([point.values[name] for point in result.path])
        sides = [(1, limit.equals), (1, limit.max), (-1, limit.min)]
        beyond = [sign * (values - level) for sign, level in sides if level is not None]
        _draw(axes, result, np.max(beyond, axis=0), name)
    if not problem.constraints:
        axes.text(
            0.5, 0.5, "The problem has no constraints.", ha="center", transform=axes.transAxes
        )
    return _with_legend(figure, axes)


def relative_costs(problem: Problem, result: PrioritizedResult) -> Mapping[str, Array]:
    """Along the path: f / f at the start for a positive cost, and to the same effect for others."""
    costs = {}
    for name, scale in (result.scales or {}).items():
        values = np.array([point.values[name] for point in result.path])
        costs[name] = 1 + problem.signs[problem.outputs.index(name)] * (values - values[0]) / scale
    return costs


def _blank(result: PrioritizedResult, title: str, measure: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel="epsilon", ylabel=measure)
    axes.grid(alpha=0.3)
    for point in result.path:
        if result.x and all(np.array_equal(point.x[name], result.x[name]) for name in result.x):
            axes.axvline(point.epsilon, color="silver", linewidth=3, label="the result's x")
            break
    return figure, axes


def _draw(
    axes: Axes, result: PrioritizedResult, values: Array | Sequence[float], label: str, **style: Any
) -> None:
    """Solid as far as the path was run, and dotted where it is predicted."""
    epsilons = [point.epsilon for point in result.path]
    run = sum(point.evaluated for point in result.path)
    marker = "." if run <= _MOST_MARKERS else ""
    (line,) = axes.plot(epsilons[:run], values[:run], marker=marker, **style)
    line.set_label(f" {label}" if label.startswith("_") else label)  # a legend hides "_name"
    if run < len(epsilons):
        axes.plot(epsilons[run - 1 :], values[run - 1 :], ":", color=line.get_color())


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    if axes.get_legend_handles_labels()[0]:
        for text in figure.legend(loc="outside right upper", frameon=False).get_texts():
            text.set_parse_math(False)  # names are the user's, and may hold dollar signs
    return figure
