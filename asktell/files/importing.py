"""Record runs from a file: earlier runs by `import_runs`, and a filled-in sheet by `tell_sheet`.

An import finds a run's trial by its point, and a sheet by its id. Each takes one transaction, so
that a file is recorded whole or not at all, and may be given again without harm.
"""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from asktell import validation
from asktell.arrays import Array
from asktell.campaign import Campaign, Trial
from asktell.campaign.records import Outcome, read_outcome, reassessed, with_formulas
from asktell.campaign.storage.bulk import agree
from asktell.errors import InputError, listing
from asktell.files.choices import may_spell
from asktell.files.exporting import entries
from asktell.files.header import Columns
from asktell.files.table import Row, Table, signature
from asktell.files.units import same_unit
from asktell.problem import Problem

_ROUNDING = 1e-5  # A bound, level or fixed value may have been printed to six digits.
_SHEET_ROUNDING = 0.005  # Of a range, as a spreadsheet may save only the three digits it shows.


@dataclass(frozen=True, kw_only=True)
class Imported:
    """What became of a file's runs. The lists give places in the file."""

    added: int  #: Runs that are new to the campaign.
    told: int  #: Runs that gave the result of a trial that was pending at the same point.
    known: int  #: Runs that the campaign had already.
    outside: list[str]  #: Runs outside the bounds, which are kept for the models only.
    off_levels: list[str]  #: Runs left out for missing a level, step, choice or fixed value.
    unfinished: list[str]  #: Runs without a result.
    summaries: list[str]  #: Rows of averages, totals and the like.
    ignored_columns: list[str]
    units: dict[str, str]  #: The units that the table states, by column.


@dataclass(frozen=True, kw_only=True)
class Told:
    """The ids of a sheet's trials, by what became of them."""

    done: list[int]
    failed: list[int]
    known: list[int]  #: Trials whose result had been told before.
    blank: list[int]  #: Trials that have no result in the sheet yet.


def import_runs(
    campaign: Campaign,
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    statuses: Mapping[str, str] | None = None,
) -> Imported:
    """Add earlier runs, all or none. They do not count against the budget.

    Args:
        campaign: The campaign that receives the runs.
        path: A text table, an xlsx workbook or another campaign.
        encoding: The encoding of a text table. By default it is detected.
        decimal: "point" or "comma", for a table in which a number such as 1,234 is ambiguous.
        sheet: The worksheet to read, if several have the columns.
        statuses: The meaning of words in a status column: "done", "failed" or "unfinished".
    """
    options = {"encoding": encoding, "decimal": decimal, "sheet": sheet, "statuses": statuses}
    return EarlierRuns(campaign.problem, Path(path), options).record(campaign)


