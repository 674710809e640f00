from own_plugin import Compass

from asktell import Problem
from asktell.testing import StrategyContract


class TestCompass(StrategyContract):
    problem = Problem({"a": (0, 1), "b": (-5, 5)}, ["y"])
    strategy = Compass()
    budget = 20

    def simulate(self, x, seed):
        return (x["a"] - 0.3) ** 2 + x["b"] ** 2
