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
from scipy.optimize import minimize

from asktell import MGDA, Campaign, Constraint, PrioritizedNash, Problem, Real
from asktell.files.study import Study
from asktell.testbeds import fonseca_fleming, sandwich_panel, tc4
from asktell.testbeds.designs import DESIGNS
from asktell.testbeds.prioritized import Bowls, TurnedTC4, distance_to_equilibrium

AIRCRAFT = Path(__file__).parents[1] / "examples" / "aircraft"


def seeds(count):
    return range(2000, 2000 + (2 if harness.QUICK else count))


def in_rounds(problem, strategy, simulate, seed, workers=1, budget=2000):
    """The result, and the number of rounds in which all workers ran together."""
    campaign, rounds = Campaign(problem, strategy, budget=budget, seed=seed), 0
    while trials := campaign.ask(workers):
        rounds += 1
        for trial in trials:
            campaign.tell(trial, simulate(trial.x))
    return campaign.result(), rounds


def solve(*arguments, **options):
    return in_rounds(*arguments, **options)[0]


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
    equilibria = [p for p in result.path if p.epsilon <= (result.released_at or 1)]
    checked = equilibria[:0:-every]
    return {
        "runs": result.evaluations,
        "converged": result.converged,
        "error": max(distance_to_equilibrium(problem, simulate, result, p) for p in checked),
        "primary_order": math.log(
            (second.primary - 1) / (first.primary - 1), second.epsilon / first.epsilon
        ),
        "slope_over_sigma_b": (1 - first.secondary) / first.epsilon / result.sigma_b,
        "constraint_excess": max(excess),
        "reach_over_epsilon_max": equilibria[-1].epsilon / result.epsilon_max,
        "gain": 1 - min(point.secondary for point in result.path),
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


def aircraft(form, count=4, **options):
    study = Study.read(AIRCRAFT / "aircraft.toml")
    problem, space, start = study.problem, study.problem.space, None
    simulate = model = runpy.run_path(str(AIRCRAFT / "model.py"))["simulate"]
    groups = study.strategy.primary, study.strategy.secondary
    if form != "no start":
        first = PrioritizedNash(*groups, published=True, max_loss=1e-9)
        start = solve(problem, first, model, 0).path[0].x
    if form == "angles":  # the report's 15 angles and one slack variable
        variables = {"x": Real(-math.inf, math.inf, size=16)}
        problem = Problem(variables, problem.objectives, constraints={"c": Constraint(equals=0)})
        start = {"x": [*np.arcsin(2 * space.encode(space.to_vector(start)) - 1), 0]}

        def simulate(x):
            values = model(study.problem.point((1 + np.sin(x["x"][:15])) / 2))
            return values | {"c": values["takeoff_distance"] / 1828 - 1 + x["x"][15] ** 2}

    strategy = PrioritizedNash(*groups, start=start, **options)
    return summary([traced(problem, simulate, strategy, seed, every=7) for seed in seeds(count)])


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


def moving_bound(design, start, points=21):
    """The epsilon-constraint method with SLSQP. It returns the points and all distinct calls.

    It finds the same two ends as the path, and then lowers the bounds on the secondary costs in
    equal steps, each from the last solution. It is given the front's true extent as its scale.
    """
    calls, bounds = {}, [(0, 1)] * len(start)

    def at(x):
        if x.tobytes() not in calls:
            costs, slacks = design.evaluate(x)
            calls[x.tobytes()] = (costs - design.utopia) / (design.nadir - design.utopia), slacks
        return calls[x.tobytes()]

    def lowest(cost, z, slack, bounds=bounds):
        limits = [lambda z: at(z[: len(start)])[1], slack]
        limits = [{"type": "ineq", "fun": limit} for limit in limits]
        return minimize(cost, z, method="SLSQP", bounds=bounds, constraints=limits).x

    path = [lowest(lambda x: at(x)[0][0], start, lambda x: 1.0)]
    first = at(path[0])[0][1:]
    end = lowest(
        lambda z: z[-1],
        np.append(path[0], 0),
        lambda z: first + z[-1] - at(z[:-1])[0][1:],
        [*bounds, (None, None)],
    )
    last = at(end[:-1])[0][1:]
    for share in np.linspace(0, 1, points)[1:] if end[-1] < -1e-4 else []:
        most = first + share * (last - first)
        path.append(lowest(lambda x: at(x)[0][0], path[-1], lambda x, m=most: m - at(x)[0][1:]))
    return [design.problem().point(x) for x in path], len(calls)


def path_figures(design, points, prefix=""):
    feasible = [x for x in points if design.is_feasible(x, 1e-6)]
    gaps = np.array([design.gap(x) for x in feasible])
    return {
        f"{prefix}points": len(points),
        f"{prefix}good_points": int(np.sum(gaps <= 0.005)),
        f"{prefix}gap": gaps.max(initial=0),
    }


def design_case(name):
    """The first cost is primary. The first seed has no start, and the others a random one."""
    design, rows = DESIGNS[name].relaxed(), []
    problem, (primary, *secondary) = design.problem(), design.objectives
    for seed in seeds(4):
        unit = np.random.default_rng(seed).random(problem.space.dim) if rows else None
        start = problem.point(unit) if rows else None
        strategy = PrioritizedNash([primary], secondary, start=start)
        result = solve(problem, strategy, design.simulate, seed, budget=600)
        points = list({point.secondary: point.x for point in result.path}.values())
        peer, calls = moving_bound(design, unit if rows else np.full(problem.space.dim, 0.5))
        figures = path_figures(design, points) | path_figures(design, peer, "slsqp_")
        rows.append(
            {"runs": result.evaluations, "converged": result.converged, "slsqp_runs": calls}
            | {"all_good": figures["good_points"] == len(points)}
            | figures
        )
    # A design without a trade is solved by its one good point, and any other needs ten.
    needed = {
        f"{who}runs needed": [
            row[f"{who}runs"] if row[f"{who}good_points"] >= min(10, row["slsqp_points"]) else None
            for row in rows
        ]
        for who in ("", "slsqp_")
    }
    return summary(rows) | needed


def mgda_designs():
    """The gain is the most by which SLSQP then lowers one cost and raises none, over the extent."""
    rows = []
    for design in (design.relaxed() for design in DESIGNS.values()):
        problem, extent = design.problem(), design.nadir - design.utopia
        for seed in seeds(3):
            start = problem.point(np.random.default_rng(seed).random(problem.space.dim))
            result = solve(problem, MGDA(start=start), design.simulate, seed, budget=600)
            x = problem.space.encode(problem.space.to_vector(result.x))
            here = design.evaluate(x)[0]

            def slacks(z, design=design, here=here, extent=extent):
                costs, room = design.evaluate(z)
                return np.append((here - costs) / extent, room)

            better = minimize(
                lambda z, slacks=slacks, here=here: -slacks(z)[: len(here)].sum(),
                x,
                bounds=[(0, 1)] * len(x),
                constraints={"type": "ineq", "fun": slacks},
            ).x
            gain = slacks(better)[: len(here)].max() * (slacks(better).min() > -1e-6)
            rows.append({"runs": result.evaluations, "converged": result.converged, "gain": gain})
    return summary(rows)


def workers():
    """Rounds with 1 worker and with 16, and the runs that the 16 make."""
    ff, bowl, figures = fonseca_fleming, Bowls(8, 2000), {}
    cases = {
        "TC4": (tc4.problem(), tc4.simulate, tc4.PRIMARY, tc4.SECONDARY, tc4.START),
        "Fonseca-Fleming": (ff.problem(), ff.simulate, ff.PRIMARY, ff.SECONDARY, ff.START),
        "Random, 8 variables": (bowl.problem, bowl.simulate, bowl.primary, bowl.secondary, None),
    }
    for name in ("two_bar_truss", "welded_beam", "speed_reducer", "rocket_injector"):
        design = DESIGNS[name].relaxed()
        groups = design.objectives[:1], design.objectives[1:]
        cases[name.replace("_", " ").capitalize()] = (
            design.problem(),
            design.simulate,
            *groups,
            None,
        )
    for name, (problem, simulate, primary, secondary, start) in cases.items():
        figures[name] = {}
        for strategy in (PrioritizedNash(primary, secondary, start=start), MGDA(primary)):
            (_, alone), (result, shared) = (
                in_rounds(problem, strategy, simulate, 2000, count, budget=600) for count in (1, 16)
            )
            figures[name][strategy.kind] = {
                "rounds": [alone, shared],
                "runs": result.evaluations,
                "converged": result.converged,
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
    "aircraft": lambda: aircraft("bounds", secondary_dim=3),
    "aircraft-released": lambda: aircraft("bounds", count=2),
    "aircraft-angles": lambda: aircraft("angles"),
    "aircraft-no-start": lambda: aircraft("no start", secondary_dim=3),
    "mgda": mgda,
    **{f"design-{name}": partial(design_case, name) for name in DESIGNS},
    "mgda-designs": mgda_designs,
    "workers": workers,
}

if __name__ == "__main__":
    for name, case in CASES.items():
        if harness.chosen(name, quick=["tc4-turned", "panel", "mgda"]):
            harness.save("prioritized", name, case())
