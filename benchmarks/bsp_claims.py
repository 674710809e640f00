"""How far BSP's claims can be trusted, on games unlike the paper's.

python benchmarks/bsp_claims.py [--quick] [random-games] [no-saddle] [robust-mpc]
"""

import sys
from itertools import product
from pathlib import Path

import harness
import numpy as np

from asktell import BSP, Campaign, Problem, Real

sys.path.append(str(Path(__file__).parents[1] / "examples" / "robust_mpc"))
import robust_mpc
import tracking

SEEDS = range(2000, 2001 if harness.QUICK else 2010)


def solve(f, size, noise, budget, seed):
    """The result for `f` of one vector, whose first half minimizes."""
    problem = Problem(dict.fromkeys("xy", Real(-1, 1, size=size)), ["f"], noisy=noise > 0)
    campaign = Campaign(problem, BSP(["x"], ["y"]), budget=budget, seed=seed)
    for trial in campaign:
        error = np.random.default_rng(trial.seed).normal(0, noise)
        campaign.tell(trial, f(np.concatenate(list(trial.x.values()))) + error)
    return campaign.result()


def random_game(size, rng):
    """A dense quadratic game, plus waves that have no slope or curvature at its saddle."""
    saddle = rng.uniform(-0.6, 0.6, 2 * size)
    axes = np.linalg.qr(rng.standard_normal((2, size, size)))[0]
    lower, upper = (axes * rng.uniform(0.5, 2, (2, 1, size))) @ axes.swapaxes(1, 2)
    coupling = rng.standard_normal((size, size)) / np.sqrt(size)
    form = np.block([[lower, coupling], [0 * coupling, -upper]])
    waves = rng.standard_normal((3, 2 * size)) * np.sqrt(2 / size)

    def f(z):
        phases = waves @ (z - saddle)
        return (z - saddle) @ form @ (z - saddle) + 0.5 * np.sum(np.sin(phases) - phases)

    return f


def to_a_saddle(f, result):
    """How far true descent-ascent moves from the answer, since waves can add further saddles."""
    start = np.concatenate(list(result.x.values()))
    z, sides, axes = start, np.repeat([1, -1], len(start) // 2), 1e-6 * np.eye(len(start))
    for _ in range(600):
        z = np.clip(z - 0.05 * sides * [(f(z + h) - f(z - h)) / 2e-6 for h in axes], -1, 1)
    return np.abs(z - start).max() / 2


def random_games():
    figures = {}
    for size, noise in product([1, 2, 3], [0, 0.01]):
        rows = []
        for seed in SEEDS:
            f = random_game(size, np.random.default_rng([seed, size]))
            result = solve(f, size, noise, 40 + 60 * size, seed)
            rows.append((to_a_saddle(f, result), result.converged, result.evaluations))
        distance, claimed, runs = np.array(rows).T
        figures[f"{2 * size} variables, noise {noise}"] = {
            "seeds": len(SEEDS),
            "saddle": int(np.sum(distance <= 0.02)),
            "claims": int(claimed.sum()),
            "false claims": int(claimed @ (distance > 0.01)),
            "runs (min, median, max)": np.percentile(runs, [0, 50, 100]),
        }
    return figures


def no_saddle():
    games = {
        "(x - y)^2": (lambda z: (z[0] - z[1]) ** 2, 0),
        "(x - y)^2 with noise": (lambda z: (z[0] - z[1]) ** 2, 0.02),
        "noise alone": (lambda z: 0.0, 1),
    }
    figures = {}
    for name, (f, noise) in games.items():
        results = [solve(f, 1, noise, 100, seed) for seed in SEEDS[:5]]
        figures[name] = {
            "seeds": len(results),
            "claims": sum(result.converged for result in results),
            "is_saddle": sum(result.is_saddle for result in results),
            "stopped early": sum(result.evaluations < 100 for result in results),
            "runs (min, median, max)": np.percentile(
                [r.evaluations for r in results], [0, 50, 100]
            ),
            "a reason": results[0].reason,
        }
    return figures


def best_local_gain(x):
    """The most that either player gains, of the cost, by a move of up to 2% of each range."""
    cost, gains = tracking.simulate(x)["cost"], []
    for (names, side), move in product(
        [(("A", "B"), 1), (("alpha", "beta"), -1)], product([-0.04, -0.01, 0, 0.01, 0.04], repeat=2)
    ):
        moved = {name: np.clip(x[name] + by, -1, 1) for name, by in zip(names, move, strict=True)}
        gains.append(side * (cost - tracking.simulate(x | moved)["cost"]))
    return max(gains) / cost


def mpc():
    results = [robust_mpc.play(seed) for seed in SEEDS]
    nominal = robust_mpc.nominal_controller()
    figures = {
        "seeds": len(SEEDS),
        "neither improves": sum(int(best_local_gain(result.x) < 1e-4) for result in results),
        "claims": sum(result.converged for result in results),
        "runs (min, median, max)": np.percentile([r.evaluations for r in results], [0, 50, 100]),
        "nominal A, B": nominal,
    }
    for result in results:  # The sign of B makes no difference.
        x = result.x | {"B": abs(result.x["B"])}
        place = ", ".join(f"{name} {value:.2f}" for name, value in x.items())
        if place not in figures:
            costs = robust_mpc.compare(x, nominal).items()
            gains = {f"gain, {name}": 1 - robust / usual for name, (usual, robust) in costs}
            figures[place] = {"seeds": 0} | gains
        figures[place]["seeds"] += 1
    return figures


if __name__ == "__main__":
    cases = {"random-games": random_games, "no-saddle": no_saddle, "robust-mpc": mpc}
    for name, case in cases.items():
        if harness.chosen(name):
            harness.save("bsp_claims", name, case())
