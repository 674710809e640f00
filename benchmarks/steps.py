"""The processor time of each strategy's step, at its usual size and at ten times that.

python benchmarks/steps.py [--quick] [--profile] [KIND | KIND-SIZE ...]

Every problem is smooth and not quadratic. The runs held are random points that were added first.
"""

import harness  # isort: skip

import cProfile
import pstats
import sys
import warnings
from contextlib import nullcontext

import numpy as np

import asktell
from asktell import Campaign, Problem, Real

PROFILE = "--profile" in sys.argv
PLAYERS = {"players": {"y0": ["a"], "y1": ["b"]}}
# With this tolerance no model of the runs held ends the search.
MODELLED = {"tolerance": 1e-4, "initial": 10}
SIDES = {"minimizer": ["a"], "maximizer": ["b"]}
#: The class, its options, and the sizes that grow.
STRATEGIES = {
    "optimize": ("Optimize", MODELLED, ["runs", "variables"]),
    "minmax": ("MinMax", MODELLED | SIDES, ["runs", "variables"]),
    "bsp": ("BSP", MODELLED | SIDES, ["runs", "variables"]),
    "nash-pe": ("NashPE", MODELLED | PLAYERS, ["runs", "profiles"]),
    # By default it takes most of its steps as `NashPE` does. This way each uses its own criterion.
    "nash-sur": ("NashSUR", MODELLED | PLAYERS | {"refine": False}, ["runs", "profiles"]),
    "nash-mixed": ("NashMixed", MODELLED | PLAYERS, ["runs"]),
    "ks": ("KS", MODELLED, ["runs", "objectives"]),
    "cks": ("CKS", MODELLED, ["runs", "objectives"]),
    "bofip": ("BOFiP", {}, ["runs", "variables"]),
    "nash-fixed-point": ("NashFixedPoint", PLAYERS, ["runs", "variables"]),
    "mgda": ("MGDA", {}, ["runs", "variables"]),
    "prioritized-nash": (
        "PrioritizedNash",
        {"primary": ["y0"]},
        ["runs", "variables", "objectives"],
    ),
}
USUAL = {"runs": 50, "variables": 4, "objectives": 2, "profiles": 1296}
#: Where a strategy's usual size differs, and how many of its steps are timed if not 4.
OWN = {
    "optimize": {"objectives": 1},
    "minmax": {"objectives": 1},
    "bsp": {"objectives": 1},
    "bofip": {"objectives": 1, "variables": 100, "runs": 1000, "steps": 600},
    "nash-fixed-point": {"runs": 200, "steps": 12},
    "mgda": {"runs": 200, "steps": 12},
    "prioritized-nash": {"runs": 200, "steps": 12},
}


def testbed(kind, variables, objectives):
    """Return a problem whose costs are each least at a point of their own, and its simulator."""
    rng, half = np.random.default_rng(0), variables // 2
    centres = rng.uniform(0.2, 0.8, (objectives, variables))
    steepness = rng.uniform(2, 6, (objectives, variables))
    signs = np.repeat([1, -1 if kind in ("minmax", "bsp") else 1], half)

    def simulate(x):
        gaps = np.concatenate([x["a"], x["b"]]) - centres
        coupling = np.sin(2 * gaps[:, :half] * gaps[:, half:]).sum(axis=1)
        return (1 + np.log(np.cosh(steepness * gaps)) @ signs + coupling).tolist()

    box = {name: Real(0, 1, size=half) for name in "ab"}
    return Problem(box, [f"y{i}" for i in range(objectives)]), simulate


def measure(kind, runs, variables, objectives, profiles, steps=4):
    """Time the steps after the first, which reads every run and may only repeat one."""
    problem, simulate = testbed(kind, variables, objectives)
    name, options, growing = STRATEGIES[kind]
    if "profiles" in growing:
        options = options | {"profiles": profiles}
    if "primary" in options:
        options = options | {"secondary": problem.outputs[1:]}
    campaign = Campaign(problem, getattr(asktell, name)(**options), budget=10**5, seed=0)
    for x in map(problem.point, np.random.default_rng(1).random((runs, variables))):
        campaign.add(x, simulate(x))
    seconds, proposed, profile = [], [], cProfile.Profile()
    while len(seconds) <= (1 if harness.QUICK else steps):
        with profile if PROFILE and seconds else nullcontext():
            taken = harness.cpu_seconds(campaign.ask)
        if queued := campaign._transactions.progress().queued:
            campaign.ask(queued)
        if not (trials := campaign.pending):
            break
        seconds.append(taken)
        proposed.append(len(trials))
        for trial in trials:
            campaign.tell(trial, simulate(trial.x))
    if PROFILE:
        pstats.Stats(profile).sort_stats("cumtime").print_stats("asktell/(?!campaign/)", 16)
    return {
        "steps": len(seconds) - 1,
        "seconds": np.mean(seconds[1:]),
        "slowest": max(seconds[1:]),
        "runs a step": np.mean(proposed[1:]),
        "fallbacks": campaign.status().fallbacks,
    }


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "A budget of")
    for kind, (name, _, growing) in STRATEGIES.items():
        sizes = USUAL | OWN.get(kind, {})
        if wanted := [s for s in growing if harness.chosen(kind) or harness.chosen(f"{kind}-{s}")]:
            figures = {"name": name, "sizes": sizes}
            figures["usual"] = measure(kind, **sizes)
            figures["ten times"] = {
                size: measure(kind, **sizes | {size: 10 * sizes[size]})
                for size in wanted
                if not harness.QUICK
            }
            if PROFILE or wanted != growing:
                print(kind, figures)
            else:
                harness.save("steps", kind, figures)
