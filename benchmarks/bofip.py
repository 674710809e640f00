"""BOFiP beside pycma and the published game, at equal numbers of runs.

Cases: d20, d100, d1000, d20-long, d100-long, workers20, workers100, noise, network500, network1000.
Seeds count from 0; the defaults were chosen on seeds from 100.
"""

import harness  # isort: skip

import warnings
from collections.abc import Callable
from typing import Any

import cma
import numpy as np

from asktell import BOFiP, Campaign, Problem, WaitingForResults
from asktell.arrays import Array
from asktell.strategies import History, Situation
from asktell.testbeds import many_variables
from asktell.testbeds.many_variables import Testbed
from asktell.testbeds.network import HIDDEN, Network

#: The paper's mean gaps by dimension, after a fixed time on a clock and not a number of runs.
PAPER = {
    "branin": {20: 0.0, 100: 1.42, 1000: 4.78},
    "hartmann": {20: 0.66, 100: 1.16, 1000: 1.50},
    "ackley": {20: 15.04, 100: 19.41, 1000: 20.21},
}
FUNCTIONS = [*PAPER, "rosenbrock", "rotated_blocks", "full_rotation"]

warnings.filterwarnings("ignore", module="cma")  # hundreds, of long steps, in the diagonal runs


def seeds(count: int) -> range:
    return range(1 if harness.QUICK else count)


def bofip(bed: Testbed, runs: int, seed: int, **options: Any) -> float:
    """The least gap of one worker. Without a store, a million runs take a third of the time."""
    strategy, problem, state = BOFiP(**options), bed.problem, {}
    x, y = np.empty((runs + 99, problem.space.dim)), np.empty((runs + 99, 1))
    unknown, ones, none = np.full_like(y, np.nan), np.ones(len(y)), np.zeros(len(y), dtype=bool)
    n = steps = 0
    while n < runs:
        columns = {"y": y, "variance": unknown, "spread": unknown, "count": ones, "pending": none}
        history = History(**{k: v[:n] for k, v in columns.items()}, rows=lambda a, b: x[a:b])
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, steps)))
        given = {"rng": rng, "wanted": 1, "remaining": runs - n, "noisy": False}
        step = strategy.step(Situation(problem=problem, state=state, history=history, **given))
        if not len(step.points):
            break
        for key, value in step.state.items():
            state[key] = value
            if value is None:
                del state[key]
        for vector in problem.space.decode(step.points):
            x[n], y[n], n = problem.space.encode(vector), bed.gap(vector), n + 1
        steps += 1
    return float(y[: min(n, runs)].min())


def in_campaign(bed: Testbed, runs: int, seed: int, workers: int, together: bool = False) -> Array:
    """The least gap after each run. Runs end `together`, or at random and are replaced at once."""
    campaign = Campaign(bed.problem, BOFiP(), budget=runs, seed=seed)
    rng, gaps, out, now = np.random.default_rng(seed), [], {}, 0.0
    while True:
        free = min(workers - len(out), runs - len(gaps) - len(out))
        try:
            trials = campaign.ask(free) if free and not (together and out) else []
        except WaitingForResults:  # the last runs before convergence
            trials = []
        out |= {now + rng.uniform(0.5, 1.5): trial for trial in trials}
        if not out:
            return np.pad(np.minimum.accumulate(gaps), (0, runs - len(gaps)), "edge")
        trial = out.pop(now := min(out))
        gaps.append(bed.simulate(trial.x))
        campaign.tell(trial, gaps[-1])


def pycma(
    bed: Testbed, runs: int, seed: int, objective: Callable[[Array], float] | None = None
) -> tuple[float, Array]:
    """The least value and the final mean. It starts at the centre, with a quarter of the range."""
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


