"""TOML as editors save it, with errors that quote the line."""

import re
import tomllib
from pathlib import Path
from typing import Any

from asktell.errors import InputError
from asktell.files.text import read_text
from asktell.problem import limits

_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
# tomllib takes quadratic time over the parts of a dotted key.
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}){{{limits.NESTING}}}")
_HINTS = {
    r"[\u201c\u201d\u201e\u2018\u2019]": "Use straight quotes.",
    r"[\u00a0\u202f\u200b]": "Replace its no-break or zero-width space with a plain one.",
    r"[\u2212\u2013]": "Write a minus sign as a plain hyphen.",
    r'"[^"]*\\': "Put a path with backslashes in single quotes.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[-+]?\d+,\d": "Write decimals with a point.",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "Write a digit on each side of a decimal point.",
    r"=\s*(?!true|false|inf|nan)[A-Za-z]": "Put text in quotes.",
}


def read_toml(path: Path) -> dict[str, Any]:
    if path.is_file():
        limits.at_most(path.stat().st_size, limits.STUDY_BYTES, f"bytes in {path}")
    text = re.sub(r"\r\n?", "\n", read_text(path))
    too_deep = InputError(f"{path} nests tables or lists more than {limits.NESTING} deep.")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:  # also an integer of thousands of digits
        raise InputError(f"{path} is not valid TOML: {error}{_quote(text, error)}") from None
    if _is_too_deep(table):
        raise too_deep
    return table


def _quote(text: str, error: ValueError) -> str:
    where = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(where[1]) - 1] if where else text.rstrip().rpartition("\n")[2]
    line = line.strip()[:200]
    hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "Correct it.")
    return f", in {line!r}. {hint}"


def _is_too_deep(table: dict[str, Any]) -> bool:
    layer: list[Any] = [table]
    for _ in range(limits.NESTING):
        layer = [
            item
            for parent in layer
            for item in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(item, dict | list)
        ]
    return bool(layer)
