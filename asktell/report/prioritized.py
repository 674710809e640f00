"""Variables, costs and constraints along a prioritized path, or along MGDA's descent."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from asktell.problem.outputs import describe_constraint
from asktell.report import canvas, path
from asktell.report.canvas import Section
from asktell.report.evidence import Evidence

_MOST_PANELS = 9
_ON_THE_PATH: dict[str, tuple[Callable[..., Figure], str]] = {
    "variables": (
        path.variables_figure,
        "Epsilon is the weight that the secondary costs get: at 0 the design is optimal for the "
        "primary costs. A dot is a run, and a dotted line is a prediction.",
    ),
    "costs": (
        path.costs_figure,
        "The secondary costs should fall at once, while the primary ones start level.",
    ),
    "constraints": (path.constraints_figure, "A constraint is met at 0, or below it."),
}


def along_path(evidence: Evidence, what: str) -> Section:
    draw, text = _ON_THE_PATH[what]
    figure = draw(evidence.problem, evidence.result)
    figure.set_size_inches(canvas.WIDTH, 3.4)
    for legend in figure.legends:
        for entry in legend.get_texts():
            entry.set(text=canvas.label(entry.get_text(), 34), parse_math=True)
    return Section(what, f"{what.capitalize()} along the path", text, figure)


def along_descent(evidence: Evidence, points: Sequence[Any], what: str) -> Section:
    """`points` each have `x` and `values`."""
    problem = evidence.problem
    if what == "variables":
        names, table = problem.space.names, np.array([evidence.vector(p.x) for p in points])
        order = np.argsort(-np.ptp(problem.space.encode(table), axis=0), kind="stable")
    else:
        names = list(problem.objectives if what == "costs" else problem.constraints)
        table = np.array([[point.values[name] for name in names] for point in points])
        order = np.arange(len(names))
    shown = np.sort(order[:_MOST_PANELS])
    figure, axes = canvas.panels(len(shown), height=2)
    for each, k in zip(axes, shown, strict=True):
        each.plot(table[:, k], ".-")
        each.plot(len(table) - 1, table[-1, k], **canvas.ANSWER)
        each.set(xlabel="step", ylabel=canvas.label(names[k]))
        each.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        if what == "constraints":
            for limit in describe_constraint(problem.constraints[names[k]]).values():
                each.axhline(limit, color=canvas.RED, ls="--", lw=1)
    text = {
        "variables": "The designs that MGDA moved through, from its start to the star.",
        "costs": "Once the constraints are met, no step should make a cost worse.",
        "constraints": "A dashed line is a constraint's limit.",
    }[what]
    text += canvas.some_of(len(shown), len(names), what)
    return Section(what, f"{what.capitalize()} along the path", text, figure)