class EarlierRuns:
    """A file of runs, checked on creation so that a faulty one leaves no new campaign behind."""

    def __init__(self, problem: Problem, path: Path, options: dict[str, Any]) -> None:
        self._problem, self._path, self._columns = problem, path, Columns(problem)
        self._table: Table | None = None
        if not (signature(path).startswith(b"SQLite") or path.suffix == ".campaign"):
            fixed = list(self._columns.fixed)
            self._table = Table(path, problem, problem.space.names, also=fixed, **options)
        for _ in self._runs():  # They are read twice, because they may not fit in memory.
            pass

    def record(self, campaign: Campaign) -> Imported:
        problem, table = self._problem, self._table
        listed: defaultdict[str, list[str]] = defaultdict(list)

        def usable() -> Iterator[tuple[Array, Outcome]]:
            for place, point, outcome in self._runs():
                if outcome is None:
                    listed["unfinished"].append(place)
                    continue
                if (vector := self._vector(point)) is None:
                    listed["off_levels"].append(place)
                    continue
                nearest, moved = problem.space.nearest(vector, _ROUNDING)
                outside = (moved & problem.space.outside(vector)).any()
                if moved.any():
                    listed["outside" if outside else "off_levels"].append(place)
                if outside or not moved.any():
                    yield np.where(moved, vector, nearest), outcome

        with campaign._transactions.batch() as batch:
            counts = Counter(batch.merge(problem, usable()))
        return Imported(
            added=counts["added"],
            told=counts["told"],
            known=counts["known"],
            outside=listed["outside"],
            off_levels=listed["off_levels"],
            unfinished=listed["unfinished"],
            summaries=table.summaries if table else [],
            ignored_columns=table.ignored if table else [],
            units=table.units if table else {},
        )

    def _vector(self, point: dict[str, Any]) -> Array | None:
        """The point's coordinates, or None if it has another choice or fixed value than ours."""
        columns = self._columns
        for name in columns.fixed.keys() & point.keys():
            if not _is_same(point[name], columns.fixed[name], _ROUNDING):
                return None
        for name in columns.choices.keys() & point.keys():
            if point[name] not in columns.choices[name]:
                return None
            point = point | {name: columns.choices[name].index(point[name])}
        vector = [point[name] for name in self._problem.space.names]
        return None if str in map(type, vector) else np.array(vector, dtype=float)

    def _runs(self) -> Iterator[tuple[str, dict[str, Any], Outcome | None]]:
        """Yield each run's place in the file, its point by column, and how it ended if it has."""
        if (table := self._table) is None:
            yield from self._trials()
            return
        for row in table.rows:
            with table.at(row):
                names = [*self._problem.space.names, *(self._columns.fixed.keys() & row.cells)]
                run = (
                    row.place,
                    {name: table.entry(row, name) for name in names},
                    table.outcome(row),
                )
            yield run

    def _trials(self) -> Iterator[tuple[str, dict[str, Any], Outcome | None]]:
        path, problem = self._path, self._problem
        with Campaign.open(path) as source:
            theirs = Columns(source.problem)
            self._check_variables(theirs)
            for trial in source.trials:
                outcome = Outcome(reason=trial.reason) if trial.status == "failed" else None
                if trial.values is not None and trial.status == "done":
                    if missing := [name for name in problem.simulated if name not in trial.values]:
                        raise InputError(
                            f"{path}, trial {trial.id}: it has no output {listing(missing)}. "
                            "Export the runs to a table, complete it, and import that."
                        )
                    outcome = read_outcome(problem, trial.values, trial.variance)
                point = dict(zip(theirs.variables, entries(trial), strict=True))
                yield f"trial {trial.id}", point, outcome

    def _check_variables(self, theirs: Columns) -> None:
        """A variable may be fixed in one campaign and free, or absent, in the other."""
        ours, advice = self._columns, "Export its runs to a table, adapt that, and import it."
        differing = set(theirs.variables) ^ set(ours.variables)
        if differing := differing - theirs.fixed.keys() - ours.fixed.keys():
            raise InputError(
                f"{self._path} and this campaign do not both have the variables "
                f"{listing(sorted(differing))}. {advice}"
            )
        for name in ours.units.keys() & theirs.units.keys():
            if not same_unit(theirs.units[name], ours.units[name]):
                raise InputError(
                    f"{self._path} has {name!r} in {theirs.units[name]!r}, and this campaign in "
                    f"{ours.units[name]!r}. {advice}"
                )


def _is_same(one: float | str, other: float | str, tolerance: float) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return math.isclose(one, other, rel_tol=tolerance)


def tell_sheet(
    campaign: Campaign,
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    statuses: Mapping[str, str] | None = None,
) -> Told:
    """Tell the rows that are filled in, all or none. A sheet may be told again as it fills up.

    The options are those of `import_runs`.
    """
    options = {"encoding": encoding, "decimal": decimal, "sheet": sheet, "statuses": statuses}
    table = _read_sheet(campaign, Path(path), options)
    told = Told(done=[], failed=[], known=[], blank=[])
    with campaign._transactions.batch(adds=False) as batch:
        for row in table.rows:
            with table.at(row):
                trial = batch.trial(row_id(table, row))
                if (outcome := checked_outcome(campaign, table, row, trial)) is None:
                    told.blank.append(trial.id)
                elif is_known(campaign.problem, trial, outcome):
                    told.known.append(trial.id)
                else:
                    batch.settle(trial, outcome)
                    (told.done if outcome.reason is None else told.failed).append(trial.id)
    return told


def is_told(campaign: Campaign, path: Path) -> bool:
    """Whether the file is a sheet whose every row the campaign has, so that it may be replaced."""
    try:
        table = _read_sheet(campaign, path, {})
        for row in table.rows:
            trial = campaign.trials[row_id(table, row)]
            outcome = _outcome(campaign, table, row, trial)
            if outcome is None or not is_known(campaign.problem, trial, outcome):
                return False
    except (InputError, IndexError):
        return False
    return not (table.ignored or table.summaries)


