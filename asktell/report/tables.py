"""The text and the tables of the page: the answer at its top, and the trials."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from numbers import Number
from typing import Any

import numpy as np

from asktell import formatting
from asktell.arrays import Array
from asktell.formatting import brief, coordinate, counted, one_line
from asktell.problem import Categorical, Constraint, Fixed, Levels, Target
from asktell.problem.outputs import describe_constraint
from asktell.problem.variables import Variable, width
from asktell.report.data import ReportData
from asktell.report.plotting import some_of, with_unit
from asktell.strategies.bsp import SaddleResult
from asktell.strategies.minmax import MinMaxResult
from asktell.strategies.nash.fixed_point import FixedPointResult
from asktell.strategies.nash.mixed import MixedResult
from asktell.strategies.nash.result import NashResult

PAGE = 25  # The browser shows so many trials at a time.
_MOST_CELLS = 1_200_000  # With more cells the page would be too large to mail.
_LEAST_COLUMNS, _MOST_COLUMNS = 4, 30  # These bound the columns of variables, and of outputs.
_MOST_EXTRAS = 6  # So many outputs that the problem does not name are shown.
_MESSAGE_LETTERS = 2_000_000  # The messages of all trials may have so many letters together.
_MOST_LINES = 4  # A longer field of the result is only counted.
_OWN_SECTIONS = ("worst_cases", "mixtures")  # These fields have tables farther down.
_TERMS = {
    "regret": "A player's regret is what they could still gain by moving alone.",
    "multipliers": "A constraint's multiplier is what one more unit of room would be worth. At a "
    "variational equilibrium, that is the same for all players who share the constraint.",
}

Cell = float | str | None


@dataclass(frozen=True)
class Summary:
    """The top of the page."""

    verdict: str
    progress: str
    tables: list[list[list[str]]]  #: The first row of each is its header.
    details: dict[str, str]  #: The other fields of the result.
    terms: str  #: What the technical words among those fields mean.
    drift: str  #: How the answer that was verified differs from this one.


@dataclass(frozen=True)
class Trials:
    """The data of the table that the browser sorts and pages."""

    names: list[str]
    columns: list[list[Cell]]
    note: str

    @property
    def first_page(self) -> list[list[str]]:
        """The rows that are written into the page, for a viewer that runs no script."""
        rows = zip(*(column[:PAGE] for column in self.columns), strict=True)
        return [["" if cell is None else str(cell) for cell in row] for row in rows]


def summarize(data: ReportData) -> Summary:
    result = data.result
    verdict = "Converged" if result.converged else "Not converged"
    # A field with a number for each of some outputs becomes a column beside the values.
    columns = {
        field.name: value
        for field in fields(result)
        if isinstance(value := getattr(result, field.name), Mapping) and field.name != "values"
        if value and set(value) <= set(data.problem.outputs)
        if all(isinstance(entry, Number) for entry in value.values())
    }
    shown_elsewhere = {"x", "values", "evaluations", *_OWN_SECTIONS, *columns}
    details = {
        name.replace("_", " "): detail
        for name, text in formatting.rows(result).items()
        if name not in shown_elsewhere and (detail := _detail(name, getattr(result, name), text))
    }
    return Summary(
        verdict="No answer yet" if result.x is None else verdict,
        progress=_progress(data),
        tables=[] if result.x is None else [_variables(data), _outputs(data, columns)],
        details=details,
        terms=" ".join(text for name, text in _TERMS.items() if name in columns),
        drift=_drift(data),
    )


def _detail(name: str, value: Any, text: str) -> str:
    if not isinstance(value, list | tuple):
        return text
    if name == "groups" and isinstance(value[0], list):
        return f"{len(value):,}, of up to {counted(max(map(len, value)), 'variable')}"
    long = is_dataclass(value[0]) and (name == "path" or len(value) > _MOST_LINES)
    return counted(len(value), "point") if long else text


def _progress(data: ReportData) -> str:
    status = data.status
    counts = {"failed": status.failed, "pending": len(status.pending), "added": status.added}
    others = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
    state = "is running" if status.driver else "is done" if status.done else "is not running"
    return (
        f"{status.evaluations:,} of a budget of {status.budget:,} runs have ended"
        f"{f' (trials: {others})' if others else ''}. The campaign {state}."
    )


def _variables(data: ReportData) -> list[list[str]]:
    problem, rows = data.problem, [["variable", "answer", "range"]]
    entries = zip(problem.space.names, data.vector(data.result.x).tolist(), strict=True)
    for name, variable in problem.variables.items():
        unit = f" {unit}" if (unit := getattr(variable, "unit", None)) else ""
        allowed = _range(variable)
        if isinstance(variable, Fixed):
            rows.append([name, f"{variable.value}{unit}", allowed])
        for _ in range(width(variable)):
            entry, value = next(entries)
            if isinstance(variable, Categorical):
                rows.append([entry, variable.choices[int(value)], allowed])
            elif not isinstance(variable, Fixed):
                edge = ", on its bound" if value in (variable.min, variable.max) else ""
                rows.append([entry, coordinate(value, variable) + unit, allowed + edge])
    if owners := _owners(data):
        rows[0].append("set by")
        for row in rows[1:]:
            row.append(owners.get(row[0]) or owners.get(row[0].partition("[")[0], ""))
    return rows


def _owners(data: ReportData) -> dict[str, str]:
    """Say who sets each variable, if there are several sides."""
    sides = {}  # The result decides, since a user's strategy may have other options of these names.
    if isinstance(data.result, NashResult | FixedPointResult | MixedResult):
        players = data.option("players") or {}
        sides = {f"the player of {objective}": names for objective, names in players.items()}
    elif isinstance(data.result, MinMaxResult):
        sides = {"you": data.option("minimizer"), "the worst case": data.option("maximizer")}
    elif isinstance(data.result, SaddleResult):
        sides = {f"the {side}": data.option(side) for side in ("minimizer", "maximizer")}
    return {name: side for side, names in sides.items() for name in names or ()}


def _range(variable: Variable) -> str:
    if isinstance(variable, Fixed):
        return "fixed"
    if isinstance(variable, Categorical):
        return f"one of {counted(len(variable.choices), 'choice')}"
    low, high = (coordinate(end, variable) for end in (variable.min, variable.max))
    if isinstance(variable, Levels):
        return f"{len(variable.values):,} levels from {low} to {high}"
    step = getattr(variable, "step", None)
    steps = f" in steps of {coordinate(step, variable)}" if step else ""
    return f"{low} to {high}{steps}{', logarithmic' if getattr(variable, 'log', False) else ''}"


def _outputs(data: ReportData, columns: dict[str, Any]) -> list[list[str]]:
    problem, result = data.problem, data.result
    if set(problem.formulas) & set(problem.outputs):
        columns = columns | {"formula": {n: one_line(f, 60) for n, f in problem.formulas.items()}}
    header = [name.replace("_", " ") for name in columns]
    rows = [["output", "as run" if result.evaluated else "predicted", "goal", *header]]
    for name, goal in {**problem.objectives, **problem.constraints}.items():
        entries = [table.get(name, "") for table in (result.values or {}, *columns.values())]
        rows.append([name, brief(entries[0]), _goal(goal), *map(brief, entries[1:])])
    return rows


def _goal(goal: str | Target | Constraint) -> str:
    if isinstance(goal, Constraint):
        signs = {"min": "≥", "max": "≤", "equals": "="}
        return ", ".join(
            f"{signs[key]} {end:.6g}" for key, end in describe_constraint(goal).items()
        )
    return f"near {goal.value:.6g}" if isinstance(goal, Target) else goal


def _drift(data: ReportData) -> str:
    if data.verification is None or data.result.x is None:
        return ""
    distance = data.distances(data.point(data.verification.x)).max()
    if distance <= data.tolerance:
        return ""
    return (
        f"That test was of an earlier answer. The present one lies {distance:.2g} of a range from "
        "it, and has not been verified."
    )


def of_trials(data: ReportData) -> Trials:
    trials = data.trials
    count = max(len(trials), 1)
    room = int(np.clip(_MOST_CELLS // count // 2 - 2, _LEAST_COLUMNS, _MOST_COLUMNS))
    marks = zip(trials.status.tolist(), trials.origin == "added", trials.outside, strict=True)
    status = [word + ", added" * int(added) + ", outside" * int(out) for word, added, out in marks]
    columns: list[tuple[str, list[Any]]] = [("trial", list(range(len(trials)))), ("status", status)]
    columns += zip(trials.outputs[:room], map(_rounded, trials.values.T), strict=False)
    for j, numbers in enumerate(trials.x.T[:room]):
        columns += [(with_unit(data.problem, j), _cells(numbers, data.problem.space.variable(j)))]
    extras = list(trials.extras)[: min(max(room - len(trials.outputs), 0), _MOST_EXTRAS)]
    columns += [(one_line(name, 200), list(map(_extra, trials.extras[name]))) for name in extras]
    if np.isfinite(trials.started).any():
        columns += [("seconds", _rounded(trials.ended - trials.started, 3))]
    if messages := sum(reason is not None for reason in trials.reason):
        letters = int(np.clip(_MESSAGE_LETTERS // messages, 40, 1000))
        columns += [("message", [reason and one_line(reason, letters) for reason in trials.reason])]
    note = some_of(min(len(trials.variables), room), data.problem.space.dim, "variables")
    outputs = min(len(trials.outputs), room) + len(extras)
    note += some_of(outputs, len(trials.outputs) + len(trials.extras), "outputs")
    return Trials([name for name, _ in columns], [cells for _, cells in columns], note)


def _cells(numbers: Array, variable: Variable) -> list[Cell]:
    """Show the values of a variable: a choice as its text, and a number with enough digits."""
    distinct, places = np.unique(numbers, return_inverse=True)
    if isinstance(variable, Categorical):
        texts: dict[float, Cell] = dict(enumerate(variable.choices))
        cells = [texts.get(index) for index in distinct.tolist()]
    else:
        cells = [_number(float(coordinate(value, variable)), 17) for value in distinct.tolist()]
    return [cells[place] for place in places.tolist()]


def _rounded(numbers: Array, digits: int = 7) -> list[Cell]:
    return [_number(number, digits) for number in numbers.tolist()]


def _number(number: float, digits: int) -> Cell:
    if not math.isfinite(number):
        return None if math.isnan(number) else str(number)
    if number.is_integer():
        return int(number) if abs(number) < 2**53 else number
    return float(f"{number:.{digits}g}")


def _extra(value: Any) -> Cell:
    if isinstance(value, float):
        return _number(value, 7)
    return value if value is None or type(value) is int else one_line(brief(value), 60)
