"""Text, tables, JSON and progress on the terminal, for the commands and the demo."""

import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from pydantic_core import to_json

if TYPE_CHECKING:
    from rich.console import Console

T = TypeVar("T")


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
    # A progress bar takes over `sys.stderr`, and shows the line above itself.
    sys.stderr.write(f"note: {_printable(text)}\n")


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """A bar on standard error, if that is a terminal. Yields a function that adds to the work done.

    Without a total it shows only that time passes. Print results after it has ended.
    """
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    errors = Console(stderr=True, markup=False, emoji=False, highlight=False)
    with Progress(*columns, console=errors, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.advance(task, done)


def tracked(items: Iterable[T], label: str, total: int) -> Generator[T, None, None]:
    """The items, with a progress bar that ends after the last."""
    with progress(label, total) as advance:
        for item in items:
            yield item
            advance(1)


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() or char in "\n\N{NO-BREAK SPACE}" else "?" for char in text)
