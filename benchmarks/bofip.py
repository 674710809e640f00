"""BOFiP beside CMA-ES, BOBYQA, L-BFGS-B, SLSQP and the paper, at equal numbers of runs.

Cases: d20, coupled, constrained, d100, d1000, d20-long, d100-long, workers20, workers100, noise,
network500, published20, published100. With --ours, the peers' kept figures are not measured again.
Seeds count from 0, and the defaults were chosen on seeds from 100.
"""

import harness  # isort: skip

import json
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import cma
import nlopt
import numpy as np
from cma import bbobbenchmarks
from scipy.optimize import minimize

from asktell import BOFiP, Campaign, Problem
from asktell.arrays import Array
from asktell.strategies import History, Situation
from asktell.testbeds import many_variables
from asktell.testbeds.many_variables import Testbed

sys.path.append(str(Path(__file__).parents[1] / "examples" / "network_weights"))
from network import HIDDEN, Network

#: The paper's mean gaps by dimension, after a fixed time on a clock and not a number of runs.
PAPER = {
    "branin": {20: 0.0, 100: 1.42, 1000: 4.78},
    "hartmann": {20: 0.66, 100: 1.16, 1000: 1.50},
    "ackley": {20: 15.04, 100: 19.41, 1000: 20.21},
}
FUNCTIONS = [*PAPER, "rosenbrock", "rotated_blocks", "full_rotation"]

warnings.filterwarnings("ignore", module="cma")  # hundreds, of long steps, in the diagonal runs


def seeds(count: int) -> range:
    return range(harness.seed_count(count))


def solve(
    problem: Problem,
    simulate: Callable[[Array], Any],
    runs: int,
    seed: int,
    workers: int = 1,
    together: bool = False,
    **options: Any,
) -> tuple[Any, Array]:
    """Return the result and the best objective after each run, as a campaign without a store would.

    Runs end `together`, or else at random times, and are then replaced at once.
    """
    strategy, state, rng = BOFiP(**options), {}, np.random.default_rng(seed)
    x = np.empty((runs + 999, problem.space.dim))
    y, unknown = np.full((2, len(x), len(problem.outputs)), np.nan)
    count, values, out, now = np.zeros(len(x)), [], {}, 0.0
    pending, size, steps = np.ones(len(x), dtype=bool), 0, 0

    def situation(wanted: int) -> Situation:
        columns = {"y": y, "variance": unknown, "spread": unknown, "count": count}
        columns = {name: column[:size] for name, column in (columns | {"pending": pending}).items()}
        return Situation(
            problem=problem,
            state=state,
            history=History(**columns, rows=lambda start, stop: x[start:stop]),
            rng=np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, steps))),
            wanted=wanted,
            remaining=runs - size,
            noisy=problem.noisy,
        )

    while True:
        issued = len(values) + len(out)
        goal = issued if together and out else min(len(values) + workers, runs)
        if goal > size and len((step := strategy.step(situation(goal - size))).points):
            state.update(step.state)
            for key in [key for key, value in step.state.items() if value is None]:
                del state[key]
            x[size : size + len(step.points)] = problem.space.snap(step.points)
            size, steps = size + len(step.points), steps + 1
        out |= {now + rng.uniform(0.5, 1.5): i for i in range(issued, min(goal, size))}
        if not out:
            best = np.pad(np.minimum.accumulate(values), (0, runs - len(values)), "edge")
            return strategy.result(situation(1)), best
        i = out.pop(now := min(out))
        y[i], count[i], pending[i] = simulate(problem.space.decode(x[i])), 1, False
        values.append(y[i, 0])


def bofip(bed: Testbed, runs: int, seed: int, **options: Any) -> float:
    return solve(bed.problem, bed.gap, runs, seed, **options)[1][-1]


def peer(path: list[str], measure: Callable[[], list[float]]) -> dict[str, float]:
    """Measure a peer, or with --ours take its figure from that place in the kept results."""
    with suppress(KeyError):
        kept = json.loads((Path(__file__).parent / "results" / "bofip.json").read_text())
        for key in path:
            kept = kept[key]
        if "--ours" in sys.argv:
            return kept
    return spread(measure())


def best_gaps(method: str, bed: Testbed, runs: int, seed: int) -> Array:
    """Return the least gap after each run. The peers start at the center, with their defaults."""
    if method == "bofip":
        return solve(bed.problem, bed.gap, runs, seed)[1]
    dim, values = len(bed.minimum), []

    def gap(x: Array, _: Any = None) -> float:
        values.append(bed.gap(x))
        return values[-1]

    if method == "cma":
        pycma(bed, runs, seed, gap)
    elif method == "lbfgsb":
        bounds, limits = [(-bed.bound, bed.bound)] * dim, {"maxfun": runs, "ftol": 0, "gtol": 0}
        minimize(gap, np.zeros(dim), method="L-BFGS-B", bounds=bounds, options=limits)
    else:
        search = nlopt.opt(nlopt.LN_BOBYQA, dim)
        search.set_lower_bounds(-bed.bound)
        search.set_upper_bounds(bed.bound)
        search.set_min_objective(gap)
        search.set_maxeval(runs)
        with suppress(nlopt.RoundoffLimited):
            search.optimize(np.zeros(dim))
    return np.minimum.accumulate(values[:runs])


