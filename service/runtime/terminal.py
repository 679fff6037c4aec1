"""Text, tables and JSON on the terminal, for the commands and the demo."""

import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import typer
from pydantic_core import to_json

if TYPE_CHECKING:
    from rich.console import Console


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


def print_text(text: str, style: str | None = None) -> None:
    console().print(_printable(text), style=style)


def note(text: str) -> None:
    typer.echo(f"note: {_printable(text)}", err=True)


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() or char in "\n\N{NO-BREAK SPACE}" else "?" for char in text)
