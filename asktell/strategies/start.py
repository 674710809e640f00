"""The option `start`: a point that the user gives a strategy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from asktell import checks
from asktell.arrays import Array
from asktell.errors import InputError
from asktell.problem import Problem


def plain_start(start: Any) -> dict[str, Any] | None:
    """`start` as JSON data, which is how a campaign stores it."""
    if start is None:
        return None
    plain: dict[str, Any] = {}
    for name, value in checks.mapping(start, "start").items():
        entries = np.asarray(value, dtype=object)
        numbers = [checks.number(entry, f"start's {name!r}") for entry in entries.ravel()]
        plain[name] = numbers if entries.ndim else numbers[0]
    return plain


def unit_start(problem: Problem, start: Mapping[str, Any] | None) -> Array | None:
    """`start` in unit coordinates, checked against the problem."""
    try:
        return None if start is None else problem.space.encode(problem.space.to_vector(start))
    except InputError as error:
        raise InputError(f"start: {error}") from None
