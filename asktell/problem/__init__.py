"""Variables, outputs, and the map between the user's units and the unit box."""

from typing import TYPE_CHECKING, Any

from asktell.problem.outputs import Constraint, Target
from asktell.problem.problem import Problem
from asktell.problem.variables import Integer, Levels, Real

if TYPE_CHECKING:
    from asktell.problem.space import Space

__all__ = ["Constraint", "Integer", "Levels", "Problem", "Real", "Space", "Target"]


def __getattr__(name: str) -> Any:
    if name != "Space":
        raise AttributeError(f"module 'asktell.problem' has no attribute {name!r}")
    from asktell.problem.space import Space  # on first use, as it imports numpy

    return Space
