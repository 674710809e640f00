"""`asktell result`"""

from argparse import ArgumentParser, Namespace
from dataclasses import fields, is_dataclass
from typing import Any

from asktell.cli.output import brief, print_fields, print_json
from asktell.cli.target import add_study, open_campaign
from asktell.strategies import Result

_MOST = 30  # variables, outputs or rows shown in words; --json has them all


def configure(parser: ArgumentParser) -> None:
    add_study(parser)


def execute(arguments: Namespace) -> None:
    with open_campaign(arguments.study) as campaign:
        show_result(campaign.result(), arguments.json)


def show_result(result: Result, as_json: bool) -> None:
    if as_json:
        print_json(result)
        return
    print(f"{'Converged' if result.converged else 'Not converged'}. {result.reason}")
    rows = {}
    for field in fields(result):
        value = getattr(result, field.name)
        if field.name not in ("converged", "reason", "evaluated") and value is not None:
            rows[field.name] = _words(value)
    if result.values is not None:
        rows["values"] += " (run)" if result.evaluated else " (predicted)"
    print_fields({name: text for name, text in rows.items() if text})


def _words(value: Any) -> str:
    if not (isinstance(value, list | tuple) and value and is_dataclass(value[0])):
        return brief(value, _MOST)
    rest = [f"... ({len(value)} in all)"] if len(value) > _MOST else []
    return "\n".join([brief(record) for record in value[:_MOST]] + rest)
