"""MGDA and the prioritized Nash game, from finite differences.

From Désidéri, "Platform for prioritized multi-objective optimization by metamodel-assisted Nash
games". Equation numbers in this package are that report's.

Both strategies run one machine (`machine.py`), whose phases come in three groups:

    survey.py      gauge the simulator's precision, and run stencils for a quadratic model
    search.py      descend to a Pareto-stationary point of the primary costs
    continuum.py   follow the equilibria from there, and run each point of the path

The maths that they call, on arrays alone, is in `precision`, `descent`, `territory` and `game`.
"""

from asktell.strategies.prioritized.mgda import MGDA, MGDAResult
from asktell.strategies.prioritized.nash import PathPoint, PrioritizedNash, PrioritizedResult

__all__ = ["MGDA", "MGDAResult", "PathPoint", "PrioritizedNash", "PrioritizedResult"]
