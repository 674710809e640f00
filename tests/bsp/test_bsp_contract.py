import numpy as np

from asktell import BSP, Problem, Real
from asktell.testing import StrategyContract


class TestDefault(StrategyContract):
    problem = Problem({"x": (-1, 1), "y": (-1, 1)}, ["f"])
    strategy = BSP(["x"], ["y"], initial=5)
    budget = 16

    def simulate(self, x, seed):
        return np.cosh(2 * x["x"] - 0.4) - np.cosh(2 * x["y"] + 0.6) + x["x"] * x["y"]


class TestPublishedWithNoise(StrategyContract):
    problem = Problem({"x": Real(-1, 1, size=2), "y": (-1, 1)}, {"f": "maximize"}, noisy=True)
    strategy = BSP(["x"], ["y"], initial=6, variant="efficient-explore", wolfe=[0.01, 0.8])
    budget = 12

    def simulate(self, x, seed):
        return x["y"] ** 2 - x["x"] @ x["x"] + np.random.default_rng(seed).normal(0, 0.05)
