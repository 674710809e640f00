"""Lengths of time as people and batch schedulers write them."""

import datetime
import re
from typing import Any

from asktell import checks
from asktell.errors import InputError

_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_WITH_UNIT = re.compile(r"(\d{1,12}(?:\.\d+)?) ?(|s|m|min|h|d)")
_CLOCK = re.compile(r"(?:(\d{1,6})-)?(\d{1,6}):([0-5]\d):([0-5]\d)")


def seconds(value: Any, what: str) -> float:
    """From a number of seconds, "90m", "12h", "2d", "11:30:00" or "1-12:00:00"."""
    if not isinstance(value, str | datetime.time):
        return checks.positive(value, what)
    text = str(value).strip().lower()
    if match := _WITH_UNIT.fullmatch(text):
        return checks.positive(float(match[1]) * _UNITS[match[2]], what)
    if match := _CLOCK.fullmatch(text):
        days, hours, minutes, rest = (int(part or 0) for part in match.groups())
        return checks.positive(((24 * days + hours) * 60 + minutes) * 60 + rest, what)
    raise InputError(f"{what} must be seconds, or like 90m, 12h or 11:30:00, not {value!r}.")
