import math

import numpy as np

from asktell import MGDA, Constraint, PrioritizedNash, Problem, Real
from asktell.testing import StrategyContract


class TestMGDA(StrategyContract):
    problem = Problem(
        {"a": (-1, 2), "b": Real(0.1, 10, log=True)}, {"y": "minimize", "z": "maximize"}
    )
    strategy = MGDA()
    budget = 30

    def simulate(self, x, seed):
        a, b = x["a"], math.log(x["b"])
        return [a**2 + (b - 1) ** 2, -((a - 1) ** 2) - (b - 1) ** 2]


class TestPrioritizedNash(StrategyContract):
    problem = Problem(
        {"a": (-2, 2), "b": (-2, 2)}, ["y", "z"], constraints={"c": Constraint(max=1)}
    )
    strategy = PrioritizedNash(["y"], ["z"], start={"a": 1, "b": 0}, steps=4)
    budget = 34

    def simulate(self, x, seed):
        a, b = x["a"], x["b"]
        return [(a - 2) ** 2 + b**2, math.exp(-b), a**2 + b**2]


class TestPrioritizedNashWithNoise(StrategyContract):
    problem = Problem({"a": Real(-math.inf, math.inf)}, ["y", "z"], noisy=True)
    strategy = PrioritizedNash(["y"], ["z"], steps=4)
    budget = 36

    def simulate(self, x, seed):
        noise = np.random.default_rng(seed).normal(0, 1e-4, 2)
        return np.array([1 + x["a"] ** 2, (x["a"] - 1) ** 2]) + noise
