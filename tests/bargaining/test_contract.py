import numpy as np

from asktell import CKS, KS, Constraint, Integer, Problem, Real, Target
from asktell.testing import StrategyContract


class TestKS(StrategyContract):
    problem = Problem(
        {"a": (-1, 2), "b": Real(0.1, 10, log=True)},
        {"near": Target(1), "gain": "maximize"},
        constraints={"load": Constraint(max=2.5)},
    )
    strategy = KS(initial=6)
    budget = 10

    def simulate(self, x, seed):
        return np.exp(x["a"]), np.sin(x["a"]) - np.log(x["b"]) ** 2, x["a"] + x["b"]


class TestNoisyCKS(StrategyContract):
    problem = Problem({"a": (-1, 2), "n": Integer(1, 9)}, ["y", "z"], noisy=True)
    strategy = CKS(initial=6)
    budget = 10

    def simulate(self, x, seed):
        costs = [x["a"] ** 2 + x["n"] / 9, (x["a"] - 1) ** 2 + 1 / x["n"]]
        return costs + 0.02 * np.random.default_rng(seed).normal(size=2)
