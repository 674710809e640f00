"""The options of commands that read or write a table."""

from argparse import ArgumentParser, Namespace
from typing import Any


def add_decimal(parser: ArgumentParser, purpose: str) -> None:
    parser.add_argument("--decimal", choices=["point", "comma"], help=purpose)


def add_reading(parser: ArgumentParser) -> None:
    add_decimal(parser, "the decimal mark, where a number such as 1,234 leaves a doubt")
    parser.add_argument("--encoding", help="of a text table (default: detected)")
    parser.add_argument("--sheet", help="of a workbook in which several have the columns")


def reading(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("decimal", "encoding", "sheet")}
