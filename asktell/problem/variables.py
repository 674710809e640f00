"""The kinds of variable that a user declares."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from itertools import islice
from numbers import Integral
from typing import Any

from asktell import validation
from asktell.errors import InputError
from asktell.problem import size_limits


def _check_order(low: float, high: float) -> None:
    if not low < high:
        raise InputError(
            f"min ({low}) must be below max ({high}). Correct the bounds, or use Fixed "
            "(`value` in a study file) for a variable that does not change."
        )


def _check_unit(unit: Any) -> None:
    if unit is not None:
        validation.label(unit, "unit")


def _entries(given: Any, what: str, kind: str) -> list[Any]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{what.capitalize()} must be a list of {kind}, not {given!r}.")
    entries = list(islice(given, size_limits.LEVELS + 1))
    size_limits.at_most(len(entries), size_limits.LEVELS, what)
    return entries


@dataclass(frozen=True)
class Real:
    """A continuous variable, or with `size` a vector of them.

    Args:
        min: The lower bound, which may be `-inf`.
        max: The upper bound, which may be `inf`.
        log: Whether distances are measured between logarithms.
        size: The number of entries, if the variable is a vector.
        scale: What stands for the range when a bound is infinite. It is 1 unless given.
        step: If given, the only values are `min`, `min + step` and so on, up to `max`.
        unit: A label for tables and figures. Nothing is converted.
    """

    min: float
    max: float
    _: KW_ONLY
    log: bool = False
    size: int | None = None
    scale: float | None = None
    step: float | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            min=validation.number(self.min, "min", finite=False),
            max=validation.number(self.max, "max", finite=False),
            size=None if self.size is None else validation.whole(self.size, "size"),
        )
        _check_order(self.min, self.max)
        if validation.flag(self.log, "log") and self.min <= 0:
            raise InputError(f"A log-scaled variable needs min above 0, not {self.min}.")
        if math.isinf(self.min) or math.isinf(self.max):
            scale = 1.0 if self.scale is None else validation.positive(self.scale, "scale")
            vars(self).update(scale=scale)
        elif self.scale is not None:
            raise InputError("scale is for a variable with an infinite bound. Remove it.")
        elif math.isinf(self.max - self.min):
            raise InputError("The range from min to max overflows. Use -inf and inf with a scale.")
        _check_unit(self.unit)
        if self.step is not None:
            step = validation.positive(self.step, "step")
            vars(self).update(step=step)
            if self.scale is not None:
                raise InputError("step needs finite bounds. Give min and max, or remove step.")
            if max(-self.min, self.max) / step > 2**48:
                raise InputError(f"step ({step}) is too small for these bounds. Remove it.")
            if not grid(self)[0]:
                raise InputError(f"step ({step}) exceeds the range from min to max. Reduce it.")


def grid(variable: Real) -> tuple[int, float, float, float, float]:
    """Return the number of steps of a stepped real, its last value, and `first, step, divisor`.

    Value k is `(first + k * step) / divisor`. The divisor is the power of ten that makes the other
    two whole, so that three steps of 0.1 give 0.3 and not 0.30000000000000004.
    """
    low, high, step = (Decimal(repr(v)) for v in (variable.min, variable.max, variable.step))
    slack = Decimal("1e-9")  # A step such as 1/3 reaches max only up to rounding.
    steps = int((high - low) / step + slack)
    last = high if high - low - steps * step < slack * step else low + steps * step
    decimals = max(0, *(-int(v.normalize().as_tuple().exponent) for v in (low, step)))
    divisor = 10**decimals if decimals <= 22 else 1  # Higher powers are not exact as floats.
    return steps, float(last), float(low * divisor), float(step * divisor), float(divisor)


@dataclass(frozen=True)
class Integer:
    """A whole number from `min` to `max`, both included. `unit` is a label."""

    min: int
    max: int
    _: KW_ONLY
    unit: str | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            min=validation.whole(self.min, "min", least=None),
            max=validation.whole(self.max, "max", least=None),
        )
        _check_order(self.min, self.max)
        _check_unit(self.unit)
        if max(-self.min, self.max) > 2**50:
            raise InputError("An integer's bounds must lie within 2**50 of 0. Use a real variable.")


@dataclass(frozen=True)
class Levels:
    """One of a list of numbers.

    Args:
        values: The numbers. If all are `int`, they reach the simulator as `int`.
        log: Whether distances are measured between logarithms.
        unit: A label for tables and figures.
    """

    values: Sequence[float]
    _: KW_ONLY
    log: bool = False
    unit: str | None = None

    def __post_init__(self) -> None:
        given = _entries(self.values, "levels", "numbers")
        values = sorted({validation.number(value, "A level") for value in given})
        if len(values) < 2:
            raise InputError("Levels need two distinct numbers or more. Add one.")
        if math.isinf(2 * max(-values[0], values[-1])):
            raise InputError("The range of the levels overflows. Rescale them.")
        if validation.flag(self.log, "log") and values[0] <= 0:
            raise InputError(f"Log-scaled levels must be above 0, not {values[0]}.")
        _check_unit(self.unit)
        if all(hasattr(value, "__index__") for value in given):
            values = [int(value) for value in values]
        vars(self).update(values=tuple(values))

    @property
    def min(self) -> float:
        return self.values[0]

    @property
    def max(self) -> float:
        return self.values[-1]


@dataclass(frozen=True)
class Categorical:
    """One of a list of `choices`, which are texts and have no order."""

    choices: Sequence[str]

    def __post_init__(self) -> None:
        given = _entries(self.choices, "choices", "texts")
        if isinstance(self.choices, set | frozenset):
            given.sort(key=str)  # A set's order differs between processes, and indices are stored.
        for choice in given:
            if not isinstance(choice, str):
                raise InputError(
                    f"A choice must be text, not {choice!r}. Quote it, or use levels for numbers."
                )
            validation.label(choice, "A choice")
        if len(given) < 2:
            raise InputError("Give two choices or more, or use Fixed (`value`) for a single one.")
        vars(self).update(choices=tuple(validation.names(given, "choices")))


@dataclass(frozen=True)
class Fixed:
    """A number or text that every run receives unchanged as `value`. `unit` is a label."""

    value: float | str
    _: KW_ONLY
    unit: str | None = None

    def __post_init__(self) -> None:
        given: Any = self.value
        if isinstance(given, str):
            vars(self).update(value=validation.label(given, "value"))
        else:
            number = validation.number(given, "value, unless it is text,")
            vars(self).update(value=int(given) if isinstance(given, Integral) else number)
        _check_unit(self.unit)

    def holds(self, value: float | str, rounding: float = 1e-12) -> bool:
        """Return whether `value` is this one, up to a relative `rounding`."""
        if isinstance(value, str) or isinstance(self.value, str):
            return value == self.value
        return math.isclose(value, self.value, rel_tol=rounding)


Variable = Real | Integer | Levels | Categorical | Fixed

_KEYS = [
    "min",
    "max",
    "log",
    "size",
    "scale",
    "step",
    "unit",
    "integer",
    "levels",
    "choices",
    "value",
]
# Other optimizers use these keys. The nearest spelling would mislead, as "log" does for "low".
_FOREIGN_KEYS = {
    **dict.fromkeys(
        ("low", "lower", "lb", "high", "upper", "ub", "bounds", "range"), "min and max"
    ),
    **dict.fromkeys(("values", "options"), "levels for numbers, or choices for texts"),
    **dict.fromkeys(("type", "kind"), "integer = true, levels or choices, or nothing for a real"),
}


def width(variable: Variable) -> int:
    """Return the number of coordinates that a variable has in a vector."""
    return 0 if isinstance(variable, Fixed) else getattr(variable, "size", None) or 1


def user_value(variable: Variable, entries: Any) -> Any:
    """Return a variable's value from its entries of a vector. A vector variable stays as given."""
    if isinstance(variable, Fixed):
        return variable.value
    if isinstance(variable, Categorical):
        return variable.choices[int(entries[0])]
    if isinstance(variable, Real) and variable.size:
        return entries.copy()
    return as_value(variable, float(entries[0]))


