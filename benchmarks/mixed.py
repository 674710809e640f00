"""The true regret of NashMixed's answers, by brute force, as a share of each cost's spread."""

import harness
import numpy as np

from asktell import Campaign, Levels, NashMixed, Problem
from asktell.games.equilibria import pure_equilibria
from asktell.games.homotopy import one_equilibrium
from asktell.testbeds.games import GAMES

SEEDS = range(8000, 8000 + harness.seed_count(10))


def grid(a, b):
    return np.stack(np.meshgrid(a, b, indexing="ij"), axis=-1)


def smooth_game(seed, actions):
    """Draw sums of waves, with nearly opposed costs, until the table has no pure equilibrium."""
    rng = np.random.default_rng(seed)
    while True:
        waves, phases = rng.normal(0, 5, (2, 24)), rng.uniform(0, 2 * np.pi, 24)

        def costs(x, waves=waves, phases=phases):
            sums = np.cos(x @ waves + phases).reshape(*x.shape[:-1], 2, 12).sum(axis=-1)
            return sums @ [[1, -1], [0, 0.4]]

        if not pure_equilibria(np.moveaxis(costs(grid(actions, actions)), -1, 0)).any():
            return costs


def contest(seed):
    """Draw Tullock's contest with unequal prizes, and a power that leaves no pure equilibrium."""
    rng = np.random.default_rng(seed)
    prizes, power = rng.uniform(0.3, 1, 2), rng.uniform(2.2, 6)
    return lambda x: x - prizes * (x**power + 1e-300) / np.sum(x**power + 1e-300, -1, keepdims=True)


def price_war(seed):
    """Draw Edgeworth's duopoly. The cheaper firm sells first, up to its capacity."""
    capacity = np.random.default_rng(seed).uniform(0.36, 0.7)

    def costs(x):
        first, second = np.minimum(capacity, 1 - x), np.clip(1 - capacity - x, 0, capacity)
        return -x * (second + (first - second) * (1 + np.sign(x[..., ::-1] - x)) / 2)

    return costs


def true_regrets(costs, actions, a, p, b, q):
    best = [
        (costs(grid(actions, b))[..., 0] @ q).min(),
        (p @ costs(grid(a, actions))[..., 1]).min(),
    ]
    return np.einsum("i,j,ijk->k", p, q, costs(grid(a, b))) - best


def tabulated(costs, actions):
    """Return the regrets of the baseline, which runs a table of 12 by 12 and solves it."""
    few = actions[np.linspace(0, len(actions) - 1, 12).round().astype(int)]
    p, q = one_equilibrium(np.moveaxis(costs(grid(few, few)), -1, 0))
    return true_regrets(costs, actions, few, p, few, q)


def measure(costs, variable, actions, seed):
    strategy = NashMixed({"p": ["a"], "q": ["b"]})
    campaign = Campaign(
        Problem({"a": variable, "b": variable}, ["p", "q"]), strategy, budget=150, seed=seed
    )
    result = campaign.run(lambda x: costs(np.array([x["a"], x["b"]])))
    (a, p), (b, q) = (
        np.array([(action.x[name], action.probability) for action in result.mixtures[player]]).T
        for player, name in ("pa", "qb")
    )
    regrets = true_regrets(costs, actions, a, p, b, q)
    some = actions[:: len(actions) // 200 + 1]
    spreads = np.ptp(np.percentile(costs(grid(some, some)), [5, 95], axis=(0, 1)), axis=0)
    covered = bool(np.all(regrets <= np.array([*result.regret_bound.values()]) + 1e-4 * spreads))
    regret = (regrets / spreads).max()
    return {
        "regret": regret,
        "runs": result.evaluations,
        "claimed": result.converged,
        "false": result.converged and regret > 0.01,
        "covered": covered,
        "table's regret": (tabulated(costs, actions) / spreads).max(),
    }


if __name__ == "__main__":
    levels, line = np.linspace(0, 1, 20), np.linspace(0, 1, 4001)
    cases = {
        "table": lambda seed: measure(smooth_game(seed, levels), Levels(levels), levels, seed),
        "continuous": lambda seed: measure(smooth_game(seed, line[::20]), (0, 1), line, seed),
        "tullock": lambda seed: measure(GAMES["tullock_mixed"].costs, (0, 1), line, seed),
        "contests": lambda seed: measure(contest(seed), (0, 1), line, seed),
        "price war": lambda seed: measure(price_war(seed), (0, 1), line, seed),
    }
    for name, case in cases.items():
        if harness.chosen(name):
            rows = [case(seed) for seed in SEEDS]
            harness.save("mixed", name, {key: [row[key] for row in rows] for key in rows[0]})
