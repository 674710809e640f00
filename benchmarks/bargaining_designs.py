"""KS and its peers on ten engineering designs, each peer followed by `ks_solution` on its runs.

    python benchmarks/bargaining_designs.py [--seeds=5] [--resume] [--quick] [DESIGN-METHOD ...]

The methods are ks, cks, nsga2, optuna and botorch. The peers need the `bench` extra, and the last
two take minutes for each campaign. `--resume` keeps the seeds that are already saved.
"""

import json
import sys
import time
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path

import harness
import numpy as np
from scipy.stats import qmc

from asktell import CKS, KS, Campaign, ks_solution
from asktell.testbeds.designs import DESIGNS

BUDGET, GOAL = 80, 0.01
SEEDS = range(200, 200 + harness.seed_count(5))
RESULTS = Path(__file__).parent / "results" / "bargaining_designs.json"


class Runs:
    """Every simulator call of one campaign."""

    def __init__(self, design):
        self.design, self.problem, self.x = design, design.problem(), []

    def __call__(self, unit):
        """Return the costs and the slacks at the legal point nearest to a unit point."""
        self.x.append(self.problem.space.snap(np.asarray(unit, dtype=float)))
        costs, slacks = self.design.evaluate(self.x[-1])
        return costs, slacks[1:]

    def shortfalls(self):
        """Return the shortfall of `ks_solution` after each run, or 1 until a run is feasible."""
        design = self.design
        costs, slacks = design.evaluate(np.array(self.x))
        ratios = np.min((design.nadir - costs) / (design.nadir - design.utopia), axis=1)
        found, shortfalls = np.empty(0, dtype=int), [1.0]
        for row, feasible in enumerate(slacks.min(axis=1) >= 0):
            found = np.append(found, row) if feasible else found
            pick = found[ks_solution(costs[found]).index] if feasible else None
            shortfalls += [
                design.kalai_smorodinsky[1] - ratios[pick] if feasible else shortfalls[-1]
            ]
        return np.array(shortfalls[1:])


def ours(strategy, runs, seed):
    """It proposes two runs at a time."""
    campaign, space = Campaign(runs.problem, strategy, budget=BUDGET, seed=seed), runs.problem.space
    while trials := campaign.ask(2):
        for trial in trials:
            runs(space.encode(space.to_vector(trial.x)))
            campaign.tell(trial, runs.design.simulate(trial.x))
    return campaign.result()


