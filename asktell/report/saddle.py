"""The figures of a saddle point."""

import numpy as np

from asktell.report import canvas, slices
from asktell.report.canvas import Section
from asktell.report.evidence import Evidence
from asktell.strategies.bsp import BSP


def sides(evidence: Evidence, strategy: BSP) -> Section:
    verbs = ["lowers", "raises"][:: int(evidence.problem.signs[0])]
    players = [
        slices.Player(f"the minimizer {verbs[0]} it", 0, strategy.minimizer),
        slices.Player(f"the maximizer {verbs[1]} it", 0, strategy.maximizer),
    ]
    figure, note = slices.draw(evidence, players)
    text = (
        "Each panel moves one variable and keeps the rest at the answer. At a saddle the star lies "
        "in a valley for the side that lowers the output, and on a crest for the other. The claim "
        "is local: farther away a side may do better."
    )
    return Section("slices", "The minimizer's and the maximizer's slices", text + note, figure)


def merit(evidence: Evidence) -> Section:
    estimates = evidence.estimates
    runs = np.array([estimate.runs for estimate in estimates])
    merits = np.array([estimate.result.merit for estimate in estimates], dtype=float)
    saddles = np.array([estimate.result.is_saddle for estimate in estimates])
    figure, (axes,) = canvas.panels(1, height=2.4)
    if (merits > 0).any():
        merits = np.maximum(merits, merits[merits > 0].min() / 10)
        axes.set_yscale("log")
    axes.plot(runs, merits, color=canvas.GREY, lw=1)
    axes.plot(runs[~saddles], merits[~saddles], "o", mfc="white", label="not sure of a saddle")
    axes.plot(runs[saddles], merits[saddles], "o", color=canvas.BLUE, label="sure of a saddle")
    axes.set(ylabel="merit", xlim=(0, 1.04 * runs[-1]))
    canvas.count_runs(axes)
    canvas.legend(figure)
    text = (
        "The merit is half the squared slope of the model at the estimate, and 0 is drawn at the "
        "bottom. It is tiny at any point where the model is level, so it counts only together "
        "with the check of the curvature that a filled dot stands for."
    )
    return Section("merit", "The merit", text, figure)
