"""Sheets of trials that are filled in by hand and told back."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from asktell import checks
from asktell.campaign import Campaign, Trial
from asktell.campaign.batch import agree
from asktell.campaign.outcome import Outcome
from asktell.errors import InputError
from asktell.files.columns import Columns
from asktell.files.exporting import Rows, coordinates
from asktell.files.table import Row, Table
from asktell.problem import Problem

_ROUNDING = 0.005  # of a range: a spreadsheet saves as few as three digits of what it shows


@dataclass(frozen=True, kw_only=True)
class Told:
    """The ids of a sheet's trials, by what became of them."""

    done: list[int]
    failed: list[int]
    known: list[int]  #: told already
    blank: list[int]


def sheet_rows(problem: Problem, trials: Sequence[Trial]) -> Rows:
    columns = Columns(problem)
    blanks = [*problem.outputs, *(columns.variances.values() if problem.noisy else ())]
    yield [columns.id, columns.seed, *columns.variables, *blanks]
    for trial in trials:
        yield [trial.id, trial.seed, *coordinates(trial), *[None] * len(blanks)]


def tell_sheet(
    campaign: Campaign,
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Told:
    """Tell the rows that are filled in, all or none. A sheet may be told again as it fills up."""
    problem = campaign.problem
    table = _read(problem, Path(path), encoding=encoding, decimal=decimal, sheet=sheet)
    told = Told(done=[], failed=[], known=[], blank=[])
    with campaign._ledger.batch(adds=False) as batch:
        for row in table.rows:
            with table.at(row):
                trial = batch.trial(_id(table, row))
                outcome = table.outcome(row)
                if outcome is None:
                    told.blank.append(trial.id)
                    continue
                _check_same_trial(table, row, trial)
                if outcome.reason and _has_all_values(table, row):
                    raise InputError("it has values, and a status of failure. Clear one of them.")
                if _is_known(problem, trial, outcome):
                    told.known.append(trial.id)
                else:
                    batch.settle(trial, outcome)
                    (told.done if outcome.reason is None else told.failed).append(trial.id)
    return told


def is_told(campaign: Campaign, path: Path) -> bool:
    """Whether the file is a sheet whose every row the campaign has, so that it may be replaced."""
    try:
        table, trials = _read(campaign.problem, path), campaign.trials
        return not table.ignored and all(
            (outcome := table.outcome(row))
            and _is_known(campaign.problem, trials[_id(table, row)], outcome)
            for row in table.rows
        )
    except (InputError, IndexError):
        return False


def _read(problem: Problem, path: Path, **options: str | None) -> Table:
    columns = Columns(problem)
    return Table(path, problem, [columns.id], also=[columns.seed, *columns.variables], **options)


def _id(table: Table, row: Row) -> int:
    return checks.whole(table.number(row, table.columns.id), "the id", least=0)


def _check_same_trial(table: Table, row: Row, trial: Trial) -> None:
    """Catch the sheet of another campaign, a column sorted alone, or a run made elsewhere."""
    space, seed = table.problem.space, table.columns.seed
    ours = np.array(coordinates(trial), dtype=float)
    theirs = np.array(
        [table.number(row, n) if n in row.cells else ours[j] for j, n in enumerate(space.names)]
    )
    with np.errstate(all="ignore"):
        near = np.abs(space.encode(theirs) - space.encode(ours)) <= _ROUNDING
    for j in np.flatnonzero(~near):
        raise InputError(
            f"{space.names[j]!r} is {theirs[j]}, but trial {trial.id} has {ours[j]}. Check the id "
            "and the campaign. A run at another point can be imported instead."
        )
    if seed in row.cells and not abs(table.number(row, seed) / trial.seed - 1) <= _ROUNDING:
        raise InputError(f"trial {trial.id} has the seed {trial.seed}. Check the id and campaign.")


def _has_all_values(table: Table, row: Row) -> bool:
    try:
        return bool(np.isfinite([table.number(row, name) for name in table.problem.outputs]).all())
    except InputError:
        return False


def _is_known(problem: Problem, trial: Trial, outcome: Outcome) -> bool:
    if outcome.reason is not None:
        return trial.status == "failed"
    if trial.status != "done" or not trial.values or not outcome.values:
        return False
    pairs = [(outcome.values[name], trial.values[name]) for name in problem.outputs]
    stored = trial.variance or {}
    pairs += [(value, stored.get(name, np.nan)) for name, value in (outcome.variance or {}).items()]
    return agree(*np.array(pairs).T)
