import numpy as np
from toys import Compass, RandomSearch

from asktell import Integer, Problem, Real
from asktell.testing import StrategyContract


class TestStencils(StrategyContract):
    problem = Problem({"a": (-1, 2), "b": Real(0.1, 10, log=True)}, ["y"])
    strategy = Compass()
    budget = 14
    sequences = 25

    def simulate(self, x, seed):
        return x["a"] ** 2 + np.log(x["b"]) ** 2


class TestReplicatesOfLongVectors(StrategyContract):
    problem = Problem({"w": Real(0, 1, size=50), "n": Integer(1, 4)}, {"y": "maximize"})
    strategy = RandomSearch()
    budget = 14
    replicates = 3
    sequences = 15

    def simulate(self, x, seed):
        return x["w"].sum() * x["n"] + np.random.default_rng(seed).normal()
