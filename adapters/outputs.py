"""Say where each output of a program is, and read all of them after a run."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from asktell import validation
from asktell.campaign.runner.simulator import Reading, SimulatorError
from asktell.errors import InputError, listing, unknown

from . import options
from .readers.columns import read_cell
from .readers.logs import WINDOW
from .readers.named import NamedValues
from .readers.patterns import compile_pattern, read_match

_LOGS = {"stdout": "stdout.log", "stderr": "stderr.log"}
_MOST_SEARCHED = 8  # files of a failed run that are searched for its outputs


def file_name(value: Any, what: str) -> str:
    name = options.inside(value, what)
    return _LOGS.get(name, name)


@dataclass(frozen=True, kw_only=True)
class Source:
    """One number in one file: under a `name`, after a `pattern`, or in a `column`."""

    file: str
    name: str | None = None
    pattern: str | None = None
    match: str | None = None
    column: int | str | None = None
    row: int | None = None

    def __post_init__(self) -> None:
        vars(self).update(file=file_name(self.file, "file"))
        if sum(way is not None for way in (self.name, self.pattern, self.column)) != 1:
            raise InputError("Give one of name, pattern and column.")
        if (self.match and self.pattern is None) or (self.row and self.column is None):
            raise InputError("match goes with a pattern, and row with a column.")
        if self.name is not None:
            options.text(self.name, "name")
        if self.pattern is not None:
            compile_pattern(options.text(self.pattern, "pattern"))
            validation.choice(self.match or "last", "match", ["first", "last"])
        for what, position in (("row", self.row), ("column", self.column)):
            if position is not None and not (what == "column" and isinstance(position, str)):
                vars(self)[what] = validation.whole(position, what, least=None)
                if position == 0:
                    raise InputError(f"A {what} counts from 1, or from -1 at the end, not from 0.")


class Outputs:
    """The sources of a program's outputs. One without a source is read by name from `results`."""

    def __init__(self, results: Any, outputs: Any) -> None:
        self._given = results is not None
        self._results = file_name("results.txt" if results is None else results, "results")
        self._values: dict[str, Source] = {}
        self._variances: dict[str, Source] = {}
        for name, declared in validation.mapping(outputs or {}, "outputs").items():
            try:
                table = _table(declared)
                variance = table.pop("variance", None)
                self._values[name] = source = self._source(name, table)
                if variance is not None:
                    table = {"file": source.file} | _table(variance)
                    self._variances[name] = self._source(f"{name}.variance", table)
            except InputError as error:
                raise InputError(f"Output {name!r}: {error}") from None

    def _source(self, name: str, table: dict[str, Any]) -> Source:
        defaults = {"file": "stdout" if "pattern" in table and not self._given else self._results}
        if not {"pattern", "column"} & table.keys():
            defaults["name"] = name
        return validation.build(Source, defaults | table, "an output")

    def _sources(self, required: Sequence[str]) -> dict[str, Source]:
        by_name = {name: Source(file=self._results, name=name) for name in required}
        return by_name | self._values

    def check(self, required: Sequence[str], formulas: Collection[str]) -> None:
        """A source for an unknown output is kept as an extra, unless it looks misspelt."""
        unsourced = {name.lower(): name for name in required if name not in self._values}
        for name in self._values:
            if name in formulas:
                raise InputError(f"{name!r} is both a formula and in outputs. Remove one of them.")
            if name not in required and get_close_matches(name.lower(), unsourced, cutoff=0.75):
                raise unknown("output", name, unsourced.values())

    def files(self, required: Sequence[str] | None = None) -> set[str]:
        """The files that the `required` outputs are read from, or that any may be."""
        if required is None:
            return {self._results} | {s.file for s in self._all(self._values)}
        return {source.file for name, source in self._sources(required).items() if name in required}

    def _all(self, sources: Mapping[str, Source]) -> Iterator[Source]:
        yield from sources.values()
        yield from self._variances.values()

    def describe(self) -> dict[str, Any]:
        return {
            f"the source of {name!r}": {k: v for k, v in vars(source).items() if v is not None}
            for name, source in self._values.items()
        } | {"results": self._results}

    def seen_elsewhere(
        self, folder: Path, missing: str, required: Sequence[str], is_input: Callable[[str], bool]
    ) -> str:
        """Say where a run that did not write the file `missing` has put its outputs instead."""
        sources = self._sources(required).values()
        names = [source.name for source in sources if source.name and source.file == missing]
        paths = [path for path in sorted(folder.glob("[!.]*")) if not is_input(path.name)]
        written = [p.name for p in paths if p.is_file() and p.name not in _LOGS.values()]
        places = _LOGS | {name: name for name in written[:_MOST_SEARCHED]}
        for place, file in places.items() if names and missing == self._results else ():
            with suppress(InputError, OSError):
                if place not in _LOGS and (folder / file).stat().st_size > WINDOW:
                    continue  # it is a field or a mesh, and would be slow to search
                found = NamedValues(folder / file, names, is_log=place in _LOGS)
                if there := [name for name in names if found.has(name)]:
                    return f' {place} has {listing(there)}, so set results = "{place}".'
        if not written:
            return ""
        return (
            f" The run's folder has {listing(written)}. Have the program write {missing}, or say "
            "in outputs where each number is."
        )

    def read(self, folder: Path, required: Sequence[str]) -> Reading:
        sources = self._sources(required)
        reader = _Reader(folder, list(self._all(sources)))
        values, variances = {}, {}
        for name, source in sources.items():
            try:
                values[name] = reader.number(source, repr(name))
                if spread := self._variances.get(name) or reader.implied_variance(source):
                    variances[name] = reader.number(spread, f"the variance of {name!r}")
            except SimulatorError:
                if name in required:  # an extra output that is missing does not fail the run
                    raise
        extras = {name: v for name, v in reader.extras(self._results).items() if name not in values}
        return Reading(values | extras, variances or None)


def _table(declared: Any) -> dict[str, Any]:
    return (
        {"pattern": declared} if isinstance(declared, str) else validation.mapping(declared, "It")
    )


class _Reader:
    """Reads the sources of one run, parsing each file of named values only once."""

    def __init__(self, folder: Path, sources: list[Source]) -> None:
        self._folder, self._sources = folder, sources
        self._parsed: dict[str, NamedValues] = {}

    def number(self, source: Source, what: str) -> float:
        path = self._folder / source.file
        try:
            if source.pattern is not None:
                pattern = compile_pattern(source.pattern)
                return read_match(path, pattern, first=source.match == "first")
            if source.column is not None:
                return read_cell(path, source.column, source.row or -1)
            if source.file not in self._parsed:
                is_log = source.file in _LOGS.values()
                self._parsed[source.file] = NamedValues(
                    path, self._names(source.file), is_log=is_log
                )
            return self._parsed[source.file].number(source.name or "")
        except (InputError, OSError) as error:
            raise SimulatorError(f"Cannot read {what} from {source.file}: {error}") from None

    def implied_variance(self, source: Source) -> Source | None:
        name = f"{source.name}.variance"
        found = source.name is not None and self._parsed[source.file].has(name)
        return Source(file=source.file, name=name) if found else None

    def extras(self, file: str) -> dict[str, Any]:
        names = self._names(file)
        used = names + [f"{name}.variance" for name in names]
        return self._parsed[file].extras(used) if file in self._parsed else {}

    def _names(self, file: str) -> list[str]:
        return [source.name for source in self._sources if source.name and source.file == file]
