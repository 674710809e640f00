import numpy as np

from asktell import Integer, Levels, NashFixedPoint, NashPE, NashSUR, Problem, Real
from asktell.testbeds import p1
from asktell.testing import StrategyContract


class OnP1(StrategyContract):
    def simulate(self, x, seed):
        return p1.simulate(x)


class TestPEOnAGrid(OnP1):
    problem = p1.problem(15)
    strategy = NashPE(p1.PLAYERS, initial=6)
    budget = 12


class TestPEOffTheGrid(OnP1):
    problem = p1.problem()
    strategy = NashPE(p1.PLAYERS, initial=6, profiles=100)
    budget = 11


class TestSURAsPublished(OnP1):
    problem = p1.problem()
    strategy = NashSUR(p1.PLAYERS, initial=5, refine=False, actions=17, profiles=64, candidates=16)
    budget = 10


class TestFixedPoint(OnP1):
    problem = p1.problem()
    strategy = NashFixedPoint(p1.PLAYERS)
    budget = 40


class TestSURWithNoiseAndMixedVariables(StrategyContract):
    problem = Problem(
        {"rate": Real(0.1, 10, log=True), "staff": Integer(0, 5), "grade": Levels([1, 2, 5])},
        {"cost": "minimize", "profit": "maximize"},
        noisy=True,
    )
    strategy = NashSUR(
        {"cost": ["rate", "staff"], "profit": ["grade"]}, initial=5, profiles=48, candidates=8
    )
    budget = 16
    replicates = 2

    def simulate(self, x, seed):
        cost = (np.log(x["rate"]) - x["grade"] / 5) ** 2 + (x["staff"] - 2) ** 2
        profit = -((x["grade"] - x["staff"]) ** 2)
        return np.random.default_rng(seed).normal([cost, profit], 0.1)
