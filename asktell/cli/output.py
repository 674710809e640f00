"""What commands print: answers on stdout, and everything else on stderr."""

import io
import json
import logging
import math
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from typing import Any

_log = logging.getLogger("asktell")


def plain(value: Any) -> Any:
    """Records and arrays as strict JSON data, in which a number that is not finite is null."""
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    print(json.dumps(plain(value), allow_nan=False))


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def one_line(text: str, width: int = 300) -> str:
    """A simulator's words, without the line breaks and escape codes that would drive a terminal."""
    text = "".join(c if c.isprintable() else "?" for c in " ".join(text.split())[: width + 1])
    return text if len(text) <= width else text[: width - 3] + "..."


def brief(value: Any, most: int = 8) -> str:
    """A value on one line, to six digits, with long lists cut short."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if is_dataclass(value):
        value = plain(value)
    if isinstance(value, Mapping):
        words = [f"{name}={_nested(item)}" for name, item in list(value.items())[:most]]
    elif isinstance(value, list | tuple):
        words = [_nested(item) for item in value[:most]]
    else:
        return f"{value:.6g}" if isinstance(value, float) else one_line(str(value))
    return " ".join(words) + (f" ... ({len(value)} in all)" if len(value) > most else "")


def _nested(value: Any) -> str:
    several = isinstance(value, Mapping | list | tuple) or getattr(value, "ndim", 0)
    return f"[{brief(value)}]" if several else brief(value)


def print_fields(rows: Mapping[str, str]) -> None:
    width = max(map(len, rows)) + 2
    for name, text in rows.items():
        print(f"{name:<{width}}" + text.replace("\n", "\n" + " " * width))


class _Handler(logging.Handler):
    """Looks `sys.stderr` up for each record, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        note(prefix + record.getMessage())


@contextmanager
def messages_on_stderr() -> Iterator[None]:
    """Show the log and Python's warnings as plain lines."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale lacks must not crash
        sys.stdout.reconfigure(errors="backslashreplace")
    handler, level = _Handler(), _log.level
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *where, **more: _log.warning("%s", message)
            yield
    finally:
        _log.removeHandler(handler)
        _log.setLevel(level)
