"""The public `Problem`, which checks a declaration and ties its parts together."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar

from asktell import validation
from asktell.errors import InputError, listing
from asktell.problem import size_limits
from asktell.problem.formulas import Formulas
from asktell.problem.outputs import (
    Constraint,
    Goal,
    Target,
    as_constraint,
    as_goal,
    describe_constraint,
    describe_goal,
)
from asktell.problem.variables import Variable, as_variable, describe_variable, user_value, width

if TYPE_CHECKING:
    from asktell.arrays import Array
    from asktell.problem.constraints import Limits
    from asktell.problem.domain import Domain
    from asktell.problem.space import Space

T = TypeVar("T")

# Names stand in `name value` lines and `name=value` arguments, and `w[0]` is an entry of `w`.
_ILLEGAL_IN_NAME = re.compile(r"[\s=\[\]]")


class Problem:
    """The variables of a simulator, and the objectives and constraints among its outputs.

    >>> problem = Problem({"x1": (-5, 10), "x2": (0, 15)}, {"cost": "minimize", "lift": "maximize"})
    >>> problem.outputs
    ('cost', 'lift')

    Args:
        variables: Each variable by name. A pair `(min, max)` stands for a `Real`.
        objectives: The names of outputs to minimize, or for each name its goal: "minimize",
            "maximize" or a `Target`.
        constraints: The bounds that an answer must meet, by the name of an output.
        noisy: Whether two runs at the same point can give different values.
        formulas: Outputs computed from variables, the simulator's outputs and earlier formulas.
        valid: The range of an output outside which a run counts as failed.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable | tuple[float, float]],
        objectives: Sequence[str] | Mapping[str, Goal],
        *,
        constraints: Mapping[str, Constraint] | None = None,
        noisy: bool = False,
        formulas: Mapping[str, str] | None = None,
        valid: Mapping[str, Constraint] | None = None,
    ) -> None:
        if not isinstance(objectives, Mapping):
            objectives = dict.fromkeys(validation.names(objectives, "objectives"), "minimize")
        self.variables = _declare("variable", variables, as_variable)
        self.objectives = _declare("objective", objectives, as_goal)
        self.constraints = _declare(
            "constraint", {} if constraints is None else constraints, as_constraint
        )
        self.formulas = _declare("formula", {} if formulas is None else formulas, _as_formula)
        self.valid = _declare("valid range", {} if valid is None else valid, as_constraint)
        self.noisy = validation.flag(noisy, "noisy")
        if not self.variables or not self.objectives:
            raise InputError("A problem needs at least one variable and one objective.")
        self.outputs = (*self.objectives, *self.constraints)
        size_limits.at_most(len(self.outputs), size_limits.OUTPUTS, "objectives and constraints")
        twice = set(self.objectives) & set(self.constraints)
        twice |= set(self.variables) & {*self.outputs, *self.formulas, *self.valid}
        if twice:
            raise InputError(
                f"{listing(sorted(twice))} is declared twice. A variable cannot share its name "
                "with an output, nor an objective with a constraint. Rename one. To constrain "
                "an objective, put the constraint on a formula that is just the objective's name."
            )
        dim = sum(map(width, self.variables.values()))
        if not size_limits.at_most(dim, size_limits.VARIABLES, "variables"):
            raise InputError("Every variable is fixed. Give at least one a range or choices.")
        size_limits.at_most(len(self.formulas), size_limits.OUTPUTS, "formulas")

        self.parsed = Formulas(self.formulas, self.variables, self.outputs, tuple(self.valid))
        #: The names that the simulator must give, in the order in which `tell` takes them.
        self.simulated = self.parsed.simulated
        position = {name: i for i, name in enumerate(self.simulated)}
        #: For each output, the indices into `simulated` of the values that it depends on.
        self.sources = tuple(
            tuple(sorted(position[n] for n in self.parsed.reads(name) if n in position))
            for name in self.outputs
        )

    # These properties import numpy on first use, as `asktell status` and `tell` do without it.
    @cached_property
    def limits(self) -> "Limits":
        from asktell.problem.constraints import Limits

        return Limits.of(self)

    @cached_property
    def domain(self) -> "Domain":
        from asktell.problem.domain import Domain

        return Domain(self)

    @cached_property
    def space(self) -> "Space":
        from asktell.problem.space import Space

        return Space(self.variables)

    @cached_property
    def signs(self) -> "Array":
        import numpy as np

        return np.array(
            [-1.0 if self.objectives.get(n) == "maximize" else 1.0 for n in self.outputs]
        )

    def named(self, vector: Sequence[float]) -> dict[str, Any]:
        """Return a stored vector as the user sees it, without numpy. Vector variables are lists."""
        x, start = {}, 0
        for name, variable in self.variables.items():
            x[name] = user_value(variable, list(vector[start : start + width(variable)]))
            start += width(variable)
        return x

    def lacking(self, values: Mapping[str, Any]) -> list[str]:
        """List the simulator's outputs for which stored `values` have no number."""
        return [name for name in self.simulated if type(values.get(name)) not in (int, float)]

    def compose(self, points: "Array", simulated: "Array") -> "Array":
        """Return signed outputs (..., outputs), with NaN where a formula is undefined.

        Unit `points` (..., dim) and the simulator's values (..., simulated), in its own signs, are
        broadcast together. Numbers are neither rounded nor clipped, so differences can be taken.
        """
        from asktell.problem.vectorized import compose

        return compose(self, points, simulated)

    def point(self, unit: "Array") -> dict[str, Any]:
        """Return unit coordinates as the user sees them."""
        return self.space.to_dict(self.space.decode(unit))

    def values(self, signed: "Array") -> dict[str, float]:
        """Return a row of signed outputs as the user sees it."""
        return dict(zip(self.outputs, (signed * self.signs).tolist(), strict=True))

    def costs(self, signed: "Array") -> "Array":
        """Return what to minimize, (..., objectives), from signed rows (..., outputs)."""
        costs = signed[..., : len(self.objectives)].copy()
        for i, goal in enumerate(self.objectives.values()):
            if isinstance(goal, Target):
                costs[..., i] = abs(costs[..., i] - goal.value)
        return costs

    def describe(self) -> dict[str, Any]:
        """Return the problem in a study file's words, from which `Problem(**data)` rebuilds it."""
        optional = {
            "formulas": dict(self.formulas),
            "valid": {name: describe_constraint(c) for name, c in self.valid.items()},
        }
        return {
            "variables": {name: describe_variable(v) for name, v in self.variables.items()},
            "objectives": {name: describe_goal(goal) for name, goal in self.objectives.items()},
            "constraints": {name: describe_constraint(c) for name, c in self.constraints.items()},
            "noisy": self.noisy,
        } | {key: table for key, table in optional.items() if table}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Problem)
            and (list(self.variables), self.outputs) == (list(other.variables), other.outputs)
            and self.simulated == other.simulated
            and self.describe() == other.describe()
        )

    def __hash__(self) -> int:
        return hash((tuple(self.variables), self.outputs))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.describe(),)

    def __repr__(self) -> str:
        return f"Problem(variables=[{listing(self.variables)}], outputs=[{listing(self.outputs)}])"


def _rebuild(description: dict[str, Any]) -> Problem:
    return Problem(**description)


def _as_formula(text: Any) -> str:
    if not isinstance(text, str):
        raise InputError(f"A formula must be text, such as '2 * depth', not {text!r}.")
    size_limits.at_most(len(text), size_limits.FORMULA_LENGTH, "characters")
    return text


def _declare(what: str, declared: Any, convert: Callable[[Any], T]) -> Mapping[str, T]:
    converted = {}
    for name, value in validation.mapping(declared, f"{what}s").items():
        size_limits.at_most(len(name), size_limits.NAME_LENGTH, f"letters in the name of a {what}")
        if name == "seed":
            raise InputError(f"The name 'seed' is kept for the trial's seed. Rename that {what}.")
        if not name or not name.isprintable() or _ILLEGAL_IN_NAME.search(name):
            raise InputError(f"{name!r} cannot name a {what}. Use no space, '=', '[' or ']'.")
        try:
            converted[name] = convert(value)
        except InputError as error:
            raise InputError(f"{what.capitalize()} {name!r}: {error}") from None
    return MappingProxyType(converted)
