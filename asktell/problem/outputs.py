"""The goals of objectives and the bounds of constraints."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from asktell import validation
from asktell.errors import InputError


@dataclass(frozen=True)
class Target:
    """An objective that is the distance of an output to `value`."""

    value: float

    def __post_init__(self) -> None:
        vars(self).update(value=validation.number(self.value, "A target"))


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """An output that must lie between `min` and `max` (either may be left out), or be `equals`."""

    min: float | None = None
    max: float | None = None
    equals: float | None = None

    def __post_init__(self) -> None:
        given = {
            key: validation.number(value, key) for key, value in describe_constraint(self).items()
        }
        vars(self).update(given)
        if not given or ("equals" in given and len(given) > 1):
            raise InputError("A constraint takes min, max or both, or else equals alone.")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InputError(
                f"min ({self.min}) must be below max ({self.max}). For one value, use equals."
            )

    def allows(self, value: float) -> bool:
        """Return whether `value` meets the constraint exactly."""
        if self.equals is not None:
            return value == self.equals
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)


Goal = str | Target


def as_goal(declared: Any) -> Goal:
    if isinstance(declared, Target):
        return declared
    if isinstance(declared, Mapping):
        return validation.build(lambda target: Target(target), declared, "an objective")
    return validation.word(declared, "goal", ["minimize", "maximize"])


def as_constraint(declared: Any) -> Constraint:
    if isinstance(declared, Constraint):
        return declared
    if isinstance(declared, Mapping):
        return validation.build(Constraint, declared, "a constraint")
    raise InputError(
        f"Expected a Constraint with min, max or equals, not {declared!r}. Write it like "
        "{ max = 1 } in a study file, or Constraint(max=1) in Python."
    )


def describe_goal(goal: Goal) -> str | dict[str, float]:
    return {"target": goal.value} if isinstance(goal, Target) else goal


def describe_constraint(constraint: Constraint) -> dict[str, float]:
    return {key: value for key, value in vars(constraint).items() if value is not None}
