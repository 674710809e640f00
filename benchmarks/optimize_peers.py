"""Optuna's GP sampler, BoTorch, egobox, COBYQA and random search on problems of one objective.

Each peer has its defaults and the same budget, and answers with its best feasible run. Campaigns
that results/optimize_peers.json already holds are not run again, since they take hours in all.
Name peers on the command line to run only those.
"""

import json
import time
import warnings
from contextlib import suppress
from pathlib import Path

import harness
import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from asktell.testbeds.objectives import OBJECTIVES, SLACK

SEEDS = range(7000, 7001 if harness.QUICK else 7010)
KEPT = Path(__file__).parent / "results" / "optimize_peers.json"


class Spent(Exception):
    """The budget is spent."""


class Counted:
    """A problem on the unit box that counts its runs. A repeated point is free without noise."""

    def __init__(self, case, seed):
        self.case, self.rng = case, np.random.default_rng(seed)
        self.lower, self.upper = np.array(case.bounds, dtype=float).T
        self.dim, self.x, self.y = len(self.lower), [], []

    def __call__(self, unit):
        x = self.lower + np.clip(unit, 0, 1) * (self.upper - self.lower)
        if self.x and not self.case.noise and np.array_equal(x, self.x[-1]):
            return self.y[-1]
        if len(self.x) == self.case.budget:
            raise Spent
        self.x.append(x)
        self.y.append(self.case.observe(x, self.rng.integers(2**31)))
        return self.y[-1]


def best_gaps(case, x, y):
    """Return the true gap of the best feasible run so far, after each run."""
    y = np.array(y)
    costs = np.where((y[:, 1:] <= SLACK).all(axis=1), y[:, 0], np.inf)
    return np.array([case.gap(x[np.argmin(costs[: n + 1])]) for n in range(len(x))])


def runs_needed(case, x, y):
    """Count the runs that close all but a thousandth of the gap of the box's median value."""
    points = np.random.default_rng(0).uniform(*np.transpose(case.bounds), (501, len(case.bounds)))
    median = np.nanmedian([case.outputs(point)[0] for point in points])
    return harness.settled(best_gaps(case, x, y) <= 1e-3 * abs(median - case.minimum))


def random(run, seed):
    while True:
        run(run.rng.random(run.dim))


def cobyqa(run, seed):
    """It starts again from a random point whenever it has converged."""
    limits = [NonlinearConstraint(lambda u: run(u)[1:], -np.inf, 0)] * bool(run.case.constraints)
    while True:
        start, box = run.rng.random(run.dim), [(0, 1)] * run.dim
        minimize(lambda u: run(u)[0], start, method="COBYQA", bounds=box, constraints=limits)


def optuna(run, seed):
    import optuna

    def objective(trial):
        values = run(np.array([trial.suggest_float(f"x{j}", 0, 1) for j in range(run.dim)]))
        trial.set_user_attr("limits", values[1:].tolist())
        return values[0]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    limits = (lambda trial: trial.user_attrs["limits"]) if run.case.constraints else None
    sampler = optuna.samplers.GPSampler(seed=seed, constraints_func=limits)
    optuna.create_study(sampler=sampler).optimize(objective, n_trials=run.case.budget)


def egobox(run, seed):
    import egobox

    optimizer = egobox.Egor([[0.0, 1.0]] * run.dim, n_cstr=run.case.constraints)
    design = max(run.dim + 1, 5)
    optimizer.minimize(
        lambda points: np.array([run(u) for u in points]),
        max_iters=run.case.budget - design,
        seed=seed,
    )


def botorch(run, seed):
    """The loop of its tutorials: a default model, log expected improvement, ten restarts."""
    import torch
    from botorch.acquisition import analytic
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    box = torch.tensor([[0.0] * run.dim, [1.0] * run.dim], dtype=torch.double)
    x = torch.quasirandom.SobolEngine(run.dim, True, seed).draw(max(2 * run.dim, 5)).double()
    y = torch.tensor(np.array([run(u.numpy()) for u in x]))
    limits = dict.fromkeys(range(1, y.shape[1]), (None, 0.0))
    while len(x) < run.case.budget:
        gains = torch.cat([-y[:, :1], y[:, 1:]], dim=1)
        model = SingleTaskGP(x, gains)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        feasible = (y[:, 1:] <= SLACK).all(dim=1)
        best = gains[feasible, 0].max() if feasible.any() else gains[:, 0].min()
        if limits:
            acquisition = analytic.LogConstrainedExpectedImprovement(model, best, 0, limits)
        else:
            acquisition = analytic.LogExpectedImprovement(model, best)
        point, _ = optimize_acqf(acquisition, box, q=1, num_restarts=10, raw_samples=512)
        x, y = torch.cat([x, point]), torch.cat([y, torch.tensor(run(point[0].numpy()))[None]])


PEERS = [random, cobyqa, optuna, egobox, botorch]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    kept = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    for index, seed in enumerate(SEEDS[: harness.seed_count(len(SEEDS))]):
        for peer in (peer for peer in PEERS if harness.chosen(peer.__name__)):
            figures = kept.setdefault(peer.__name__, {})
            for name, case in OBJECTIVES.items():
                row = figures.setdefault(name, {"gaps": [], "runs needed": [], "seconds": []})
                if len(row["gaps"]) > index:
                    continue
                run, start = Counted(case, seed), time.process_time()
                with suppress(Spent):
                    peer(run, seed)
                row["seconds"].append((time.process_time() - start) / len(run.x))
                row["gaps"].append(best_gaps(case, run.x, run.y)[-1])
                row["runs needed"].append(runs_needed(case, run.x, run.y))
            harness.save("optimize_peers", peer.__name__, figures)
