"""Pure Nash equilibria: no player gains by changing their own variables alone."""

from asktell.strategies.nash.bayesian import NashPE, NashSUR
from asktell.strategies.nash.fixed_point import NashFixedPoint

__all__ = ["NashFixedPoint", "NashPE", "NashSUR"]
