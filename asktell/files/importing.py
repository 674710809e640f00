"""Earlier runs, from a table or from another campaign's file."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from asktell import checks
from asktell.arrays import Array
from asktell.campaign import Campaign
from asktell.campaign.outcome import Outcome, read_outcome
from asktell.errors import InputError, listing
from asktell.files.table import Table, signature
from asktell.problem import Problem

_ROUNDING = 1e-5  # a bound or level that was printed to six digits is still that value

#: Its place in the file, its point, and how it ended if it has.
_Run = tuple[str, Array, Outcome | None]


@dataclass(frozen=True, kw_only=True)
class Imported:
    """What became of a file's runs. Those that were left out are listed by their place in it."""

    added: int
    told: int  #: results of trials that were pending at the same point
    known: int  #: in the campaign already
    outside: list[str]  #: of the bounds
    off_levels: list[str]
    unfinished: list[str]
    ignored_columns: list[str]


def import_runs(
    campaign: Campaign,
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Imported:
    """Add the runs of a CSV file, a workbook or a campaign, free of the budget: all or none."""
    options = {"encoding": encoding, "decimal": decimal, "sheet": sheet}
    return Source(campaign.problem, Path(path), options).record(campaign)


class Source:
    """A file that has been checked, so that a faulty one need not leave a new campaign behind."""

    def __init__(self, problem: Problem, path: Path, options: dict[str, Any]) -> None:
        self._problem, self._path = problem, path
        self._table: Table | None = None
        if not (signature(path).startswith(b"SQLite") or path.suffix == ".campaign"):
            self._table = Table(path, problem, problem.space.names, **options)
        for _ in self._runs():  # read twice rather than held, as they may not fit in memory
            pass

    def record(self, campaign: Campaign) -> Imported:
        space = self._problem.space
        left_out: defaultdict[str, list[str]] = defaultdict(list)

        def usable() -> Iterator[tuple[Array, Outcome]]:
            for place, vector, outcome in self._runs():
                nearest, moved = space.nearest(vector, _ROUNDING)
                if outcome is None:
                    left_out["unfinished"].append(place)
                elif moved.any():
                    outside = (moved & space.outside(vector)).any()
                    left_out["outside" if outside else "off_levels"].append(place)
                else:
                    yield nearest, outcome

        with campaign._ledger.batch() as batch:
            fates = Counter(batch.merge(self._problem, usable()))
        return Imported(
            added=fates["added"],
            told=fates["told"],
            known=fates["known"],
            outside=left_out["outside"],
            off_levels=left_out["off_levels"],
            unfinished=left_out["unfinished"],
            ignored_columns=self._table.ignored if self._table else [],
        )

    def _runs(self) -> Iterator[_Run]:
        return _rows(self._table) if self._table else _trials(self._path, self._problem)


def _rows(table: Table) -> Iterator[_Run]:
    names = table.problem.space.names
    for row in table.rows:
        with table.at(row):
            vector = np.array([table.number(row, name) for name in names])
            for j in np.flatnonzero(~np.isfinite(vector)):
                checks.number(vector[j], repr(names[j]))
            outcome = table.outcome(row)
        yield row.place, vector, outcome


def _trials(path: Path, problem: Problem) -> Iterator[_Run]:
    with Campaign.open(path) as source:
        theirs, ours = source.problem.space.names, problem.space.names
        if differing := sorted(set(theirs) ^ set(ours)):
            raise InputError(
                f"{path} and this campaign do not both have the variables {listing(differing)}. "
                "Export its runs to a table, adapt the rows and columns, and import that."
            )
        order = source.problem.space.indices(ours)
        for trial in source.trials:
            outcome = Outcome(reason=trial.reason) if trial.status == "failed" else None
            if trial.values and trial.status == "done":
                if missing := [name for name in problem.outputs if name not in trial.values]:
                    raise InputError(
                        f"{path}, trial {trial.id}: it has no output {listing(missing)}. Export "
                        "the runs to a table, complete it, and import that."
                    )
                outcome = read_outcome(problem, trial.values, trial.variance)
            vector = np.hstack(list(trial.x.values())).astype(float)[order]
            yield f"trial {trial.id}", vector, outcome
