"""ČNB's EUR fixing, from its JSON, its text lists or a table."""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from config.validation import describe
from connectors.files.table import read_table
from connectors.files.text import Document, is_web_page, parse_json, read_document
from connectors.files.values import parse_date, parse_decimal
from domain.errors import InputError, located
from domain.rates import Fixing

_CSV_ALIASES = dict.fromkeys(("date", "datum", "den", "day"), "fixing_date") | dict.fromkeys(
    ("kurz", "kurz_kc_eur", "kurz_kc_eur_cnb", "1_eur"), "czk_per_eur"
)


class _Rate(BaseModel):
    day: date = Field(alias="validFor")
    code: str = Field(alias="currencyCode")
    amount: int = Field(gt=0)
    rate: Decimal = Field(lt=10**9)


class _Reply(BaseModel):
    rates: list[_Rate]


def read_rate_files(paths: Sequence[Path]) -> list[Fixing]:
    by_day: dict[date, Fixing] = {}
    for path in paths:
        for fixing in read_rates(path):
            if (known := by_day.setdefault(fixing.day, fixing)) != fixing:
                raise InputError(
                    f"{path}: the rate of {fixing.day} is {fixing.czk_per_eur}, "
                    f"but {known.czk_per_eur} in an earlier file"
                )
    return list(by_day.values())


def read_rates(path: Path) -> list[Fixing]:
    with located(path):
        fixings = (
            parse_rates(document)
            if isinstance(document := read_document(path), str)
            else _from_table(document)
        )
        if not fixings:
            raise InputError("holds no EUR rate")
        by_day: dict[date, Fixing] = {}
        for fixing in fixings:
            if by_day.setdefault(fixing.day, fixing) != fixing:
                raise InputError(f"{fixing.day} is given twice with different rates")
    return fixings


def parse_rates(text: str) -> list[Fixing]:
    text = text.strip()
    if is_web_page(text):
        raise InputError("is a web page, not a list of rates")
    if text.startswith(("{", "[")):
        return _from_json(text)
    if daily := re.match(r"(\d\d\.\d\d\.\d{4}|\d\d? \w{3} \d{4}) +#\d+", text):
        return _from_daily_text(text, parse_date(daily[1]))
    if re.match(r"(Datum|Date)\|\d+ [A-Z]{3}", text):
        return _from_year_text(text)
    return _from_table(text)


def _from_json(text: str) -> list[Fixing]:
    try:
        reply = _Reply.model_validate(parse_json(text, Decimal))
    except ValidationError as error:
        raise InputError(f"is not ČNB's list of rates: {describe(error)[0]}") from None
    return [Fixing(rate.day, rate.rate / rate.amount) for rate in reply.rates if rate.code == "EUR"]


def _from_daily_text(text: str, day: date) -> list[Fixing]:
    return [Fixing(day, parse_decimal(rate)) for rate in re.findall(r"\|1\|EUR\|([^|\s]+)", text)]


def _from_year_text(text: str) -> list[Fixing]:
    fixings, header = [], [""]
    for number, line in enumerate(text.splitlines(), 1):
        cells = [cell.strip() for cell in line.split("|")]
        # The header comes again, with other columns, when the set of currencies changes.
        if cells[0] in ("Datum", "Date"):
            header = cells
        elif any(cells):
            with located(f"line {number}"):
                rate = dict(zip(header, cells, strict=False)).get("1 EUR", "")
                fixings.append(Fixing(parse_date(cells[0]), parse_decimal(rate)))
    return fixings


def _from_table(document: Document) -> list[Fixing]:
    table = read_table(document, "czk_per_eur", _CSV_ALIASES)
    fixings = []
    for row in table.rows:
        day, czk_per_eur = row.parse("fixing_date", parse_date), row.parse("czk_per_eur", parse_decimal)
        with located(f"line {row.line}"):
            fixings.append(Fixing(day, czk_per_eur))
    return fixings
