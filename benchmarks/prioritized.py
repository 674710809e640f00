"""Runs and accuracy of PrioritizedNash and MGDA, with default options unless a case says so.

python benchmarks/prioritized.py [--quick] [case ...]

An error is the largest over a path and over the variables, as a fraction of each range.
"""

import harness  # isort: skip

import math
import runpy
from functools import partial
from pathlib import Path

import numpy as np

from asktell import MGDA, Campaign, Constraint, PrioritizedNash, Problem, Real
from asktell.files.study import Study
from asktell.testbeds import fonseca_fleming, sandwich_panel, tc4
from asktell.testbeds.prioritized import Bowls, TurnedTC4, distance_to_equilibrium

AIRCRAFT = Path(__file__).parents[1] / "examples" / "aircraft"


def seeds(count):
    return range(1000, 1000 + (2 if harness.QUICK else count))


def solve(problem, strategy, simulate, seed):
    campaign = Campaign(problem, strategy, budget=2000, seed=seed)
    while trials := campaign.ask(1000):
        for trial in trials:
            campaign.tell(trial, simulate(trial.x))
    return campaign.result()


def summary(rows):
    """Least, median and greatest of each figure, and how often each flag was true."""
    figures = {"seeds": len(rows)}
    for name in rows[0]:
        column = [row[name] for row in rows]
        spread = [min(column), float(np.median(column)), max(column)]
        figures[name] = sum(column) if isinstance(column[0], bool) else spread
    return figures


def tc4_case(*, turned=True, digits=17, noise=0.0):
    rows = []
    for seed in seeds(20):
        case = TurnedTC4(seed if turned else None, noisy=noise > 0)
        rng = np.random.default_rng([seed, 1])

        def simulate(x, case=case, rng=rng):
            values = list(case.simulate(x).values()) + rng.normal(0, noise, 4)
            return [float(f"{value:.{digits}g}") for value in values]

        strategy = PrioritizedNash(tc4.PRIMARY, tc4.SECONDARY, start=case.start)
        result = solve(case.problem, strategy, simulate, seed)
        rows.append(
            {
                "runs": result.evaluations,
                "converged": result.converged,
                "error": case.error(result),
                "sigma_b": result.sigma_b,
                "alpha_2": result.weights["f2"],
                "epsilon_max": result.epsilon_max,
            }
        )
    return summary(rows)


def traced(problem, simulate, strategy, seed, every=2):
    """The theory's predictions at the start of a path, and its distance from the true one."""
    result = solve(problem, strategy, simulate, seed)
    _, first, second, *_ = result.path
    excess = [
        abs(y - c.equals) if c.equals is not None else max(y - c.max, 0)
        for name, c in problem.constraints.items()
        for y in (point.values[name] for point in result.path)
    ]
    checked = result.path[:0:-every]
    return {
        "runs": result.evaluations,
        "converged": result.converged,
        "error": max(distance_to_equilibrium(problem, simulate, result, p) for p in checked),
        "primary_order": math.log(
            (second.primary - 1) / (first.primary - 1), second.epsilon / first.epsilon
        ),
        "slope_over_sigma_b": (1 - first.secondary) / first.epsilon / result.sigma_b,
        "constraint_excess": max(excess),
        "reach_over_epsilon_max": result.path[-1].epsilon / result.epsilon_max,
    }


def report_case(testbed, problem, simulate, start, **options):
    strategy = PrioritizedNash(testbed.PRIMARY, testbed.SECONDARY, start=start, **options)
    return summary([traced(problem, simulate, strategy, seed) for seed in seeds(10)])


def bowls(given):
    rows = []
    for seed in seeds(10):
        case = Bowls(16, seed)
        strategy = PrioritizedNash(
            case.primary, case.secondary, start=case.start if given else None
        )
        rows.append(traced(case.problem, case.simulate, strategy, seed, every=6))
    return summary(rows)


