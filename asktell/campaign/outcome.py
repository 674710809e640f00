"""How a run ended, and the check of what a user or a simulator tells."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from asktell import checks
from asktell.errors import InputError, listing
from asktell.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The values of a run, or in `reason` why it failed."""

    values: dict[str, Any] | None = None
    variance: dict[str, float] | None = None
    reason: str | None = None
    started: float | None = None
    ended: float | None = None
    worker: str | None = None


def read_outcome(problem: Problem, values: Any, variance: Any = None) -> Outcome:
    """Name and check told values. One that is NaN or infinite makes the outcome a failure."""
    told = _by_name(problem.outputs, values, "value")
    missing = [name for name in problem.outputs if name not in told]
    if missing:
        raise InputError(
            f"No value for {listing(missing)} among {listing(told) or 'the values'}. Give every "
            "objective and constraint, or report the trial as failed."
        )
    named = {name: checks.number(told[name], repr(name), finite=False) for name in problem.outputs}
    extras = {str(name): _storable(value) for name, value in told.items() if name not in named}
    broken = [f"{name} = {value}" for name, value in named.items() if not math.isfinite(value)]
    if broken:
        return Outcome(values=named | extras, reason=f"Not finite: {', '.join(broken)}.")
    return Outcome(values=named | extras, variance=_variances(problem, variance, extras))


def _variances(problem: Problem, variance: Any, extras: Mapping[str, Any]) -> Any:
    if variance is None:
        return None
    if not hasattr(variance, "__iter__"):
        variance = [variance] * len(problem.outputs)
    variances = {}
    for name, value in _by_name(problem.outputs, variance, "variance").items():
        checks.choice(name, "output", [*problem.outputs, *extras])
        variances[name] = checks.number(value, f"The variance of {name!r}")
        if variances[name] < 0:
            raise InputError(f"The variance of {name!r} cannot be negative, as {value} is.")
    return variances or None


def _by_name(outputs: Sequence[str], told: Any, what: str) -> dict[str, Any]:
    if hasattr(told, "keys"):  # a dict, or a pandas series
        return dict(told)
    if isinstance(told, str | bytes | set) or told is None:
        raise InputError(f"Give the {what}s as a dict, a sequence or a number, not {told!r}.")
    try:
        entries = list(told)
    except TypeError:
        entries = [told]
    if len(entries) != len(outputs):
        raise InputError(
            f"Got {len(entries)} {what}(s) for {len(outputs)} output(s). Give one for each of "
            f"{listing(outputs)}, in that order."
        )
    return dict(zip(outputs, entries, strict=True))


def _storable(value: Any) -> Any:
    """An extra output as JSON data, or failing that as text: it must never cost the run."""
    try:
        return json.loads(json.dumps(value, default=lambda item: item.tolist()))
    except (AttributeError, TypeError, ValueError, RecursionError):
        return str(value)
