"""KS and CKS with default options: accuracy, honesty of `converged`, and the time of a step.

    python benchmarks/bargaining.py [--seeds=10] [--quick] [case ...]

The peers' figures, on the same problems, come from bargaining_peers.py.
"""

import time
from dataclasses import replace
from functools import partial

import harness
import numpy as np

from asktell import CKS, KS, Campaign
from asktell.testbeds import fronts

SEEDS = range(200, 200 + harness.seed_count(10))


def solve(front, strategy, seed, budget=100):
    """The result, its x as an array, and the processor time of each step after the first design."""
    campaign, seconds = Campaign(front.problem, strategy, budget=budget, seed=seed), []
    while True:
        start = time.process_time()
        trials = campaign.ask()
        seconds.append(time.process_time() - start)
        if not trials:
            result = campaign.result()
            return result, np.array(list(result.x.values())), seconds[6 * front.dim :]
        campaign.tell(trials[0], front.simulate(trials[0].x))


def accuracy(front, strategy):
    runs = [solve(front, strategy, seed) for seed in SEEDS]
    costs = np.array([front.costs(x) for _, x, _ in runs])
    if strategy.kind == "ks":
        series = {"shortfall": [front.shortfall(row) for row in costs]}
        series["distance"] = np.linalg.norm(costs - front.solution, axis=1)
    else:
        series = {"distance": np.linalg.norm(costs - fronts.dtlz2_in_ranks(), axis=1)}
    series["runs"] = [result.evaluations for result, _, _ in runs]
    seconds = np.concatenate([steps for _, _, steps in runs])
    return {
        **{f"median {name}": np.median(values) for name, values in series.items()},
        "converged": sum(result.converged for result, _, _ in runs),
        "seconds a step": {"median": np.median(seconds), "most": seconds.max()},
        **series,
    }


def honesty():
    """Random convex problems of 2 to 4 variables and 2 to 3 objectives, a new one for each seed."""
    errors, runs = [], []
    for seed in range(200, 200 + 2 * len(SEEDS)):
        rng = np.random.default_rng(seed)
        front, truth = fronts.sites(rng.uniform(0.05, 0.95, (2 + seed % 2, 2 + seed % 3)))
        result, x, _ = solve(front, KS(), seed, budget=80)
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


def step_seconds(dim, objectives, size, clustered=0):
    """The first step on added runs fits every model from nothing; the next two are typical."""
    front, figures = fronts.dtlz2(dim, objectives), {}
    for strategy in (KS(), CKS()):
        campaign, rng = (
            Campaign(front.problem, strategy, budget=100, seed=0),
            np.random.default_rng(0),
        )
        points = [*rng.random((size - clustered, dim)), *rng.normal(0.45, 1e-3, (clustered, dim))]
        for x in points:
            campaign.add(front.problem.point(x), front.costs(x))
        seconds = []
        for _ in range(3):
            seconds.append(harness.cpu_seconds(campaign.ask))
            (trial,) = campaign.pending
            campaign.tell(trial, front.simulate(trial.x))
        figures[strategy.kind] = {"first": seconds[0], "next": seconds[1:]}
    return figures


CASES = {
    "dtlz2-ks": partial(accuracy, fronts.dtlz2(), KS()),
    "dtlz2-cks": partial(accuracy, fronts.dtlz2(), CKS()),
    "convex-ks": partial(accuracy, fronts.three_sites(), KS()),
    "broken-ks": partial(accuracy, fronts.dtlz7(), KS()),
    "honesty": honesty,
    "exponentiated": exponentiated,
    "step-9-objectives": partial(step_seconds, 13, 9, 200),
    "step-1000-clustered": partial(step_seconds, 5, 4, 1000, 900),
}

if __name__ == "__main__":
    for case, measure in CASES.items():
        if harness.chosen(case, quick=["dtlz2-ks", "honesty"]):
            harness.save("bargaining", case, measure())