def aircraft(form):
    study = Study.read(AIRCRAFT / "aircraft.toml")
    problem, space, start = study.problem, study.problem.space, None
    simulate = model = runpy.run_path(str(AIRCRAFT / "model.py"))["simulate"]
    if form != "no start":
        start = solve(problem, study.strategy, model, 0).path[0].x
    if form == "angles":  # the report's 15 angles and one slack variable
        variables = {"x": Real(-math.inf, math.inf, size=16)}
        problem = Problem(variables, problem.objectives, constraints={"c": Constraint(equals=0)})
        start = {"x": [*np.arcsin(2 * space.encode(space.to_vector(start)) - 1), 0]}

        def simulate(x):
            values = model(study.problem.point((1 + np.sin(x["x"][:15])) / 2))
            return values | {"c": values["takeoff_distance"] / 1828 - 1 + x["x"][15] ** 2}

    strategy = PrioritizedNash(study.strategy.primary, study.strategy.secondary, start=start)
    return summary([traced(problem, simulate, strategy, seed, every=7) for seed in seeds(4)])


def mgda():
    """Fonseca-Fleming from random starts in its box, most of which lie on its plateau."""
    problem, rows = Problem({"x1": (-4, 4), "x2": (-4, 4)}, ["f1", "f2"]), []
    for seed in seeds(30):
        start = problem.point(np.random.default_rng(seed).random(2))
        result = solve(problem, MGDA(start=start), lambda x: fonseca_fleming.classical(**x), seed)
        x = np.array(list(result.x.values()))
        error = np.abs(x - np.clip(x.mean(), -math.sqrt(0.5), math.sqrt(0.5))).max() / 8
        rows.append({"runs": result.evaluations, "converged": result.converged, "error": error})
    return summary(rows)


def steps(dim):
    """Processor seconds of every ask of a whole campaign, which takes a stencil at a time."""
    case, figures = Bowls(dim, 1000), {}
    path = PrioritizedNash(case.primary, case.secondary, start=case.start)
    for strategy in (path, MGDA(case.primary)):
        campaign, seconds = Campaign(case.problem, strategy, budget=10_000, seed=1000), []
        while not seconds or campaign.pending:
            for trial in campaign.pending:
                campaign.tell(trial, case.simulate(trial.x))
            seconds.append(harness.cpu_seconds(partial(campaign.ask, 10_000)))
        result = campaign.result()
        figures[strategy.kind] = {
            "runs": result.evaluations,
            "converged": result.converged,
            "steps": len(seconds),
            "median": np.median(seconds),
            "slowest": max(seconds),
        }
    return figures


panel = sandwich_panel
CASES = {
    "tc4": lambda: tc4_case(turned=False),
    "tc4-turned": tc4_case,
    "tc4-6-digits": lambda: tc4_case(digits=6),
    "tc4-noise": lambda: tc4_case(noise=1e-4),
    "fonseca-fleming": lambda: report_case(
        fonseca_fleming, fonseca_fleming.problem(), fonseca_fleming.simulate, fonseca_fleming.START
    ),
    "panel": lambda: report_case(panel, panel.problem(), panel.simulate, panel.START),
    "panel-plain": lambda: report_case(
        panel, panel.plain_problem(), panel.plain_simulate, panel.PLAIN_START
    ),
    "panel-published": lambda: report_case(
        panel, panel.problem(), panel.simulate, panel.START, published=True, secondary_dim=2
    ),
    "bowls-16": lambda: bowls(True),
    "bowls-16-no-start": lambda: bowls(False),
    "aircraft": lambda: aircraft("bounds"),
    "aircraft-angles": lambda: aircraft("angles"),
    "aircraft-no-start": lambda: aircraft("no start"),
    "mgda": mgda,
    "step-16": lambda: steps(16),
    "step-64": lambda: steps(64),
}

if __name__ == "__main__":
    for name, case in CASES.items():
        if harness.chosen(name, quick=["tc4-turned", "panel", "mgda", "step-16"]):
            harness.save("prioritized", name, case())
