"""Show values and results as plain data, short text or HTML.

Numbers are shown to six significant digits. A variable's value gets more where its range is narrow
and far from zero, so the functions that show points take the problem's `variables`.
"""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from html import escape
from typing import Any, TypeVar

T = TypeVar("T")

_DIGITS = 6
_EXACT_DIGITS = 15  # Any decimal number of this many digits survives double precision.
_MOST_SHOWN = 30  # The variables, outputs or records of a result that are shown.
_IN_HEADLINE = ("converged", "reason", "evaluated")


def plain(value: Any) -> Any:
    """Convert records and arrays to strict JSON data, with None for NaN and infinities."""
    value = _unpacked(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _unpacked(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return value.tolist() if hasattr(value, "tolist") else value


def one_line(text: str, width: int = 300) -> str:
    """Shorten a simulator's words, and remove line breaks and a terminal's escape codes."""
    text = "".join(c if c.isprintable() else "?" for c in " ".join(text.split())[: width + 1])
    return text if len(text) <= width else text[: width - 3] + "..."


def coordinate(value: float, variable: Any) -> str:
    """Show a value of `variable`, to about a hundred-thousandth of its range or better."""
    if not hasattr(variable, "scale") or getattr(variable, "step", None):
        return f"{value:.{_EXACT_DIGITS}g}"  # A level or a fixed value is shown as it was declared.
    if variable.log:
        ratio = 1 / (variable.scale or math.log1p((variable.max - variable.min) / variable.min))
    else:
        ratio = abs(value) / (variable.scale or variable.max - variable.min)
    digits = _DIGITS + int(math.log10(ratio)) if 1 < ratio < math.inf else _DIGITS
    return f"{value:.{digits}g}" if digits <= _EXACT_DIGITS else repr(float(value))


def brief(value: Any, most: int = 8, variables: Mapping[str, Any] | None = None) -> str:
    """Show a value on one line, with at most `most` of its entries.

    An entry that is named after one of `variables`, at any depth, gets its unit and enough digits.
    """
    return _brief(value, most, variables or {}, None)


def _brief(value: Any, most: int, variables: Mapping[str, Any], variable: Any) -> str:
    def nested(item: Any, variable: Any) -> str:
        item = _unpacked(item)
        text = _brief(item, 8, variables, variable)
        return f"[{text}]" if isinstance(item, Mapping | list | tuple) else text

    value = _unpacked(value)
    if isinstance(value, Mapping):
        words = []
        for name, item in list(value.items())[:most]:
            named = variables.get(str(name).partition("[")[0])
            words.append(f"{name}={nested(item, named)} {getattr(named, 'unit', '') or ''}".strip())
    elif isinstance(value, list | tuple):
        words = [nested(item, variable) for item in value[:most]]
    elif isinstance(value, float):
        return f"{value:.{_DIGITS}g}" if variable is None else coordinate(value, variable)
    else:
        return one_line(str(value))
    return " ".join(words) + (f" ... ({len(value)} in all)" if len(value) > most else "")


def aligned(rows: Mapping[str, str]) -> str:
    """Lay out names and their texts in two columns."""
    width = max(map(len, rows)) + 2
    return "\n".join(
        f"{name:<{width}}" + text.replace("\n", "\n" + " " * width) for name, text in rows.items()
    )


def duration(seconds: float) -> str:
    """Show a length of time to two or three digits, in the unit that people would use."""
    for unit, size, limit in (("s", 1, 100), ("min", 60, 100), ("h", 3600, 48)):
        if seconds < limit * size:
            return f"{seconds / size:.2g} {unit}".replace("1e+02", "100")
    days = seconds / 86400
    return f"{days:.1f} days" if days < 10 else f"{days:,.0f} days"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_variables(result: T, variables: Mapping[str, Any]) -> T:
    """Let a result print its points with enough digits. Its fields and its JSON do not change."""
    vars(result)["_variables"] = dict(variables)
    return result


def headline(result: Any) -> str:
    return f"{'Converged' if result.converged else 'Not converged'}. {result.reason}"


def rows(result: Any) -> dict[str, str]:
    """Show each field of any strategy's result, except those that are empty or not in `repr`."""
    variables = getattr(result, "_variables", {})
    shown = {
        field.name: _field_text(getattr(result, field.name), variables)
        for field in fields(result)
        if field.repr and field.name not in _IN_HEADLINE
        if getattr(result, field.name) is not None
        if not _repeats_answer(result, getattr(result, field.name))
    }
    if result.values is not None:
        shown["values"] += " (run)" if result.evaluated else " (predicted)"
    return {name: text for name, text in shown.items() if text}


def _is_records(value: Any) -> bool:
    return isinstance(value, list | tuple) and bool(value) and is_dataclass(value[0])


def _repeats_answer(result: Any, value: Any) -> bool:
    """Say whether a field is a list of one record, which holds only what the result itself does."""
    if not (_is_records(value) and len(value) == 1):
        return False
    return all(plain(getattr(result, name, None)) == own for name, own in plain(value[0]).items())


def _field_text(value: Any, variables: Mapping[str, Any]) -> str:
    """A list of records takes a line for each record, and anything else takes one line."""
    if isinstance(value, Mapping) and value and all(map(_is_records, value.values())):
        return aligned({str(name): _field_text(own, variables) for name, own in value.items()})
    if not _is_records(value):
        return brief(value, _MOST_SHOWN, variables)
    lines = [brief(record, variables=variables) for record in value[:_MOST_SHOWN]]
    return "\n".join(lines + [f"... ({len(value)} in all)"] * (len(value) > _MOST_SHOWN))


def as_text(result: Any) -> str:
    return f"{headline(result)}\n{aligned(rows(result))}"


def as_html(result: Any) -> str:
    # Inside <pre>, a notebook does not take a name's dollar signs for mathematics.
    cell = '<pre style="margin:0;text-align:left;white-space:pre-wrap;background:none">{}</pre>'
    body = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th>'
        f"<td>{cell.format(escape(text))}</td></tr>"
        for name, text in rows(result).items()
    )
    return f"<div><b>{cell.format(escape(headline(result)))}</b><table>{body}</table></div>"
