"""Nash strategies: the runs they need and the truth of their claims.

python benchmarks/nash.py [--quick] [CASE ...]
"""

import re
import runpy
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

from harness import QUICK, chosen, save

# isort: split
import numpy as np
from scipy.optimize import minimize_scalar

from asktell import Campaign, NashFixedPoint, NashPE, NashSUR, Problem
from asktell.files.study import Study
from asktell.strategies.nash import BayesianNash
from asktell.testbeds import differential, p1
from asktell.testbeds.games import GAMES, SHARED
from asktell.testbeds.random_games import RandomGame, rough_game

ROOT = Path(__file__).parents[1]
FIRST_SEED = 2000  # The defaults were chosen on seeds below 100.


def seeds(count, first=0):
    return range(FIRST_SEED + first, FIRST_SEED + first + (min(count, 2) if QUICK else count))


def columns(rows):
    return {name: [row[name] for row in rows] for name in rows[0]}


def distance(problem, other, x):
    space = problem.space
    return np.abs(space.encode(space.to_vector(x)) - space.encode(space.to_vector(other))).max()


@contextmanager
def watching(estimates):
    """Note the estimate of each step. `result` would give the same, at twice the cost."""
    finished, advance = BayesianNash._finished, NashFixedPoint._advance

    def noted(self, estimate, *arguments):
        game = estimate.game
        estimates.append((game.runs.n, game.problem.point(estimate.best.point), estimate.converged))
        return finished(self, estimate, *arguments)

    def advanced(self, situation):
        state, points = advance(self, situation)
        if state.best:
            x = situation.problem.point(state.best.point)
            estimates.append((len(situation.history), x, state.phase == "settled"))
        return state, points

    with (
        patch.object(BayesianNash, "_finished", noted),
        patch.object(NashFixedPoint, "_advance", advanced),
    ):
        yield


def follow(problem, simulate, error, strategy, budget, seed, batch=1):
    """Count the runs after which the estimate stays within the tolerance, and stays claimed."""
    campaign, estimates = Campaign(problem, strategy, budget=budget, seed=seed), []
    with watching(estimates):
        while trials := campaign.ask(batch):
            for trial in trials:
                campaign.tell(trial, simulate(trial.x))
    result, right, claimed = campaign.result(), None, None
    for runs, x, converged in [*estimates, (result.evaluations, result.x, result.converged)]:
        right = (right or runs) if error(x) <= strategy.tolerance else None
        claimed = (claimed or runs) if converged else None
    row = {"right": right, "claimed": claimed, "stopped": runs, "error": error(result.x)}
    print(seed, row, file=sys.stderr)
    return row, result


def runs_needed(count, testbed, size, strategy, budget, batch=1, scale=lambda cost: cost):
    problem = testbed.problem(size)

    def simulate(x):
        return {name: scale(cost) for name, cost in testbed.simulate(x).items()}

    play = partial(follow, problem, simulate, partial(distance, problem, testbed.equilibrium(size)))
    return columns([play(strategy, budget, seed, batch)[0] for seed in seeds(count)])


def replies_in_turn(game, seed):
    """Count the runs that scipy's bounded search, by each variable in turn, needs for 1%."""
    x, runs, right = np.random.default_rng(seed).uniform(*np.transpose(game.bounds)), 0, None
    for _ in range(30):
        for player, block in enumerate(game.blocks):
            for j in block:

                def cost(value, j=j, player=player):
                    return game.costs(np.where(np.arange(len(x)) == j, value, x))[player]

                options = {"xatol": 1e-3 * np.ptp(game.bounds[j])}
                found = minimize_scalar(cost, bounds=game.bounds[j], options=options)
                x[j], runs = found.x, runs + found.nfev
                close = game.distance(dict(zip(game.names, x, strict=True))) <= 0.01
                right = (right or runs) if close else None
    return right


