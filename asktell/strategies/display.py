"""A result as text and as HTML, whatever fields its strategy adds."""

from dataclasses import fields, is_dataclass
from html import escape
from typing import Any

from asktell.words import aligned, brief

_MOST = 30  # variables, outputs or rows shown in words
_IN_HEADLINE = ("converged", "reason", "evaluated")


def headline(result: Any) -> str:
    return f"{'Converged' if result.converged else 'Not converged'}. {result.reason}"


def rows(result: Any) -> dict[str, str]:
    """Each field in words, but for those that are empty or kept out of `repr`."""
    shown = {
        field.name: _words(getattr(result, field.name))
        for field in fields(result)
        if field.repr and field.name not in _IN_HEADLINE
        if getattr(result, field.name) is not None
    }
    if result.values is not None:
        shown["values"] += " (run)" if result.evaluated else " (predicted)"
    return {name: text for name, text in shown.items() if text}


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


def _words(value: Any) -> str:
    if not (isinstance(value, list | tuple) and value and is_dataclass(value[0])):
        return brief(value, _MOST)
    rest = [f"... ({len(value)} in all)"] if len(value) > _MOST else []
    return "\n".join([brief(record) for record in value[:_MOST]] + rest)
