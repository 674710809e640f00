"""Find a controller that is robust to the worst forecaster, and compare it with a nominal one."""

import numpy as np
from scipy.optimize import minimize
from tracking import arima, mean_cost, shocks, simulate

from asktell import BSP, Campaign, Problem

PROBLEM = Problem(dict.fromkeys(["A", "B", "alpha", "beta"], (-1, 1)), ["cost"])
SERIES = 500


def play(seed, budget=310):
    # The forecaster gains from extremes, so this game has its saddles on the bounds.
    strategy = BSP(["A", "B"], ["alpha", "beta"], initial=10, prefer_interior=False)
    return Campaign(PROBLEM, strategy, budget=budget, seed=seed).run(simulate)


def in_range(seed):
    """Series whose alpha and beta are spread evenly over the training range."""
    alpha, beta = np.random.default_rng([seed, 1]).uniform(-1, 1, (2, SERIES))
    return arima(alpha, beta, shocks(SERIES, seed))


def nominal_controller():
    """The A and B of least mean cost on series from the training range."""
    training = in_range(seed=1)
    fits = [
        minimize(lambda ab: mean_cost(*ab, training), [a, 1], bounds=[(-1, 1)] * 2, tol=1e-4)
        for a in (-0.5, 0.5)
    ]
    return tuple(min(fits, key=lambda fit: fit.fun).x.tolist())


def trial_series(x):
    """Fresh series to compare controllers on, given the saddle `x`."""
    fresh = shocks(SERIES, seed=2)
    return {
        "training range": in_range(seed=3),
        "beyond the adversary": arima(x["alpha"], 1.2 * x["beta"], fresh),
        "alpha -0.1, beta -1.2": arima(-0.1, -1.2, fresh),
    }


def compare(x, nominal):
    """The mean costs of the nominal and the robust controller on each kind of series."""
    return {
        name: (mean_cost(*nominal, series), mean_cost(x["A"], x["B"], series))
        for name, series in trial_series(x).items()
    }


if __name__ == "__main__":
    result = play(seed=0)
    print(f"{result.reason} It took {result.evaluations} runs.")
    print(", ".join(f"{name} = {value:.3f}" for name, value in result.x.items()))
    nominal = nominal_controller()
    print(f"The nominal controller has A = {nominal[0]:.3f}, B = {nominal[1]:.3f}.\n")
    print(f"{'series':24}{'nominal':>9}{'robust':>9}{'gain':>9}")
    for name, (usual, robust) in compare(result.x, nominal).items():
        print(f"{name:24}{usual:9.2f}{robust:9.2f}{1 - robust / usual:9.1%}")