def gaps(dim: int, per_variable: int) -> dict[str, Any]:
    figures, runs = {}, per_variable * dim
    for name in FUNCTIONS:
        cases = beds(name, dim, 2 if runs >= 10_000 else 5)
        row = {
            "bofip": spread([bofip(bed, runs, seed) for bed, seed in cases]),
            "cma": spread([pycma(bed, runs, seed)[0] for bed, seed in cases]),
        }
        if name in PAPER and dim <= 100 and per_variable == 20:
            ends = [bofip(bed, runs, seed, variant="published") for bed, seed in cases]
            row["published"] = spread(ends)
        ratio = row["bofip"]["median"] / row["cma"]["median"]
        figures[name] = row | {"ratio": ratio, "paper": PAPER.get(name, {}).get(dim)}
    return figures


def workers(dim: int) -> dict[str, Any]:
    """The runs in which 8 workers reach one worker's median gap at 15 d runs, over 15 d."""
    figures, runs = {}, 15 * dim
    for name in FUNCTIONS[:5]:
        cases = beds(name, dim, 5 if dim == 20 else 3)
        target = np.median([bofip(bed, runs, seed) for bed, seed in cases])
        figures[name] = {"gap of one": target}
        for mode in ("at random", "together")[: 2 if dim == 20 else 1]:
            most = runs * (4 if dim == 20 else 3) // 2
            curves = [in_campaign(bed, most, seed, 8, mode == "together") for bed, seed in cases]
            eight = np.median(curves, axis=0)
            ratio = (1 + np.argmax(eight <= target)) / runs if eight[-1] <= target else None
            figures[name][mode] = {"gap at 1.5": eight[runs * 3 // 2 - 1], "ratio": ratio}
    return figures


def noise() -> dict[str, Any]:
    """The true gap at each method's answer, with 20 variables and 1,000 noisy runs."""
    figures = {}
    for name, deviation in [("branin", 0.1), ("branin", 1), ("hartmann", 0.05), ("ackley", 0.3)]:
        ours, theirs = [], []
        for bed, seed in beds(name, 20, 5):
            rng = np.random.default_rng(seed)

            def noisy(x: Array, bed: Testbed = bed, rng: Any = rng, by: float = deviation) -> float:
                return bed.gap(x) + rng.normal(0, by)

            problem = Problem(bed.problem.variables, ["gap"], noisy=True)
            campaign = Campaign(problem, BOFiP(), budget=1000, seed=seed)
            for trial in campaign:
                campaign.tell(trial, noisy(trial.x["x"]))
            ours.append(bed.simulate(campaign.result().x))
            theirs.append(bed.gap(pycma(bed, 1000, seed, noisy)[1]))
        figures[f"{name} {deviation}"] = {"bofip": spread(ours), "cma": spread(theirs)}
    return figures


def network(weights: int, count: int) -> dict[str, Any]:
    net = Network(HIDDEN[weights])
    bed = Testbed(1, np.zeros(net.size), net.error)
    return {
        "bofip": spread([bofip(bed, 10_000, seed) for seed in seeds(count)]),
        "cma": spread([pycma(bed, 10_000, seed)[0] for seed in seeds(count)]),
    }


CASES = {
    "d20": lambda: gaps(20, 20),
    "d20-long": lambda: gaps(20, 100),
    "workers100": lambda: workers(100),
    "d100": lambda: gaps(100, 20),
    "d100-long": lambda: gaps(100, 100),
    "d1000": lambda: gaps(1000, 20),
    "workers20": lambda: workers(20),
    "noise": noise,
    "network500": lambda: network(500, 3),
    "network1000": lambda: network(1000, 1),
}

if __name__ == "__main__":
    sample = many_variables.branin(6)
    if bofip(sample, 200, 0) != in_campaign(sample, 200, 0, workers=1)[-1]:
        raise SystemExit("The loop in bofip() no longer proposes what a campaign does.")
    for case in list(CASES)[: 2 if harness.QUICK else None]:
        if harness.chosen(case):
            harness.save("bofip", case, CASES[case]())
