"""A price file of any kind: an OTE reply, an ENTSO-E document or a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from pathlib import Path
from xml.etree.ElementTree import Element

from connectors.files.table import Row, Table, read_table
from connectors.files.text import Document, is_json, is_xml, parse_xml, read_document
from connectors.files.values import parse_date, parse_decimal, parse_whole
from connectors.market import entsoe, ote, ote_chart
from domain.days import prague_time, rfc3339
from domain.errors import InputError, located
from domain.prices import Currency, PriceRow

# No hour has cost this much in EUR, and hardly a day has stayed under it in CZK.
_CZK_ABOVE_PER_MWH = 1000
PERIOD_ALIASES = {
    **dict.fromkeys(("den", "datum", "date", "day"), "delivery_date"),
    **dict.fromkeys(("hodina", "hour"), "hour_index"),
    **dict.fromkeys(("perioda", "period"), "period_index"),
}
# OTE's annual report, then its daily one.
_ALIASES = PERIOD_ALIASES | {
    "marginalni_cena_cr_eur_mwh": "price_eur_mwh",
    "marginalni_cena_cr_kc_mwh": "price_czk_mwh",
    **dict.fromkeys(
        (
            "15_min_price_eur_mwh",
            "15min_price_eur_mwh",
            "15_min_cena_eur_mwh",
            "15min_cena_eur_mwh",
            "cena_eur_mwh",
        ),
        "price_eur_mwh",
    ),
}
_EMERGENCY_MARKS = ("sn", "es")
INDEX_MINUTES = {"period_index": 15, "hour_index": 60}
_PRICE_CURRENCIES: dict[str, Currency] = {"price_eur_mwh": "EUR", "price_czk_mwh": "CZK"}


@dataclass(frozen=True)
class PriceFile:
    rows: list[PriceRow]
    notes: list[str] = field(default_factory=list)


def read_prices(path: Path, hourly_currency: Currency | None = None) -> PriceFile:
    with located(path):
        document = read_document(path)
        if is_xml(document):
            return _from_xml(parse_xml(document), hourly_currency)
        return PriceFile(ote_chart.parse_reply(document) if is_json(document) else _from_table(document))


def read_price_files(paths: Sequence[Path], hourly_currency: Currency | None = None) -> PriceFile:
    """As one file, with each note under its file's name."""
    joined = PriceFile([])
    for path in paths:
        content = read_prices(path, hourly_currency)
        joined.rows.extend(content.rows)
        joined.notes.extend(f"{path.name}: {note}" for note in content.notes)
    return joined


def title_day(table: Table) -> date | None:
    """A daily report has no column of dates, and names its day above the header."""
    if "delivery_date" in table.columns:
        return None
    days = {parse_date(text) for text in re.findall(r"\d\d?\. ?\d\d?\. ?\d{4}|\d{4}-\d\d-\d\d", table.title)}
    if len(days) != 1:
        raise InputError("the header lacks delivery_date, and no one day stands above it")
    return days.pop()


def _from_xml(root: Element, currency: Currency | None) -> PriceFile:
    if root.tag.endswith("MarketDocument"):
        notes = [f"these prices are for the zone {zone}, not Czechia" for zone in entsoe.foreign_zones(root)]
        return PriceFile(entsoe.parse_reply(root), notes)
    rows = ote.parse_reply(root, currency or "EUR")
    if currency is not None or not ote.is_hourly_reply(root):
        return PriceFile(rows)
    is_large = any(row.price_mwh and row.price_mwh > _CZK_ABOVE_PER_MWH for row in rows)
    currency = "CZK" if is_large else "EUR"
    note = f"this reply names no currency and was read as {currency} by its size; --currency settles it"
    return PriceFile(ote.parse_reply(root, currency), [note])


def _from_table(document: Document) -> list[PriceRow]:
    table = read_table(document, list(_PRICE_CURRENCIES), _ALIASES)
    index_column, price_column = table.first_of(INDEX_MINUTES), table.first_of(_PRICE_CURRENCIES)
    day = title_day(table)
    return [_table_row(row, day, index_column, price_column) for row in table.rows]


def _table_row(row: Row, day: date | None, index_column: str, price_column: str) -> PriceRow:
    row.require(price_column)
    emergency = row.cells[price_column].lower() in _EMERGENCY_MARKS
    price = PriceRow(
        day=day or row.parse("delivery_date", parse_date),
        minutes=INDEX_MINUTES[index_column],
        index=row.parse(index_column, parse_whole),
        price_mwh=row.parse(
            price_column, lambda text: parse_decimal(text) if text and not emergency else None
        ),
        currency=_PRICE_CURRENCIES[price_column],
        emergency=emergency,
    )
    row.parse("start", lambda text: _check_start(text, price))
    return price


def _check_start(text: str, price: PriceRow) -> None:
    """The index places a period. A start with an offset is a second witness."""
    try:
        start = datetime.fromisoformat(text)
    except ValueError:
        return
    midnight = prague_time(price.day)
    if start.tzinfo and (start - midnight) / timedelta(minutes=price.minutes) + 1 != price.index:
        raise InputError(f"{text} is not period {price.index}, counting from 1 at {rfc3339(midnight)}")
