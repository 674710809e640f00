"""Checks of the options that both strategies have."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from asktell import checks
from asktell.arrays import Array, Indices
from asktell.errors import InputError
from asktell.problem import Problem
from asktell.strategies.prioritized.stencils import WIDEST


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


def plain_width(width: Any) -> float | None:
    if width is not None and not 1e-9 <= checks.number(width, "stencil_width") <= WIDEST:
        raise InputError(
            f"stencil_width is a fraction of each range, from 1e-9 to {WIDEST}, not {width!r}."
        )
    return None if width is None else float(width)


def unit_start(problem: Problem, start: dict[str, Any] | None) -> Array | None:
    try:
        return None if start is None else problem.space.encode(problem.space.to_vector(start))
    except InputError as error:
        raise InputError(f"start: {error}") from None


def columns(problem: Problem, names: Iterable[str]) -> Indices:
    """Where the objectives `names` stand among the outputs."""
    known = list(problem.objectives)
    return np.array([known.index(checks.choice(name, "objective", known)) for name in names])