def pycma(
    bed: Testbed, runs: int, seed: int, objective: Callable[[Array], float] | None = None
) -> tuple[float, Array]:
    """Return the least value and the final mean, from the center and a quarter of the range."""
    dim, values = len(bed.minimum), []
    options = {"bounds": [-bed.bound, bed.bound], "seed": seed + 1, "verbose": -9}
    search = cma.CMAEvolutionStrategy(
        np.zeros(dim), bed.bound / 2, options | {"CMA_diagonal": dim >= 1000}
    )
    while len(values) < runs:
        points = search.ask()
        values += map(objective or bed.gap, points)
        search.tell(points, values[-len(points) :])
    return min(values[:runs]), search.result.xfavorite


def spread(values: list[float]) -> dict[str, float]:
    return {"median": np.median(values), "min": min(values), "max": max(values)}


def beds(name: str, dim: int, count: int) -> list[tuple[Testbed, int]]:
    return [(getattr(many_variables, name)(dim, seed), seed) for seed in seeds(count)]


def is_false(claim: Array, bed: Testbed) -> bool:
    """Return whether scipy, started at a claimed optimum, moves further than the tolerance."""
    bounds = [(-bed.bound, bed.bound)] * len(claim)
    end = minimize(bed.gap, claim, jac="3-point", bounds=bounds, tol=1e-15, options={"maxiter": 30})
    return bool(np.abs(end.x - claim).max() > BOFiP.tolerance * 2 * bed.bound)


def gaps(case: str, dim: int, per_variable: int, count: int) -> dict[str, Any]:
    figures, runs = {}, per_variable * dim
    for name in FUNCTIONS:
        cases = beds(name, dim, count)
        ends = [(solve(bed.problem, bed.gap, runs, seed)[0], bed) for bed, seed in cases]
        claims = [is_false(result.x["x"], bed) for result, bed in ends if result.converged]
        ours = spread([result.values["gap"] for result, _ in ends])
        theirs = peer([case, name, "cma"], lambda c=cases: [pycma(b, runs, s)[0] for b, s in c])
        figures[name] = {
            "bofip": ours,
            "cma": theirs,
            "ratio": ours["median"] / theirs["median"],
            "claims": len(claims),
            "false claims": sum(claims),
        }
    return figures


def bbob(number: int, dim: int, seed: int) -> Testbed:
    function, least = bbobbenchmarks.instantiate(number, iinstance=seed + 1)
    return Testbed(5, np.zeros(dim), lambda x: float(function(x) - least))


COUPLED = {
    **{f"BBOB f{number}, 40": partial(bbob, number, 40) for number in (2, 3, 8, 10, 15)},
    "Heated rod, 50": partial(many_variables.heated_rod, 50),
    "Path, 60": partial(many_variables.path, 60),
    "Control, 100": partial(many_variables.control, 100),
}


def coupled() -> dict[str, Any]:
    figures = {}
    for name, make in COUPLED.items():
        cases = [(bed := make(seed), 20 * len(bed.minimum), seed) for seed in seeds(5)]
        goals = [1e-3 * bed.gap(np.zeros(len(bed.minimum))) for bed, _, _ in cases]
        figures[name] = {"variables": len(bed.minimum)}
        for method in ("bofip", "bobyqa", "lbfgsb", "cma"):
            curves = [best_gaps(method, *case) for case in cases]
            needed = [harness.settled(c <= goal) for c, goal in zip(curves, goals, strict=True)]
            figures[name][method] = spread([curve[-1] for curve in curves])
            figures[name][f"{method} runs needed"] = needed
    return figures


def excess_masses(dim: int, seed: int) -> tuple[float, float]:
    """Return by what share BOFiP's and SLSQP's lightest feasible beams are too heavy."""
    beam, runs = many_variables.cantilever(dim, seed), {}

    def outputs(x: Array) -> list[float]:
        return runs.setdefault(x.tobytes(), list(beam.simulate({"x": x}).values()))

    minimize(
        lambda x: outputs(x)[0],
        np.full(dim, 1.525),
        method="SLSQP",
        bounds=[(0.05, 3)] * dim,
        constraints={"type": "ineq", "fun": lambda x: 1 - outputs(x)[1]},
        options={"maxiter": 20, "ftol": 0},
    )
    theirs = min(mass for mass, sag in list(runs.values())[: 20 * dim] if sag <= 1 + 1e-4)
    result = solve(beam.problem, outputs, 20 * dim, seed)[0]
    ours = result.values["mass"] if result.feasible else np.inf
    return ours / beam.least_mass - 1, abs(theirs / beam.least_mass - 1)


