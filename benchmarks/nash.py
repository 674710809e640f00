"""Nash strategies: the runs they need, the truth of their claims, and the cost of a step.

python benchmarks/nash.py [--quick] [CASE ...]
"""

import re
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path

from harness import QUICK, chosen, cpu_seconds, save

# isort: split
import numpy as np

from asktell import Campaign, NashFixedPoint, NashPE, NashSUR
from asktell.files.study import Study
from asktell.testbeds import differential, p1
from asktell.testbeds.random_games import RandomGame

ROOT = Path(__file__).parents[1]
FIRST_SEED = 1000  # the defaults were chosen on seeds below 100


def seeds(count):
    return range(FIRST_SEED, FIRST_SEED + (2 if QUICK else count))


def distance(problem, x, other):
    space = problem.space
    return np.abs(space.encode(space.to_vector(x)) - space.encode(space.to_vector(other))).max()


def follow(testbed, size, strategy, budget, seed, *, batch=1, watch_from=1):
    """Runs after which the estimate stays within the tolerance, and after which it is claimed."""
    problem, truth = testbed.problem(size), testbed.equilibrium(size)
    campaign, right, claimed = Campaign(problem, strategy, budget=budget, seed=seed), None, None
    while trials := campaign.ask(batch):
        for trial in trials:
            campaign.tell(trial, testbed.simulate(trial.x))
        if len(campaign.trials) >= watch_from or campaign.done:
            result = campaign.result()
            error = distance(problem, result.x, truth)
            right = (right or result.evaluations) if error <= strategy.tolerance else None
            claimed = (claimed or result.evaluations) if result.converged else None
    print(seed, right, claimed, error, file=sys.stderr)
    return {"right": right, "claimed": claimed, "stopped": result.evaluations, "error": error}


def runs_needed(count, *arguments, **options):
    rows = [follow(*arguments, seed, **options) for seed in seeds(count)]
    return {name: [row[name] for row in rows] for name in rows[0]}


def random_games(strategy, first, count):
    """Every fourth game has noise of 1% of each cost's spread, and half as many more runs."""
    rows = []
    for seed in seeds(first + count)[0 if QUICK else first :]:
        players, noisy = 2 + seed % 3, seed % 4 == 3
        game = RandomGame(players, seed, noise=0.01 * noisy)
        budget = players * (60 if noisy else 40)
        result = Campaign(game.problem, strategy(game.players), budget=budget, seed=seed).run(
            game.simulate
        )
        found = sum(game.error(equilibrium.x) <= 0.01 for equilibrium in result.equilibria)
        right = game.error(result.x) <= 0.01
        rows.append((len(game.equilibria), found, result.converged, right, result.evaluations))
        print(seed, *rows[-1], result.reason, file=sys.stderr)
    exist, found, claimed, right, runs = map(np.array, zip(*rows, strict=True))
    return {
        "games with none, one, several": np.bincount(np.minimum(exist, 2), minlength=3),
        "claims": claimed.sum(),
        "false claims": np.sum(claimed & ~right),
        "converged where one exists": np.sum(claimed & (exist > 0)),
        "equilibria listed, of all": [found.sum(), exist.sum()],
        "median runs": np.median(runs),
    }


