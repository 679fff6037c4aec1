"""Gas prices in EUR: OTE's daily index, month futures, and ETS 2 allowances."""

import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TypeVar
from xml.etree.ElementTree import Element

from connectors.files.table import Row, Table, read_table
from connectors.files.text import child_text, is_xml, parse_xml, read_document
from connectors.files.values import MONTHS, parse_date, parse_decimal
from connectors.market import ote
from domain.errors import InputError, located

OPERATION = "GetImPriceG"
# Gas has never cost half of this in EUR, and for years has not been under a half of it in CZK.
MAX_EUR = 500
_PRICE = "price_eur_mwh"
_ALIASES = {
    **dict.fromkeys(("datum", "den", "day", "gas_day", "plynarensky_den", "delivery_date"), "date"),
    **dict.fromkeys(("trade_date", "trading_date", "trading_day", "obchodni_den"), "date"),
    **dict.fromkeys(("month", "mesic", "mesic_dodavky"), "delivery_month"),
    **dict.fromkeys(("index_ote", "index_ote_eur_mwh", "index_eur_mwh"), "index_eur_mwh"),
    **dict.fromkeys(("settlement_eur_mwh", "settlement_price", "cena_eur_mwh"), _PRICE),
    "cena_eur_t": "price_eur_t",
}
_Key = TypeVar("_Key")


def build_request(first: date, last: date) -> tuple[dict[str, str], str]:
    return ote.soap_request(OPERATION, StartDate=first, EndDate=last)


def parse_reply(envelope: Element) -> dict[date, Decimal]:
    """A day that has not closed has no index, whatever its Price says."""
    index_eur_mwh = {}
    for number, item in enumerate(ote.items(envelope, (OPERATION,), "gas prices"), 1):
        with located(f"item {number}"):
            if price := _price(child_text(item, "IndexOte")):
                index_eur_mwh[parse_date(child_text(item, "Date"))] = price
    return index_eur_mwh


def read_index(path: Path) -> dict[date, Decimal]:
    with located(path):
        if is_xml(document := read_document(path)):
            return parse_reply(parse_xml(document))
        table = read_table(document, ("index_eur_mwh", _PRICE), _ALIASES)
        if "delivery_month" in table.columns:
            raise InputError("holds futures, not OTE's daily index")
        return _prices(table, table.first_of(("index_eur_mwh", _PRICE)), _day)


def read_futures(path: Path) -> dict[tuple[date, date], Decimal]:
    """By the first day of the delivery month, and the trading day."""
    with located(path):
        table = read_table(read_document(path), _PRICE, _ALIASES)
        month = table.first_of(["delivery_month"])
        return _prices(table, _PRICE, lambda row: (row.parse(month, _parse_month), _day(row)))


def read_allowances(path: Path) -> dict[date, Decimal]:
    with located(path):
        return _prices(read_table(read_document(path), "price_eur_t", _ALIASES), "price_eur_t", _day)


def _prices(table: Table, column: str, key_of: Callable[[Row], _Key]) -> dict[_Key, Decimal]:
    table.first_of(["date"])
    prices: dict[_Key, Decimal] = {}
    for row in table.rows:
        row.require(column)
        if (price := row.parse(column, _price)) and prices.setdefault(key_of(row), price) != price:
            raise InputError(f"line {row.line}: {_day(row)} is given twice with different prices")
    return prices


def _day(row: Row) -> date:
    return row.parse("date", parse_date)


def _price(text: str) -> Decimal | None:
    """Zero stands for a day that has not traded."""
    price = parse_decimal(text) if text not in ("", "-") else None
    if price and not 0 < price <= MAX_EUR:
        raise InputError(f"{text} is not a believable price in EUR (0 to {MAX_EUR})")
    return price or None


def _parse_month(text: str) -> date:
    if match := re.fullmatch(r"(\d{4})[-/](\d\d?)", text):
        text = f"{match[1]}-{match[2]}-1"
    elif match := re.fullmatch(r"(\d\d?)[./] ?(\d{4})", text):
        text = f"{match[2]}-{match[1]}-1"
    elif (match := re.fullmatch(r"([a-z]{3})[-/ ]?(?:20)?(\d\d)", text.lower())) and match[1] in MONTHS:
        text = f"20{match[2]}-{MONTHS[match[1]]}-1"
    try:
        if (first := parse_date(text)).day == 1:
            return first
    except InputError:
        pass
    raise InputError(f"{text[:40]!r} is not a month such as 2026-03")
