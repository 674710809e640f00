"""The two text files that the Nash-MGDA platform writes."""

from collections.abc import Iterable, Mapping

import numpy as np

from asktell.arrays import Array
from asktell.files.platform import UNUSED, Platform
from asktell.strategies.prioritized import PrioritizedResult


def equilibria(case: Platform, result: PrioritizedResult, costs: Mapping[str, Array]) -> str:
    """nash-equilibria.dat: a line for each point that was run, with its relative `costs`."""
    if not result.territories:
        return ""
    u, v = result.territories["primary"], result.territories["secondary"]
    to_territories = np.linalg.inv(np.transpose([*u, *v]))  # of (34)
    origin, lines = np.array(list(result.path[0].x.values())), []
    for step, point in enumerate(result.path):
        if not step or not point.evaluated:
            continue
        move = np.array(list(point.x.values())) - origin
        steering = point.primary + (result.convexity_fix or 0) / 2 * move @ move  # (17)
        agglomerates = [point.primary, steering, point.secondary, point.secondary_quadratic]
        fields: dict[str, Iterable[float]] = {
            "epsilon": [point.epsilon],
            "x-vector": point.x.values(),
            "functions...f_j:f_j*": [column[step] for column in costs.values()],
            "constraints...c_k": [point.values[name] for name in case.problem.constraints],
            "fa...faplus...fb...fbtilde": agglomerates,
            "ubar": (to_territories @ move)[: len(u)],
            "vbar": (to_territories @ move)[len(u) :],
        }
        words = [f" {label}={_row(values, '25.16E')}" for label, values in fields.items()]
        lines.append(f" step-index={step:12d}{''.join(words)}\n")
    return "".join(lines)


def run_report(case: Platform, result: PrioritizedResult, campaign: str) -> str:
    """meta_nash_mgda_run_report.txt: what was asked, how the game was set up, and how it ended."""
    lines = [
        case.title,
        "",
        f"{'Converged' if result.converged else 'Not converged'}. {result.reason}",
    ]
    lines += [f"{result.evaluations} runs, kept in {campaign}", "", "Test case"]
    for name, values in case.entries.items():
        lines.append(_entry(name, values) + "   (not needed)" * (name in UNUSED))
    lines.append(_entry("tolerance of the path", [case.strategy.tolerance]))
    if result.territories and result.weights and result.x and result.values:
        start, run = result.path[0], [point for point in result.path[1:] if point.evaluated]
        broken = [abs(point.values[name]) for point in run for name in case.problem.constraints]
        lines += ["", "Start", _entry("x", start.x.values())]
        lines += [_entry(name, [value]) for name, value in start.values.items()]
        lines += ["", "Game"]
        for label, values in {
            "alpha, primary": [result.weights[name] for name in result.primary],
            "alpha, secondary": [result.weights[name] for name in result.secondary],
            "convexity fix c": [result.convexity_fix or 0],
            "sigma_B": [result.sigma_b or 0],
            "epsilon_max": [result.epsilon_max or 0],
        }.items():
            lines.append(_entry(label, values))
        for letter, directions in zip("uv", result.territories.values(), strict=True):
            lines += [_entry(f"direction {letter}{i}", d) for i, d in enumerate(directions, 1)]
        lines += ["", "Continuum", _entry("equilibria", [len(run)])]
        lines.append(_entry("last epsilon", [(run or [start])[-1].epsilon]))
        lines.append(_entry("largest |c_k|", [max(broken, default=0)]))
        lines.append(_entry("largest error of x", [max((p.error or 0 for p in run), default=0)]))
        lines += ["", "Knee", _entry("x", result.x.values())]
        lines += [_entry(name, [value]) for name, value in result.values.items()]
    return "\n".join(lines) + "\n"


def _entry(label: str, values: Iterable[float]) -> str:
    return f"  {label:<22}{_row(values, '14.7g')}"


def _row(values: Iterable[float], form: str) -> str:
    return "".join(f" {value:{form}}" for value in values)
