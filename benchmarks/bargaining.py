"""KS and CKS with default options: accuracy, honesty of `converged`, and the time of a step.

    python benchmarks/bargaining.py [--seeds=10] [--quick] [case ...]

The peers' figures, on the same problems, come from bargaining_peers.py.
"""

from dataclasses import replace
from functools import partial

import harness
import numpy as np

from asktell import CKS, KS, Campaign
from asktell.testbeds import fronts

SEEDS = range(200, 200 + harness.seed_count(10))


def solve(front, strategy, seed, budget=100):
    """The result, and its x as an array."""
    result = Campaign(front.problem, strategy, budget=budget, seed=seed).run(front.simulate)
    return result, np.array(list(result.x.values()))


def accuracy(front, strategy):
    runs = [solve(front, strategy, seed) for seed in SEEDS]
    costs = np.array([front.costs(x) for _, x in runs])
    if strategy.kind == "ks":
        series = {"shortfall": [front.shortfall(row) for row in costs]}
        series["distance"] = np.linalg.norm(costs - front.solution, axis=1)
    else:
        series = {"distance": np.linalg.norm(costs - fronts.dtlz2_in_ranks(), axis=1)}
    series["runs"] = [result.evaluations for result, _ in runs]
    return {
        **{f"median {name}": np.median(values) for name, values in series.items()},
        "converged": sum(result.converged for result, _ in runs),
        **series,
    }


def honesty():
    """Random convex problems of 2 to 4 variables and 2 to 3 objectives, a new one for each seed."""
    errors, runs = [], []
    for seed in range(200, 200 + 2 * len(SEEDS)):
        rng = np.random.default_rng(seed)
        front, truth = fronts.sites(rng.uniform(0.05, 0.95, (2 + seed % 2, 2 + seed % 3)))
        result, x = solve(front, KS(), seed, budget=80)
        runs.append(result.evaluations)
        if result.converged:
            errors.append(np.abs(x - truth).max())
    return {
        "problems": len(runs),
        "converged": len(errors),
        "false claims": int(np.sum(np.array(errors) > 0.01)),
        "largest error of a claim": max(errors, default=0),
        "median runs": np.median(runs),
    }


def exponentiated():
    """How far x moves, in the variables' ranges, when y1 becomes exp(3 y1)."""
    plain = fronts.three_sites()

    def costs(x):
        y = plain.costs(x)
        return np.append(np.exp(3 * y[0]), y[1:])

    both = plain, replace(plain, costs=costs)
    moves = [
        np.abs(np.subtract(*(solve(front, CKS(), seed)[1] for front in both))).max()
        for seed in SEEDS
    ]
    return {"largest move": max(moves), "moves": moves}


CASES = {
    "dtlz2-ks": partial(accuracy, fronts.dtlz2(), KS()),
    "dtlz2-cks": partial(accuracy, fronts.dtlz2(), CKS()),
    "convex-ks": partial(accuracy, fronts.three_sites(), KS()),
    "broken-ks": partial(accuracy, fronts.dtlz7(), KS()),
    "honesty": honesty,
    "exponentiated": exponentiated,
}

if __name__ == "__main__":
    for case, measure in CASES.items():
        if harness.chosen(case, quick=["dtlz2-ks", "honesty"]):
            harness.save("bargaining", case, measure())