def step_seconds(testbed, size, strategy, steps):
    """The steps after the first design, fit included, beside a fit of scikit-learn's models."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    problem = testbed.problem(size)
    campaign = Campaign(problem, strategy, budget=strategy.initial + steps, seed=FIRST_SEED)
    seconds, trials = [], campaign.ask(strategy.initial)
    while len(seconds) < steps:
        for trial in trials:
            campaign.tell(trial, testbed.simulate(trial.x))
        seconds.append(cpu_seconds(campaign.ask))
        trials = campaign.pending
        assert trials, "the campaign ended"
    done = [trial for trial in campaign.trials if trial.status == "done"]
    x = np.array([problem.space.encode(problem.space.to_vector(trial.x)) for trial in done])
    peer = GaussianProcessRegressor(kernels.Matern(np.ones(x.shape[1]), nu=2.5), normalize_y=True)
    fits = sum(
        cpu_seconds(partial(peer.fit, x, [trial.values[name] for trial in done]))
        for name in problem.objectives
    )
    return {"median": np.median(seconds), "worst": max(seconds), "scikit-learn fits alone": fits}


def peak_megabytes(strategy):
    """Of a process of its own that takes three steps in a game of 1000 x 1000 profiles."""
    command = [sys.executable, __file__, "--child", strategy]
    return float(subprocess.run(command, check=True, capture_output=True).stdout)


def child(name):
    problem = p1.problem(1000)
    if name != "imports":
        strategy = {"pe": NashPE, "sur": NashSUR}[name](p1.PLAYERS, initial=10, refine=False)
        Campaign(problem, strategy, budget=13, seed=FIRST_SEED).run(p1.simulate)
    # getrusage would report the parent's peak, which a child inherits.
    print(int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024)


def data_completion():
    """The example's study through FreeFem++, on three seeds. The first one's picture is kept."""
    folder = ROOT / "examples" / "data_completion"
    recovery, study = runpy.run_path(folder / "recovery.py"), Study.read(folder / "cauchy.toml")
    rows = []
    for seed in seeds(3):
        budget = 300 if QUICK else 1000
        campaign = Campaign(study.problem, study.strategy, budget=budget, seed=seed, replicates=5)
        result = campaign.run(study.simulator)
        rows.append(recovery["errors"](result.x) | result.values | {"converged": result.converged})
        if seed == FIRST_SEED and not QUICK:
            recovery["plot"](result.x).savefig(ROOT / "docs/images/data-completion.png", dpi=100)
    return {name: [row[name] for row in rows] for name in rows[0]}


def cases():
    grid, fine = {"initial": 6}, {"tolerance": 0.001}
    game, four = differential, differential.PLAYERS
    for name, strategy in {"pe": NashPE, "sur": NashSUR}.items():
        on_grid, off_grid = strategy(p1.PLAYERS, **grid), strategy(p1.PLAYERS, **fine)
        count = 20 if name == "pe" else 10
        yield f"p1-grid-{name}", partial(runs_needed, count, p1, 31, on_grid, 40)
        yield f"p1-{name}", partial(runs_needed, 10, p1, None, off_grid, 40)
        yield f"p1-grid-{name}-batch", partial(runs_needed, 10, p1, 31, on_grid, 40, batch=4)
        yield f"p1-{name}-batch", partial(runs_needed, 10, p1, None, off_grid, 40, batch=4)
        yield f"d8-{name}", partial(runs_needed, 10, game, 1, strategy(four), 60, watch_from=46)
        long = partial(runs_needed, 10 if name == "pe" else 3, game, 2, strategy(four), 170)
        yield f"d16-{name}", partial(long, watch_from=150)
        published = strategy(p1.PLAYERS, refine=False, trend=False, kernel="matern52", **grid)
        yield f"p1-grid-{name}-published", partial(runs_needed, 10, p1, 31, published, 25)
        yield f"step-p1-{name}", partial(step_seconds, p1, 31, strategy(p1.PLAYERS, **grid), 8)
        large = partial(strategy, four, initial=80, refine=False, actions=17, trend=False)
        yield f"step-d8-{name}", partial(step_seconds, game, 1, large(), 5)
        yield f"step-d8-profiles-{name}", partial(step_seconds, game, 1, large(profiles=12_960), 3)
        endless = partial(strategy, tolerance=1e-9)  # or so many runs would leave nothing to ask
        many = endless(p1.PLAYERS, initial=140)
        yield f"step-p1-runs-{name}", partial(step_seconds, p1, None, many, 5)
        many = endless(four, initial=800, trend=False)
        yield f"step-d8-runs-{name}", partial(step_seconds, game, 1, many, 3)
    yield "d8-pe-batch", partial(runs_needed, 10, game, 1, NashPE(four), 80, batch=4, watch_from=44)
    for name, testbed, size in [("p1", p1, None), ("d8", game, 1), ("d16", game, 2)]:
        baseline = NashFixedPoint(testbed.PLAYERS)
        yield (
            f"{name}-fixed-point",
            partial(runs_needed, 10, testbed, size, baseline, 8000, batch=1000, watch_from=1),
        )
    for part in range(5):
        yield f"random-pe-{part + 1}", partial(random_games, NashPE, 20 * part, 20)
    yield "random-sur", partial(random_games, NashSUR, 100, 12)
    yield "data-completion", data_completion
    yield "megabytes", lambda: {name: peak_megabytes(name) for name in ("imports", "pe", "sur")}


if __name__ == "__main__":
    if "--child" in sys.argv:
        child(sys.argv[-1])
    else:
        quick = ["p1-grid-pe", "p1-sur", "step-p1-pe", "p1-fixed-point", "random-pe-1"]
        for case, measure in cases():
            if chosen(case, quick):
                save("nash", case, measure())
