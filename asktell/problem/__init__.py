"""Variables, outputs, and the map between the user's units and the unit box."""

from asktell.problem.outputs import Constraint, Target
from asktell.problem.problem import Problem
from asktell.problem.space import Space
from asktell.problem.variables import Integer, Levels, Real

__all__ = ["Constraint", "Integer", "Levels", "Problem", "Real", "Space", "Target"]