def textbook():
    """Play each smooth, noise-free textbook game that has an equilibrium, up to its first claim."""
    games = {n: g for n, g in GAMES.items() if g.smooth and g.equilibria and not g.sample}
    rows = []
    for seed, (name, game) in zip(seeds(len(games)), games.items(), strict=False):
        play, dim = partial(follow, game.problem(), game.simulate, game.distance), len(game.names)
        pe = play(NashPE(game.players, survey=0), 25 * dim, seed)[0]
        fixed = play(NashFixedPoint(game.players), 200 * dim, seed, batch=200)[0]
        rows.append(
            {"game": name, "replies": replies_in_turn(game, seed)}
            | {f"pe {key}": value for key, value in pe.items()}
            | {f"fixed {key}": value for key, value in fixed.items()}
        )
    return columns(rows)


def shared(known):
    rows = []
    for seed, (name, game) in zip(seeds(len(SHARED)), SHARED.items(), strict=False):
        strategy, budget = NashPE(game.players, survey=0), 25 * len(game.names)
        row, result = follow(
            game.problem(known), game.simulate, game.distance, strategy, budget, seed
        )
        miss = np.abs(np.subtract(list(result.multipliers.values()), game.multipliers)).max()
        row["multipliers"] = miss / max(game.multipliers)
        row["feasible"] = game.slack(game.vector(result.x)).min() >= 0
        rows.append({"game": name, "variables": len(game.names)} | row)
    return columns(rows)


def market(formulas):
    """Play the five firms' oligopoly. With `formulas` the simulator gives only the price."""
    game = GAMES["oligopoly"]
    problem, simulate = game.problem(), game.simulate
    if formulas:
        firms = zip(
            game.players, game.names, [10, 8, 6, 4, 2], [1.2, 1.1, 1, 0.9, 0.8], strict=True
        )
        costs = {
            cost: f"({unit} - price) * {q} + {b / (b + 1) * 5 ** (-1 / b)} * {q} ** {1 + 1 / b}"
            for cost, q, unit, b in firms
        }
        problem = Problem(problem.variables, problem.objectives, formulas=costs)

        def simulate(x):
            return {"price": (5000 / sum(x.values())) ** (1 / 1.1)}

    play = partial(follow, problem, simulate, game.distance, NashPE(game.players, survey=0), 125)
    return columns([play(seed)[0] for seed in seeds(2)])


def relative_noise():
    game = GAMES["pollution_noisy"]
    campaigns = [
        Campaign(game.problem(), NashPE(game.players), budget=60, seed=s) for s in seeds(2)
    ]
    return {"error": [game.distance(campaign.run(game.simulate).x) for campaign in campaigns]}


def regret_bounds(first):
    """Ask for a regret of 1% of each cost's spread, in rough games with 40 runs a variable."""
    rows = []
    for seed in seeds(10, first):
        game = rough_game(seed)
        limits = dict(zip(game.players, (0.01 * game.spread).tolist(), strict=True))
        strategy, budget = NashPE(game.players, max_regret=limits, survey=0), 40 * len(game.names)
        result = Campaign(game.problem(), strategy, budget=budget, seed=seed).run(game.simulate)
        regrets = game.regrets(result.x)
        rows.append(
            {
                "shape": game.source,
                "covered": np.all(regrets <= list(result.regret_bound.values())),
                "claimed": result.converged,
                "false": result.converged and np.any(regrets > 0.01 * game.spread),
                "runs": result.evaluations,
            }
        )
        print(seed, rows[-1], file=sys.stderr)
    return columns(rows)


def random_games(first):
    """Every fourth game has noise of 1% of each cost's spread, and half as many more runs."""
    rows = []
    for seed in seeds(6, first):
        players, noisy = 2 + seed % 3, seed % 4 == 3
        game = RandomGame(players, seed, noise=0.01 * noisy)
        budget = players * (60 if noisy else 40)
        campaign = Campaign(game.problem, NashPE(game.players), budget=budget, seed=seed)
        result = campaign.run(game.simulate)
        rows.append(
            {
                "equilibria": len(game.equilibria),
                "listed": sum(game.error(found.x) <= 0.01 for found in result.equilibria),
                "claimed": result.converged,
                "false": result.converged and game.error(result.x) > 0.01,
                "denied": "probably has no" in result.reason,
                "runs": result.evaluations,
                "budget": budget,
            }
        )
        print(seed, rows[-1], result.reason, file=sys.stderr)
    return columns(rows)


