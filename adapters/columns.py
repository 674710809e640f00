"""One cell of a table that a program wrote."""

import re
from collections.abc import Iterator
from pathlib import Path

from asktell.errors import InputError
from asktell.files.numbers import quoted, read_number, read_numbers

from . import logs

# What a number begins with, even if it is garbled further on.
_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}]?(?:[.,]?\d|(?:nan?|inf|infinity)\Z)|\*+\Z", re.I)
_SEARCHED = 2**16  # lines above a row in which its header may stand


def read_cell(path: Path, column: int | str, row: int) -> float:
    """Rows and columns count from 1, or from -1 at the end. Only lines of numbers are rows."""
    lines = next(logs.windows(path, backward=row < 0)).split("\n")
    if row < 0 and len(lines) < _SEARCHED and path.stat().st_size > logs.WINDOW:
        with path.open("rb") as file:  # the last window of a long file may be short
            file.seek(-logs.WINDOW, 2)
            lines = file.read().decode(errors="replace").splitlines()[1:]
    rows = [i for i, line in enumerate(lines) if _is_row(line)]
    if abs(row) > len(rows):
        raise InputError(f"the table has {len(rows)} row(s) of numbers, so no row {row}.")
    rank = row - 1 if row > 0 else len(rows) + row
    at = rows[rank]
    cells = _cells(lines[at])
    if rank and rows[rank - 1] == at - 1 and len(cells) != len(_cells(lines[at - 1])):
        raise InputError(
            f"the row {quoted(lines[at])} has not as many fields as the one before: it is cut "
            "short, or fields ran together."
        )
    if isinstance(column, str):
        column = _find_column(column, _headers(path, lines[:at]), len(cells))
    if abs(column) > len(cells):
        raise InputError(f"the row {quoted(lines[at])} has no column {column}.")
    index = column - 1 if column > 0 else len(cells) + column
    # A field that is two numbers in one would shift those that are counted past it.
    for cell in cells[:index] if column > 0 else cells[index:]:
        if "**" in cell or re.fullmatch(r"[-+\dedED]*(?:\.[-+\dedED]*){2,}", cell):
            read_number(cell)
    return read_number(cells[index])


def _fields(line: str) -> list[str]:
    line = line.strip()
    if ";" in line.rstrip(";") or "|" in line:
        fields = re.split(r"[;|]", line.strip("|").rstrip(";"))
    # "0,5 1,5" has decimal commas; "0, 5", "0,5" and "0.5,1.5" are cells.
    elif "," in line and not re.fullmatch(
        r"[^\s,.]+(?:,\d[^\s,.]*)?(?:\s+[^\s,.]+(?:,\d[^\s,.]*)?)+", line
    ):
        fields = line.rstrip(",").split(",")
    else:
        fields = line.split()
    return [field.strip().strip("\"'") for field in fields]


def _cells(line: str) -> list[str]:
    cells = []
    for field in _fields(line):
        try:
            cells += [repr(number) for number in read_numbers(field)] or [field]
        except InputError:
            cells.append(field)
    return cells


def _is_row(line: str) -> bool:
    if not re.search(r"\w", line) and len(line.split()) < 2 and len(line.strip()) > 30:
        return False  # a rule of stars, too wide for a field
    numeric = [bool(_NUMERIC.match(field)) for field in _fields(line)]
    return not line.lstrip().startswith("#") and 2 * sum(numeric) > len(numeric)


def _headers(path: Path, above: list[str]) -> Iterator[str]:
    yield from reversed(above[-_SEARCHED:])
    yield from next(logs.windows(path)).split("\n")[:_SEARCHED]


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
