"""Numbers as people and spreadsheets write them, with either decimal mark and grouped digits."""

import re
from collections.abc import Iterable, Mapping

from asktell import checks
from asktell.errors import InputError
from asktell.files.numbers import quoted, read_number

#: A workbook's cell may hold a number. All others are text, without surrounding spaces.
Cell = str | float

_AMBIGUOUS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}([.,])\d{3}")
_SPACED = re.compile(r"[-+\u2212]?[1-9]\d{0,2}(?:[\s'\u2019]\d{3})+(?:[.,]\d*)?")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # as East Asian keyboards type
_OTHER = {".": ",", ",": "."}
_GROUPED = {  # by decimal mark
    mark: re.compile(rf"[-+\u2212]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}


def decimal_mark(name: str) -> str:
    return "." if checks.choice(name, "decimal mark", ["point", "comma"]) == "point" else ","


class Decimals:
    """Reads a table's numbers. Only one like 1,234 or 1.234 depends on the others.

    It follows the decimal mark of its column, or else of the table. It counts as thousands only
    if digits are clearly grouped elsewhere, or if `decimal` names the mark.
    """

    def __init__(
        self, columns: Mapping[str, Iterable[Cell]], decimal: str | None, usual: str | None = "."
    ) -> None:
        self._given, self._usual = decimal and decimal_mark(decimal), usual
        self._marks: dict[str, set[str]] = {name: set() for name in columns}
        self._grouped = decimal is not None
        for name, cells in columns.items():
            for cell in cells:
                if isinstance(cell, str) and not _AMBIGUOUS.fullmatch(cell):
                    self._note(name, cell)
        self._all_marks = set().union(*self._marks.values())

    def _note(self, column: str, text: str) -> None:
        if mark := _grouped_with(text):
            self._grouped = True
            self._marks[column].add(mark)
        elif text[-1:].isdigit():
            self._marks[column].update(mark for mark in _OTHER if mark in text)

    def read(self, cell: Cell, column: str) -> float:
        if not isinstance(cell, str):
            return cell
        text, mark = cell.removeprefix("'").translate(_FULL_WIDTH), None
        if match := _AMBIGUOUS.fullmatch(text):
            mark = self._settle(text, match[1], column)
        elif _SPACED.fullmatch(text):
            text = re.sub(r"[\s'\u2019]", "", text)
        elif "," in text or text.count(".") > 1:
            mark = _grouped_with(text)
        if mark:
            text = text.replace(_OTHER[mark], "")
        try:
            return read_number(text.replace(",", "."))
        except InputError:
            raise InputError(f"{quoted(cell)} is not a number. Correct it.") from None

    def _settle(self, text: str, sign: str, column: str) -> str:
        marks = {self._given} if self._given else self._marks.get(column) or self._all_marks
        if marks == {sign} or (not marks and sign == self._usual):
            return sign
        if marks == {_OTHER[sign]} and self._grouped:
            return _OTHER[sign]
        raise InputError(
            f"{text!r} is ambiguous, as {sign!r} may mark decimals or thousands. Name the decimal "
            "mark with --decimal point or --decimal comma."
        )


def _grouped_with(text: str) -> str | None:
    """The decimal mark that goes with the thousands separators in `text`, if it has any."""
    return next((mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(text)), None)
