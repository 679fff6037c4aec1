"""Options and output that the commands share."""

import sys
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer
from pydantic_core import to_json

from connectors.files.values import parse_date
from domain.days import ONE_DAY, delivery_day
from domain.errors import InputError, located
from service.clock import SystemClock

if TYPE_CHECKING:
    from rich.console import Console
    from sqlalchemy import Connection

    from domain.sites import SiteHistory
    from service.context import Context

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
Ean = Annotated[str, typer.Argument(metavar="EAN", help="The site's 18 digits.")]


def open_store() -> AbstractContextManager["Context"]:
    from config.settings import load_settings
    from service.context import open_context

    return open_context(load_settings(), SystemClock())


def find_site(db: "Connection", text: str) -> "SiteHistory":
    from connectors.database.sites import load_sites
    from domain.ean import parse_ean

    ean = parse_ean(text)
    if (site := load_sites(db, ean).get(ean)) is None:
        raise InputError(f"no site {ean} is enrolled")
    return site


def parse_day(text: str, option: str) -> date:
    offset = {"yesterday": -1, "today": 0, "tomorrow": 1}.get(text.lower())
    with located(option):
        return parse_date(text) if offset is None else delivery_day(SystemClock().now()) + ONE_DAY * offset


def console() -> "Console":
    """Markup is off, so that users' text stays text. In a pipe nothing is folded to a width."""
    from rich.console import Console

    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200)


def print_json(value: object) -> None:
    sys.stdout.flush()
    sys.stdout.buffer.write(to_json(value) + b"\n")
    sys.stdout.buffer.flush()


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], numbers: Sequence[str] = ()) -> None:
    from rich import box
    from rich.table import Column, Table

    columns = [
        Column(name, justify="right" if name in numbers else "left", overflow="fold") for name in header
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*("–" if cell is None else _printable(str(cell)) for cell in row))
    console().print(table)


def note(text: str) -> None:
    typer.echo(f"note: {text}", err=True)


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)
