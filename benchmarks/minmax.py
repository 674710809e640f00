"""MinMax beside StableOpt on the same model, nested scipy searches and BSP.

    python benchmarks/minmax.py [--quick] [--seeds=N] [problem ...] [surfaces]

A design is solved if its true worst cost is within 1% of the best possible, or within 0.1% of the
cost's spread if that is larger. A claim of convergence is false if the design is not solved.
"""

from dataclasses import dataclass, replace

import harness
import numpy as np
from scipy.optimize import direct, minimize

from asktell import BSP, Campaign, MinMax, Result
from asktell.strategies import Step
from asktell.strategies.common.design import first_design
from asktell.strategies.minmax.assessment import DEVIATIONS
from asktell.testbeds.worst_cases import ROBUST_DESIGNS, RobustDesign

FIRST_SEED = 2000  # The defaults were chosen on other seeds.
#: These problems get more seeds than the usual two, and are also given to the peers.
SEEDS = {"f1": 5, "f2": 5, "f3": 5, "corners": 10, "absorber": 10}
MOST_CALLS = 20_000  # A nested search gives up after so many.


@dataclass(frozen=True)
class StableOpt(MinMax):
    """Run the design of least lower bound where its upper bound is highest.

    As in its paper, the answer is the design, among those run, whose upper bound is least.
    """

    def step(self, situation):
        if design := first_design(situation, None, 4 * situation.problem.space.dim + 4):
            return design
        seen = self._assess(situation)
        start = seen.last_rival or seen.answer
        rival = seen.search.solve(seen.model, (-DEVIATIONS, 0), start, 0, 2)
        worst = seen.search.worst(seen.model, rival.design, 0, DEVIATIONS, rival.scenarios)
        state = {"phase": "search", "rival": list(rival), "model": seen.model.surrogate.memory}
        return Step(worst.points[:1], state)

    def result(self, situation):
        seen = self._assess(situation)
        hints, runs = seen.last_rival.scenarios, situation.history.x
        found = [seen.search.worst(seen.model, run, 0, DEVIATIONS, hints) for run in runs]
        best = max(found, key=lambda worst: worst.costs[0]).points[0]
        return Result(x=situation.problem.point(best), reason="The budget is spent.")


def campaign(case, method, seed, budget=None):
    strategy = method(list(case.design), list(case.scenario))
    result = Campaign(case.problem, strategy, budget=budget or case.budget, seed=seed).run(
        case.simulate
    )
    return case.excess(result.x) / case.target, result.converged, result.evaluations


def nested(case, seed):
    """Nelder-Mead from a random design, around DIRECT and L-BFGS-B for each worst case.

    It restarts when it stalls, and is stopped as soon as a design that it tries is solved.
    """
    space, split, calls = case.problem.space, len(case.design), [0]
    bounds, rng = [(0, 1)] * (space.dim - split), np.random.default_rng(seed)

    def worst(design):
        def lowered(scenario):
            calls[0] += 1
            return -case.cost(*space.decode(np.concatenate([design, scenario])))

        start = direct(lowered, bounds, maxfun=20 * len(bounds)).x
        value = -minimize(lowered, start, bounds=bounds, tol=1e-4).fun
        x = case.problem.point(np.concatenate([design, start]))
        if calls[0] > MOST_CALLS or (
            value <= case.value + case.target and case.excess(x) <= case.target
        ):
            raise StopIteration(case.excess(x) / case.target)
        return value

    try:
        while True:
            minimize(worst, rng.random(split), method="Nelder-Mead", bounds=[(0, 1)] * split)
    except StopIteration as stop:
        return stop.value, False, calls[0]


def summary(rows):
    excess, claimed, runs = np.array(rows, dtype=float).T
    return {
        "seeds": len(rows),
        "solved": int(np.sum(excess <= 1)),
        "claims": int(claimed.sum()),
        "false claims": int(claimed @ (excess > 1)),
        "runs (min, median, max)": np.percentile(runs, [0, 50, 100]),
        "runs needed": [int(n) if e <= 1 else None for n, e in zip(runs, excess, strict=True)],
        "median excess, in targets": np.median(excess),
    }


def seeds(count):
    return range(FIRST_SEED, FIRST_SEED + harness.seed_count(count))


def named(name):
    case = ROBUST_DESIGNS[name]
    ours = {seed: campaign(case, MinMax, seed) for seed in seeds(SEEDS.get(name, 2))}
    figures = {"variables": case.problem.space.dim, "budget": case.budget}
    figures["MinMax"] = summary(list(ours.values()))
    if name in SEEDS:
        few = seeds(2)
        # StableOpt has no rule for stopping, so it gets the runs that MinMax took.
        figures["StableOpt"] = summary([campaign(case, StableOpt, s, ours[s][2]) for s in ours])
        figures["nested"] = summary([nested(case, seed) for seed in few])
        figures["BSP"] = summary([campaign(case, BSP, seed) for seed in few])
    return figures


def random_surface(seed):
    """A bowl with six waves and one peak, in 2 to 4 variables, at a random scale and offset."""
    rng = np.random.default_rng([seed, 1])
    designs, scenarios = [(1, 1), (2, 1), (1, 2), (2, 2)][seed % 4]
    dim = designs + scenarios
    waves, phases = rng.normal(0, 6 / dim**0.5, (6, dim)), rng.uniform(0, 2 * np.pi, 6)
    peak, bottom = rng.random(dim), rng.random(designs)
    scale, offset = 10 ** rng.uniform(-4, 6), rng.choice([-1, 0, 3])

    def cost(*columns):
        x = np.stack(np.broadcast_arrays(*columns), axis=-1)
        bowl = 3 * np.sum((x[..., :designs] - bottom) ** 2, axis=-1)
        bump = np.exp(-np.sum((x - peak) ** 2, axis=-1) / (2 * 0.12**2))
        return scale * (offset + bowl + bump + np.cos(x @ waves.T + phases).sum(axis=-1) / 3)

    def grid(dim, size):
        axes = [np.linspace(0, 1, round(size ** (1 / dim)))] * dim
        return np.stack(np.meshgrid(*axes)).reshape(dim, -1)

    sides = (dict.fromkeys(names, (0, 1)) for names in ("ab"[:designs], "uv"[:scenarios]))
    case = RobustDesign(*sides, cost, (), 50 * dim - 40)
    pool, fine = grid(designs, 300), grid(scenarios, 5000)
    start = pool[:, cost(*pool[..., None], *grid(scenarios, 300)).max(axis=1).argmin()]
    best = minimize(
        lambda x: cost(*x, *fine).max() / scale,
        start,
        method="Nelder-Mead",
        bounds=[(0, 1)] * designs,
    )
    return replace(case, solution=tuple(best.x))


def surfaces():
    return summary([campaign(random_surface(seed), MinMax, seed) for seed in seeds(20)])


if __name__ == "__main__":
    for name in ROBUST_DESIGNS:
        if harness.chosen(name, quick=["corners"]):
            harness.save("minmax", name, named(name))
    if harness.chosen("surfaces", quick=["corners"]):
        harness.save("minmax", "surfaces", surfaces())
