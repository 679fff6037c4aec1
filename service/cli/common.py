"""Options and output files that the commands share."""

import io
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from connectors.files.values import parse_date
from domain.days import ONE_DAY, delivery_day, last_of_month
from domain.errors import InputError, located
from service.runtime.clock import SystemClock

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from domain.price_lists import PriceLists
    from domain.sites import SiteHistory
    from service.runtime.context import Context

STDOUT = Path("-")
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
Ean = Annotated[str, typer.Argument(metavar="EAN", help="The site's 18 digits.")]


def open_store(create: bool = False) -> AbstractContextManager["Context"]:
    """Only a command that can begin an installation creates the database. A wrong path fails the others."""
    from config.settings import load_settings
    from service.runtime.context import open_context

    return open_context(load_settings(), SystemClock(), create)


def open_price_lists() -> "PriceLists":
    from config.settings import load_settings
    from config.tariffs import load_price_lists

    return load_price_lists(load_settings().price_lists_dir)


def find_site(db: "Connection", text: str) -> "SiteHistory":
    from service.sites import site_views

    return site_views.find_site(db, text)


def find_served_site(db: "Connection", text: str) -> "SiteHistory":
    if (site := find_site(db, text)).is_removed:
        raise InputError(
            f"{site.ean} was removed after {site.last_day}; `spotpilot sites add` enrols it again"
        )
    return site


def parse_day(text: str, option: str) -> date:
    offset = {"yesterday": -1, "today": 0, "tomorrow": 1}.get(text.lower())
    with located(option):
        return parse_date(text) if offset is None else delivery_day(SystemClock().now()) + ONE_DAY * offset


def parse_month(text: str) -> tuple[date, date]:
    if not (match := re.fullmatch(r"(20\d\d)-(0?[1-9]|1[0-2])", text)):
        raise InputError(f"--month: {text!r} is not a month such as 2026-01")
    first = date(int(match[1]), int(match[2]), 1)
    return first, last_of_month(first)


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """Before the work starts, so that neither it nor an input is lost."""
    taken = {path.resolve(): "one of the input files" for path in inputs if path}
    for option, path in outputs.items():
        if path is None or path == STDOUT:
            continue
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{option}: {path} is a folder, or its folder does not exist")
        if (use := taken.setdefault(path.resolve(), f"the file of {option}")) != f"the file of {option}":
            raise InputError(f"{option}: {path} is {use}")


@contextmanager
def open_output(path: Path | None) -> Iterator[TextIO]:
    """A file is written only once its content is whole."""
    if path is None or path == STDOUT:
        yield sys.stdout
        return
    yield (buffer := io.StringIO(newline=""))
    try:
        path.write_text(buffer.getvalue(), encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
