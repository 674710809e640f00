"""A model predictive controller that tracks ARIMA series.

The controller's state follows z[t] = A z[t-1] + B u[t-1]. It sees the whole series, and picks the
bounded controls u that minimize the squared tracking error plus a price on effort.
"""

import numpy as np
from scipy.optimize import lsq_linear

HORIZON = 12
EFFORT = 0.5  # the weight R of the controls, against Q = 1 of the error
LIMIT = 1.5  # of each control
START = 0.0  # of the series and of the controller


def shocks(count, seed):
    """(count, HORIZON + 1) standard normal innovations."""
    return np.random.default_rng(seed).standard_normal((count, HORIZON + 1))


#: Every run meets the same shocks, so the players are compared on equal terms.
SCENARIOS = shocks(8, seed=0)


def arima(alpha, beta, innovations):
    """(count, HORIZON) series s[t+1] = alpha s[t] + beta w[t-1] + w[t]."""
    series = [np.full(len(innovations), START)]
    for t in range(HORIZON):
        series.append(alpha * series[-1] + beta * innovations[:, t] + innovations[:, t + 1])
    return np.column_stack(series[1:])


def control(a, b, series):
    """The optimal controls for one series, and their cost: a bounded least-squares problem."""
    steps = np.arange(HORIZON)
    lags = steps[:, None] - steps
    response = np.where(lags >= 0, b * a ** np.abs(lags), 0.0)
    system = np.vstack([response, np.sqrt(EFFORT) * np.eye(HORIZON)])
    wanted = np.concatenate([series - START * a ** (steps + 1), np.zeros(HORIZON)])
    solved = lsq_linear(system, wanted, bounds=(-LIMIT, LIMIT), method="bvls")
    return solved.x, 2 * solved.cost


def mean_cost(a, b, many_series):
    return float(np.mean([control(a, b, series)[1] for series in many_series]))


def simulate(x):
    return {"cost": mean_cost(x["A"], x["B"], arima(x["alpha"], x["beta"], SCENARIOS))}
