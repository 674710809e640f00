"""Turn gest-api's description of a problem, the VOCS, into a `Problem`."""

import math
from typing import Any

import numpy as np

from asktell.errors import InputError
from asktell.problem import Categorical, Constraint, Fixed, Integer, Levels, Problem, Real
from asktell.problem.variables import Variable

try:
    from gest_api import vocs as gest
    from gest_api.generator import Generator
    from gest_api.vocs import VOCS
except ImportError as error:
    raise ImportError("The generator needs gest-api. Run `pip install gest-api`.") from error

__all__ = ["VOCS", "Generator", "as_problem"]


def as_problem(vocs: VOCS, noisy: bool) -> Problem:
    if not isinstance(vocs, VOCS):
        raise InputError(f"vocs must be a gest_api.vocs.VOCS, not {vocs!r}.")
    variables = {}
    for name, variable in vocs.variables.items():
        try:
            variables[name] = _variable(variable)
        except InputError as error:
            raise InputError(f"Variable {name!r}: {error}") from None
    constraints = {name: _constraint(name, given) for name, given in vocs.constraints.items()}
    # The standard lets one output be both an objective and a constraint. A formula repeats it.
    formulas = {
        f"{name}_constraint": name
        for name in constraints
        if name in vocs.objectives and name.isidentifier()
        if f"{name}_constraint" not in vocs.all_names
    }
    renamed = {name: formula for formula, name in formulas.items()}
    return Problem(
        variables,
        {name: _goal(name, objective) for name, objective in vocs.objectives.items()},
        constraints={renamed.get(name, name): bounds for name, bounds in constraints.items()},
        formulas=formulas,
        noisy=noisy,
    )


def _variable(variable: Any) -> Variable:
    if isinstance(variable, gest.ContextualVariable):
        raise InputError("No strategy takes a contextual variable. Make it a constant.")
    if isinstance(variable, gest.DiscreteVariable):
        values = set(variable.values)
        if len(values) == 1:
            return Fixed(*values)
        if any(isinstance(value, str) for value in values):
            return Categorical(sorted(values, key=str))
        return Levels(list(values))
    dtype, (low, high) = np.dtype(variable.dtype or float), variable.domain
    if dtype.kind in "iu":
        return Integer(math.ceil(low), math.floor(high))
    if dtype.base.kind != "f" or dtype.ndim > 1:
        raise InputError(f"Its dtype must be a number or a vector of reals, not {dtype}.")
    return Real(low, high, size=dtype.shape[0] if dtype.shape else None)


def _goal(name: str, objective: Any) -> str:
    if isinstance(objective, gest.MinimizeObjective):
        return "minimize"
    if isinstance(objective, gest.MaximizeObjective):
        return "maximize"
    raise InputError(f"The objective {name!r} must be MINIMIZE or MAXIMIZE.")


def _constraint(name: str, constraint: Any) -> Constraint:
    if isinstance(constraint, gest.LessThanConstraint):
        return Constraint(max=constraint.value)
    if isinstance(constraint, gest.GreaterThanConstraint):
        return Constraint(min=constraint.value)
    if isinstance(constraint, gest.BoundsConstraint):
        return Constraint(min=constraint.range[0], max=constraint.range[1])
    raise InputError(f"The constraint {name!r} must be LESS_THAN, GREATER_THAN or BOUNDS.")
