"""The KS point picked from the fronts of Optuna's GP sampler and of pymoo's NSGA-III.

    python benchmarks/bargaining_peers.py [--seeds=10] [--resume] [--quick] [case ...]

It needs the `bench` extra. A seed of Optuna takes minutes: `--resume` keeps those already saved.
"""

import json
import sys
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import harness
import numpy as np
import optuna
import pymoo.core.problem
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.optimize import minimize
from pymoo.util.ref_dirs import get_reference_directions

from asktell.games.bargaining import ks_solution
from asktell.testbeds import fronts

FRONTS = {"dtlz2": fronts.dtlz2(), "convex": fronts.three_sites(), "broken": fronts.dtlz7()}
BUDGET = 100
SEEDS = harness.seed_count(10)
RESULTS = Path(__file__).parent / "results" / "bargaining_peers.json"


def optuna_gp(front, budget, seed):
    """The costs of every run."""
    study = optuna.create_study(
        directions=["minimize"] * len(front.utopia),
        sampler=optuna.samplers.GPSampler(seed=seed, deterministic_objective=True),
    )

    def objective(trial):
        x = {name: trial.suggest_float(name, 0, 1) for name in front.problem.variables}
        return front.simulate(x).tolist()

    study.optimize(objective, n_trials=budget)
    return np.array([trial.values for trial in study.trials])


def nsga3(front, budget, seed):
    """The costs of every run. The population is about 20 for 100 runs and 50 for 1,000."""
    runs, objectives = [], len(front.utopia)

    class Recorded(pymoo.core.problem.Problem):
        def _evaluate(self, x, out):
            out["F"] = front.costs(x)
            runs.extend(out["F"])

    partitions = {3: (5, 9), 4: (3, 5)}[objectives][budget > BUDGET]
    directions = get_reference_directions("das-dennis", objectives, n_partitions=partitions)
    problem = Recorded(n_var=front.dim, n_obj=objectives, xl=0, xu=1)
    minimize(problem, NSGA3(directions), ("n_eval", budget), seed=seed)
    return np.array(runs[:budget])


PEERS = {
    "nsga3": (nsga3, BUDGET, "pymoo"),
    "nsga3-x10": (nsga3, 10 * BUDGET, "pymoo"),
    "optuna": (optuna_gp, BUDGET, "optuna"),
}


def measure(case, front, peer, budget, package):
    saved = json.loads(RESULTS.read_text()).get(case, {}) if "--resume" in sys.argv else {}
    series = {name: saved.get(name, []) for name in ("shortfall", "best run", "seconds")}
    for seed in range(len(series["shortfall"]), SEEDS):
        start = time.process_time()
        costs = peer(front, budget, seed)
        series["seconds"].append(time.process_time() - start)
        series["shortfall"].append(front.shortfall(ks_solution(costs).values))
        # What the pick would be if the true utopia and nadir were given.
        series["best run"].append(min(map(front.shortfall, costs)))
        medians = {f"median {name}": np.median(values) for name, values in series.items()}
        harness.save("bargaining_peers", case, {package: version(package)} | medians | series)


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    for name, front in FRONTS.items():
        for label, peer in PEERS.items():
            if harness.chosen(f"{name}-{label}"):
                measure(f"{name}-{label}", front, *peer)