def _read_sheet(campaign: Campaign, path: Path, options: dict[str, Any]) -> Table:
    """Read a sheet of the present problem, or else of one that it was revised from."""
    errors = []
    for problem in reversed(campaign._transactions.editions):
        columns = Columns(problem)
        try:
            also = [columns.seed, *columns.variables]
            return Table(path, problem, [columns.id], also=also, **options)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def row_id(table: Table, row: Row) -> int:
    return validation.whole(table.number(row, table.columns.id), "the id", least=0)


def _outcome(campaign: Campaign, table: Table, row: Row, trial: Trial) -> Outcome | None:
    problem, outcome = campaign.problem, table.outcome(row)
    if table.problem is problem or outcome is None or outcome.values is None:
        return outcome and with_formulas(problem, trial.x, outcome)
    if trial.id >= campaign._transactions.revisions[-1].trials:
        raise InputError(f"trial {trial.id} also needs {listing(problem.lacking(outcome.values))}.")
    return reassessed(problem, trial.x, outcome)


def checked_outcome(campaign: Campaign, table: Table, row: Row, trial: Trial) -> Outcome | None:
    """Return how the row's run ended, if it has. Refuse a row that does not fit the trial."""
    if (outcome := _outcome(campaign, table, row, trial)) is not None:
        _check_same_trial(campaign.problem, table, row, trial)
        if row.status_text == "failed" and _has_good_values(campaign, table, row, trial):
            raise InputError("it has values, and a status of failure. Clear one of them.")
    return outcome


def _check_same_trial(problem: Problem, table: Table, row: Row, trial: Trial) -> None:
    """Catch the sheet of another campaign, a column sorted alone, or a run made elsewhere."""
    space, ours = problem.space, problem.space.flatten(trial.x)
    point = dict(zip(Columns(problem).variables, entries(trial), strict=True))
    given = {name: value for name, value in point.items() if name in row.cells}
    numbers = {n: table.number(row, n) for n, value in given.items() if not isinstance(value, str)}
    theirs = np.array([numbers.get(name, ours[j]) for j, name in enumerate(space.names)])
    with np.errstate(all="ignore"):
        near = np.abs(space.encode(theirs) - space.encode(ours)) <= _SHEET_ROUNDING
    same = dict(zip(space.names, near | (theirs == ours), strict=True))
    for name, value in given.items():
        if isinstance(value, str):
            same[name] = may_spell(row.cells[name], value)
        elif name not in same:  # It is fixed.
            same[name] = _is_same(numbers[name], value, _SHEET_ROUNDING)
        if not same[name]:
            raise InputError(
                f"{name!r} is {row.cells[name]}, but trial {trial.id} has {value}. "
                "Check the id and the campaign. A run at another point can be imported instead."
            )
    columns = table.columns
    seed = table.number(row, columns.seed) if columns.seed in row.cells else trial.seed
    if not _is_same(seed, trial.seed, _SHEET_ROUNDING):
        raise InputError(f"trial {trial.id} has the seed {trial.seed}. Check the id and campaign.")


def _has_good_values(campaign: Campaign, table: Table, row: Row, trial: Trial) -> bool:
    """Whether the row would be a success but for its status, as when a failed run was redone."""
    try:
        outcome = _outcome(campaign, table, replace(row, status=None), trial)
    except InputError:
        return False
    return bool(table.problem.simulated and outcome and outcome.reason is None)


def is_known(problem: Problem, trial: Trial, outcome: Outcome) -> bool:
    if outcome.reason is not None:
        return trial.status == "failed"
    if trial.status != "done" or not trial.values or not outcome.values:
        return False
    if (lacking := problem.lacking(outcome.values)) != problem.lacking(trial.values):
        return False
    pairs = [(outcome.values[n], trial.values[n]) for n in problem.simulated if n not in lacking]
    stored = trial.variance or {}
    pairs += [(value, stored.get(name, np.nan)) for name, value in (outcome.variance or {}).items()]
    return agree(*np.reshape(pairs, (-1, 2)).T)