def constrained() -> dict[str, Any]:
    figures = {}
    for dim in (30, 100):
        ours, theirs = zip(*(excess_masses(dim, seed) for seed in seeds(5)), strict=True)
        figures[str(dim)] = {"bofip": spread(ours), "slsqp": spread(theirs)}
    return figures


def workers(dim: int) -> dict[str, Any]:
    """Find the runs in which 8 workers reach one worker's median gap at 15 d runs, over 15 d."""
    figures, runs = {}, 15 * dim
    for name in FUNCTIONS[:5]:
        cases = beds(name, dim, 5 if dim == 20 else 3)
        target = np.median([bofip(bed, runs, seed) for bed, seed in cases])
        figures[name] = {"gap of one": target}
        for mode in ("at random", "together")[: 2 if dim == 20 else 1]:
            most, together = runs * (4 if dim == 20 else 3) // 2, mode == "together"
            curves = [solve(b.problem, b.gap, most, seed, 8, together)[1] for b, seed in cases]
            eight = np.median(curves, axis=0)
            ratio = (1 + np.argmax(eight <= target)) / runs if eight[-1] <= target else None
            figures[name][mode] = {"gap at 1.5": eight[runs * 3 // 2 - 1], "ratio": ratio}
    return figures


def with_noise(bed: Testbed, deviation: float, seed: int) -> Callable[[Array], float]:
    rng = np.random.default_rng([seed, 1])
    return lambda x: bed.gap(x) + rng.normal(0, deviation)


def noise() -> dict[str, Any]:
    """Find the true gap at each method's answer, with 20 variables and 1,000 noisy runs."""
    figures = {}
    for name, deviation in [("branin", 0.1), ("branin", 1), ("hartmann", 0.05), ("ackley", 0.3)]:
        key = f"{name} {deviation}"
        cases = [(bed, seed, with_noise(bed, deviation, seed)) for bed, seed in beds(name, 20, 5)]
        problem = Problem(cases[0][0].problem.variables, ["gap"], noisy=True)
        figures[key] = {
            "bofip": spread([b.simulate(solve(problem, f, 1000, s)[0].x) for b, s, f in cases]),
            "cma": peer(
                ["noise", key, "cma"],
                lambda c=cases: [b.gap(pycma(b, 1000, s, f)[1]) for b, s, f in c],
            ),
        }
    return figures


def network() -> dict[str, Any]:
    net = Network(HIDDEN[500])
    bed = Testbed(1, np.zeros(net.size), net.error)
    return {
        "bofip": spread([bofip(bed, 10_000, seed) for seed in seeds(3)]),
        "cma": peer(["network500", "cma"], lambda: [pycma(bed, 10_000, s)[0] for s in seeds(3)]),
    }


def published(dim: int, names: list[str], count: int) -> dict[str, Any]:
    """Find the mean gap after 20 and 200 runs per variable, with random and with true pairs."""
    figures = {}
    for name in names:
        for pairs in ["random", "true"][: 2 if name == "branin" else 1]:
            curves = []
            for bed, seed in beds(name, dim, count):
                groups = [[f"x[{j}]" for j in block] for block in bed.blocks]
                options = {"variant": "published", "groups": groups if pairs == "true" else None}
                curves.append(solve(bed.problem, bed.gap, 200 * dim, seed, **options)[1])
            early, late = np.mean(curves, axis=0)[[20 * dim - 1, -1]]
            figures[f"{name} {pairs}"] = {"20": early, "200": late, "paper": PAPER[name][dim]}
    return figures


CASES = {
    "d20": lambda: gaps("d20", 20, 20, 5),
    "constrained": constrained,
    "coupled": coupled,
    "d20-long": lambda: gaps("d20-long", 20, 100, 5),
    "noise": noise,
    "network500": network,
    "d100": lambda: gaps("d100", 100, 20, 5),
    "workers20": lambda: workers(20),
    "workers100": lambda: workers(100),
    "d100-long": lambda: gaps("d100-long", 100, 100, 2),
    "d1000": lambda: gaps("d1000", 1000, 20, 1),
    "published20": lambda: published(20, list(PAPER), 2),
    "published100": lambda: published(100, ["branin"], 1),
}

if __name__ == "__main__":
    sample = many_variables.branin(10)
    campaign = Campaign(sample.problem, BOFiP(), budget=100, seed=0)
    for trial in campaign:
        campaign.tell(trial, sample.simulate(trial.x))
    if not np.isclose(bofip(sample, 100, 0), campaign.result().values["gap"], rtol=1e-3):
        raise SystemExit("The loop in solve() no longer proposes what a campaign does.")
    for case in list(CASES)[: 2 if harness.QUICK else None]:
        if harness.chosen(case):
            harness.save("bofip", case, CASES[case]())
