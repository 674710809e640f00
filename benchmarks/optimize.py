"""Optimize beside the peers of optimize_peers.py, its claims, and its step with choices."""

import time
from contextlib import suppress

import harness
import numpy as np
from optimize_peers import SEEDS, runs_needed

from asktell import Campaign, Categorical, Optimize, Problem, WaitingForResults
from asktell.testbeds.objectives import OBJECTIVES

FEW_SEEDS = SEEDS[:2]
#: The optima of these problems, as shares of each range. Claims are judged by their distance.
OPTIMA = {
    "branin": [[0.12389, 0.81833], [0.54277, 0.15167], [0.96165, 0.165]],
    "goldstein-price": [[0.5, 0.25]],
    "gramacy": [[0.19512, 0.40467]],
    "six-hump-camel": [[0.51497, 0.32184], [0.48503, 0.67816]],
    "beale": [[0.83333, 0.55556]],
    "hartmann-3": [[0.11459, 0.55565, 0.85255]],
    "shekel-5": [[0.4] * 4],
    "styblinski-tang-3": [[0.20965] * 3],
    "three-bar-truss": [[0.78846, 0.40766]],
    "g06": [[0.01259, 0.00843]],
}


def solve(case, seed, budget, workers=1):
    """Keep `workers` runs out, which end in random order. Return the campaign and a run's time."""
    campaign = Campaign(case.problem(), Optimize(), budget=budget, seed=seed)
    rng, start = np.random.default_rng(seed), time.process_time()
    while not campaign.done:
        if free := workers - len(campaign.pending):
            with suppress(WaitingForResults):
                campaign.ask(free)
        if pending := campaign.pending:
            trial = pending[rng.integers(len(pending))]
            campaign.tell(trial, case.simulate(trial.x, trial.seed))
    return campaign, (time.process_time() - start) / len(campaign.trials)


def gaps(seeds, share=1.0, workers=1):
    figures = {}
    for name, case in OBJECTIVES.items():
        row = figures[name] = {"gaps": [], "runs needed": [], "seconds": []}
        for seed in seeds:
            campaign, seconds = solve(case, seed, int(share * case.budget), workers)
            x = [list(trial.x.values()) for trial in campaign.trials]
            y = [case.simulate(trial.x, trial.seed) for trial in campaign.trials]
            row["gaps"].append(case.gap(list(campaign.result().x.values())))
            row["runs needed"].append(runs_needed(case, x, y))
            row["seconds"].append(seconds)
        print(name, np.median(figures[name]["gaps"]), flush=True)
    return figures


def claims():
    figures = {"campaigns": 0, "runs a variable": [], "false": []}
    for name, optima in OPTIMA.items():
        case = OBJECTIVES[name]
        space = case.problem().space
        for seed in SEEDS[:3]:
            result = solve(case, seed, 50 * space.dim)[0].result()
            distance = np.abs(space.encode(space.to_vector(result.x)) - optima).max(axis=1).min()
            figures["campaigns"] += 1
            figures["runs a variable"] += [result.evaluations / space.dim] * result.converged
            figures["false"] += [name] * bool(result.converged and distance > 0.01)
    return figures


def choices():
    """Time the steps from 150 to 170 runs in 12 variables, of which none or three are choices."""
    seconds = []
    for count in (0, 3):
        variables = {f"c{j}": Categorical(["0.1", "0.7", "0.4", "0.9"]) for j in range(count)}
        problem = Problem(variables | {f"x{j}": (0, 1) for j in range(count, 12)}, ["f"])
        campaign = Campaign(problem, Optimize(initial=149), budget=400, seed=SEEDS[0])

        def run(runs, campaign=campaign):
            for _ in range(runs):
                (trial,) = campaign.ask()
                x = np.array(list(trial.x.values()), dtype=float)
                campaign.tell(trial, np.sum(np.sin(3 * x + np.roll(x, 1)) + (x - 0.3) ** 2))

        run(150)
        seconds.append(harness.cpu_seconds(lambda: run(20)) / 20)
    return {"reals": seconds[0], "choices": seconds[1]}


if __name__ == "__main__":
    cases = {
        "choices": choices,
        "gaps": lambda: gaps(SEEDS),
        "claims": claims,
        "half the budget": lambda: gaps(FEW_SEEDS, 0.5),
        "16 workers": lambda: gaps(FEW_SEEDS, workers=16),
    }
    for name, measure in cases.items():
        if harness.chosen(name):
            harness.save("optimize", name, measure())
