"""One cell of a table that a program wrote."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from asktell.errors import InputError
from asktell.files.numbers import quoted, read_number, read_numbers

from . import logs

# What a number begins with, even if it is garbled further on.
_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}]?(?:[.,]?\d|(?:nan?|inf|infinity)\Z)|\*+\Z", re.I)
_WITH_DECIMAL_COMMA = re.compile(r"[^,.]+(?:,\d[^,.]*)?")
_MERGED = re.compile(r"[-+\dedED]*+(?:\.[-+\dedED]*+){2,}")


def read_cell(path: Path, column: int | str, row: int) -> float:
    """Rows and columns count from 1, or from -1 at the end. Only lines of numbers are rows."""
    lines = next(logs.windows(path, backward=row < 0)).split("\n")
    at = _find_row(lines, row)
    cells = _cells(lines[at])
    if at and _is_row(lines, at - 1) and len(cells) != len(_cells(lines[at - 1])):
        raise InputError(
            f"the row {quoted(lines[at])} has not as many fields as the one before: it is cut "
            "short, or fields ran together."
        )
    if isinstance(column, str):
        column = _find_column(column, _headers(path, lines[:at]), len(cells))
    if abs(column) > len(cells):
        raise InputError(f"the row {quoted(lines[at])} has no column {column}.")
    index = column - 1 if column > 0 else len(cells) + column
    # Two fields in one would shift those that are counted past them.
    for cell in cells[:index] if column > 0 else cells[index:]:
        if "**" in cell or _MERGED.fullmatch(cell):
            read_number(cell)
    return read_number(cells[index])


def _find_row(lines: list[str], row: int) -> int:
    order = range(len(lines))[:: 1 if row > 0 else -1]
    rows = list(islice((i for i in order if _is_row(lines, i)), abs(row)))
    # Failing those, rows such as "wing 0.25", which in another table would be titles.
    rows = rows or [i for i in order if _numeric(lines[i]) == [False, True]]
    if abs(row) > len(rows):
        raise InputError(f"the table has {len(rows)} row(s) of numbers, so no row {row}.")
    return rows[abs(row) - 1]


def _is_row(lines: list[str], i: int) -> bool:
    numeric, above = _numeric(lines[i]), _numeric(lines[i - 1] if i else "")
    if not lines[i].strip(" *") and len(numeric) == 1:
        return above == [True]  # an overflow in a lone column, else a rule
    continues = numeric[:1] == [True] and 2 * sum(above) > len(above)  # perhaps garbled
    return continues or 2 * sum(numeric) > len(numeric)


def _numeric(line: str) -> list[bool]:
    fields = [] if line.lstrip().startswith("#") else _fields(line)
    return [bool(_NUMERIC.match(field)) for field in fields if field]


def _fields(line: str) -> list[str]:
    line = line.strip()
    fields = line.split()
    if ";" in line.rstrip(";") or "|" in line:
        fields = re.split(r"[;|]", line.strip("|").rstrip(";"))
    # "0,5 1,5" has decimal commas, while "0, 5" and "0.5,1.5" are cells.
    elif "," in line and not (len(fields) > 1 and all(map(_WITH_DECIMAL_COMMA.fullmatch, fields))):
        try:
            fields = next(csv.reader([line.rstrip(",")], skipinitialspace=True))
        except csv.Error:  # a field of 128 kB: not a table
            return []
    return [field.strip().strip("\"'") for field in fields]


def _cells(line: str) -> list[str]:
    """The fields, with reals that touch, as in -.15E+01-.25E+01, parted. A date stays whole."""
    cells: list[str] = []
    for field in _fields(line):
        numbers = []
        if "." in field and len(field.split()) == 1:
            with suppress(InputError):
                numbers = read_numbers(field)
        cells += map(repr, numbers) if numbers else [field]
    return cells


def _headers(path: Path, above: list[str]) -> Iterator[str]:
    yield from reversed(above)
    yield from next(logs.windows(path)).split("\n")


def _find_column(name: str, lines: Iterator[str], width: int) -> int:
    for line in lines:
        if name.lower() not in line.lower():
            continue
        line = line.strip().lstrip("#%!/")
        titles = line.split("\t") if line.count("\t") + 1 == width > 1 else _fields(line)
        titles = [title.strip() for title in titles]
        found = [i for i, title in enumerate(titles) if title == name]
        found = found or [i for i, title in enumerate(titles) if title.lower() == name.lower()]
        if found and (len(titles) != width or len(found) > 1):
            raise InputError(
                f"the header {quoted(line)} does not name each of the row's {width} fields once. "
                "If the row is whole, give the column's number."
            )
        if found:
            return found[0] + 1
    raise InputError(f"no header names a column {name!r}.")