def nsga2(runs, seed):
    """It gets 1,000 runs, with a population of 20."""
    import pymoo.core.problem
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    class Recorded(pymoo.core.problem.ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"], slacks = runs(x)
            out["G"] = -slacks

    sizes = {"n_obj": len(runs.design.objectives), "n_ieq_constr": len(runs.problem.limits)}
    problem = Recorded(n_var=runs.problem.space.dim, xl=0, xu=1, **sizes)
    minimize(problem, NSGA2(pop_size=20), ("n_eval", 1000), seed=seed)


def optuna_gp(runs, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    excess = (lambda trial: trial.user_attrs["excess"]) if runs.design.constraints else None
    sampler = optuna.samplers.GPSampler(
        seed=seed, deterministic_objective=True, constraints_func=excess
    )

    def objective(trial):
        costs, slacks = runs([trial.suggest_float(name, 0, 1) for name in runs.design.bounds])
        trial.set_user_attr("excess", (-slacks).tolist())
        return costs.tolist()

    directions = ["minimize"] * len(runs.design.objectives)
    optuna.create_study(directions=directions, sampler=sampler).optimize(objective, n_trials=BUDGET)


def botorch_nehvi(runs, seed):
    """It is told the true nadir, for its reference point, and proposes two runs at a time."""
    import torch
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    design, dim, p = runs.design, runs.problem.space.dim, len(runs.design.objectives)
    y, points = [], qmc.Sobol(dim, seed=seed).random(16)[: 2 * dim + 2]
    while True:
        y += [-np.concatenate(runs(point)) for point in points]
        if len(y) >= BUDGET:
            return
        x, outputs = torch.tensor(np.array(runs.x)), torch.tensor(np.array(y))
        model = SingleTaskGP(x, outputs)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        criterion = qLogNoisyExpectedHypervolumeImprovement(
            model,
            ref_point=(-design.nadir - 0.1 * (design.nadir - design.utopia)).tolist(),
            X_baseline=x,
            sampler=SobolQMCNormalSampler(torch.Size([32])),
            objective=IdentityMCMultiOutputObjective(outcomes=list(range(p))),
            constraints=[lambda z, j=j: z[..., j] for j in range(p, len(y[0]))] or None,
            prune_baseline=True,
        )
        box = torch.tensor([[0.0] * dim, [1.0] * dim], dtype=torch.double)
        found = optimize_acqf(
            criterion, box, 2, 4, 128, {"maxiter": 40}, retry_on_optimization_warning=False
        )
        points = found[0].numpy()


def peer(method, package, design, seed):
    runs, start = Runs(design), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        method(runs, seed)
    row = {"seconds": time.process_time() - start, "version": version(package), "runs": len(runs.x)}
    return row | {"shortfall": runs.shortfalls()[BUDGET - 1], "runs needed": runs_needed(runs)}


def runs_needed(runs):
    """Return the run from which `ks_solution` stays within the goal, or None."""
    return harness.settled(runs.shortfalls() <= GOAL)


def rank_shortfall(design, x):
    """Return how far the worst rank of `x` is from the best, by brute force on a large sample."""
    space = design.problem().space
    sample = space.fill(qmc.Sobol(space.dim, seed=1).random_base2(19))
    costs, slacks = design.evaluate(sample)
    costs = costs[slacks.min(axis=1) >= 0]
    own = design.evaluate(space.encode(space.to_vector(x)))[0]
    # The best design is usually on the edge of the feasible set, which a sample does not reach.
    rows = np.vstack([own, costs, design.front(60)])
    ranks = [np.searchsorted(np.sort(c), r) / len(c) for c, r in zip(costs.T, rows.T, strict=True)]
    return float(np.max(ranks, axis=0)[0] - np.max(ranks, axis=0).min())


def campaign_figures(strategy, design, seed):
    runs, start = Runs(design), time.process_time()
    result = ours(strategy, runs, seed)
    row = {"seconds": time.process_time() - start, "runs": result.evaluations}
    row |= {"converged": result.converged, "feasible": design.is_feasible(result.x, 0)}
    if strategy.kind == "cks":
        return row | {"shortfall": rank_shortfall(design, result.x)}
    best = design.kalai_smorodinsky[0]
    error = max(abs(result.x[name] - best[name]) / np.ptp(design.bounds[name]) for name in best)
    row |= {"shortfall": design.shortfall(result.x), "error": error}
    return row | {"runs needed": runs_needed(runs)}


def measure(case, figures):
    """Save a list for each figure, with an entry for each seed."""
    resumed = "--resume" in sys.argv and RESULTS.exists()
    series = json.loads(RESULTS.read_text()).get(case, {}) if resumed else {}
    for seed in SEEDS[len(series.get("runs", [])) :]:
        series = {name: [*series.get(name, []), value] for name, value in figures(seed).items()}
        harness.save("bargaining_designs", case, series)


METHODS = {
    "ks": partial(campaign_figures, KS()),
    "cks": partial(campaign_figures, CKS()),
    "nsga2": partial(peer, nsga2, "pymoo"),
    "optuna": partial(peer, optuna_gp, "optuna"),
    "botorch": partial(peer, botorch_nehvi, "botorch"),
}

if __name__ == "__main__":
    for name, design in DESIGNS.items():
        for label, figures in METHODS.items():
            if harness.chosen(f"{name}-{label}", quick=["four_bar_truss-ks"]):
                measure(f"{name}-{label}", partial(figures, design))