def peak_megabytes(strategy):
    """Measure a process of its own that takes three steps in a game of 1000 x 1000 profiles."""
    command = [sys.executable, __file__, "--child", strategy]
    return float(subprocess.run(command, check=True, capture_output=True).stdout)


def child(name):
    problem = p1.problem(1000)
    if name != "imports":
        strategy = {"pe": NashPE, "sur": NashSUR}[name](p1.PLAYERS, initial=10, refine=False)
        Campaign(problem, strategy, budget=14, seed=FIRST_SEED).run(p1.simulate)
    # getrusage would report the parent's peak, which a child inherits.
    print(int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024)


def data_completion():
    """Run the example's study through FreeFem++, and keep the picture of the first seed."""
    folder = ROOT / "examples" / "data_completion"
    recovery, study = runpy.run_path(folder / "recovery.py"), Study.read(folder / "cauchy.toml")
    rows = []
    for seed in seeds(1):
        budget = 300 if QUICK else 1000
        campaign = Campaign(study.problem, study.strategy, budget=budget, seed=seed, replicates=5)
        result = campaign.run(study.simulator)
        rows.append(recovery["errors"](result.x) | result.values | {"converged": result.converged})
        if seed == FIRST_SEED and not QUICK:
            recovery["plot"](result.x).savefig(ROOT / "docs/images/data-completion.png", dpi=100)
    return columns(rows)


def cases():
    game, four, two = differential, differential.PLAYERS, p1.PLAYERS
    yield "textbook", textbook
    yield "shared-simulated", partial(shared, False)
    yield "shared-known", partial(shared, True)
    yield "market-profits", partial(market, False)
    yield "market-price", partial(market, True)
    yield "relative-noise", relative_noise
    for scale in (np.sqrt, np.log):
        bent = partial(runs_needed, 1, game, 1, NashPE(four, survey=0), 90, scale=scale)
        yield f"d8-{scale.__name__}-pe", bent
    for name, strategy, count in [("pe", NashPE, 6), ("sur", NashSUR, 3)]:
        brief, on_p1 = partial(strategy, survey=0), partial(runs_needed, count, p1)
        published = brief(two, initial=6, refine=False, trend=False, kernel="matern52")
        yield f"p1-grid-{name}", partial(on_p1, 31, brief(two, initial=6), 40)
        yield f"p1-grid-{name}-batch", partial(on_p1, 31, brief(two, initial=6), 40, batch=4)
        yield f"p1-grid-{name}-published", partial(on_p1, 31, published, 25)
        yield f"p1-{name}", partial(on_p1, None, brief(two, tolerance=0.001), 40)
        yield f"d8-{name}", partial(runs_needed, count // 2, game, 1, brief(four), 60)
    yield "d16-pe", partial(runs_needed, 1, game, 2, NashPE(four, survey=0), 175)
    for name, testbed, size, count in [
        ("p1", p1, None, 6),
        ("d8", game, 1, 3),
        ("d16", game, 2, 1),
    ]:
        baseline = NashFixedPoint(testbed.PLAYERS)
        yield (
            f"{name}-fixed-point",
            partial(runs_needed, count, testbed, size, baseline, 4000, 200),
        )
    for part in range(10):
        yield f"regret-{part}", partial(regret_bounds, 10 * part)
        yield f"random-{part}", partial(random_games, 6 * part)
    yield "data-completion", data_completion
    yield "megabytes", lambda: {name: peak_megabytes(name) for name in ("imports", "pe", "sur")}


if __name__ == "__main__":
    if "--child" in sys.argv:
        child(sys.argv[-1])
    else:
        quick = ["textbook", "p1-grid-pe", "p1-fixed-point", "regret-0"]
        for case, measure in cases():
            if chosen(case, quick):
                save("nash", case, measure())