def as_value(variable: Variable, value: Any) -> Any:
    """Return a number as `int` or `float`, as the variable has it. Nothing is rounded."""
    if not isinstance(value, int | float):
        return value
    whole = isinstance(getattr(variable, "min", getattr(variable, "value", None)), int)
    return int(value) if whole and value == int(value) else float(value)


def is_text(variable: Variable) -> bool:
    return isinstance(variable, Categorical) or isinstance(getattr(variable, "value", 0), str)


def as_variable(declared: Any) -> Variable:
    """Take a variable, a `(min, max)` pair, or the table that `describe_variable` gives."""
    if isinstance(declared, Variable):
        return declared
    if isinstance(declared, Mapping):
        table = dict(declared)
        for key in table:
            if key in _FOREIGN_KEYS:
                raise InputError(f"Unknown key {key!r}. Write {_FOREIGN_KEYS[key]}.")
            validation.choice(key, "key", _KEYS)
        if "levels" in table:
            return validation.build(_levels, table, "a variable with levels")
        if "choices" in table:
            return validation.build(Categorical, table, "a variable with choices")
        if "value" in table:
            return validation.build(Fixed, table, "a fixed variable")
        if validation.flag(table.pop("integer", False), "integer"):
            return validation.build(Integer, table, "an integer variable")
        return validation.build(Real, table, "a variable")
    pair: Any = declared.tolist() if hasattr(declared, "tolist") else declared
    is_list = isinstance(pair, tuple | list) and len(pair) > 0
    if is_list and all(isinstance(entry, str) and not _is_numeral(entry) for entry in pair):
        study, python = '{ choices = ["a", "b"] }', 'Categorical(["a", "b"])'
    elif is_list and len(pair) == 2:
        return Real(*pair)
    elif is_list and len(pair) > 2:
        study, python = "{ levels = [1, 2, 5] }", "Levels([1, 2, 5])"
    elif isinstance(pair, range):
        study, python = "{ min = 1, max = 8, integer = true }", "Integer(1, 8)"
    elif isinstance(pair, int | float):
        study, python = f"{{ value = {pair} }}", f"Fixed({pair})"
    else:
        study, python = "{ min = 0, max = 1 }", "(0, 1)"
    raise InputError(
        f"Expected (min, max) or a kind of variable, not {declared!r}. Write it like {study} in a "
        f"study file, or {python} in Python."
    )


def _is_numeral(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _levels(levels: Sequence[float], log: bool = False, unit: str | None = None) -> Levels:
    return Levels(levels, log=log, unit=unit)


def describe_variable(variable: Variable) -> dict[str, Any]:
    """Return the variable as a study file has it, without the options left at their defaults."""
    table = {
        "levels" if key == "values" else key: list(value) if isinstance(value, tuple) else value
        for key, value in vars(variable).items()
        if value is not None and value is not False
    }
    return table | {"integer": True} if isinstance(variable, Integer) else table
