"""A price file of any kind: an OTE reply, an ENTSO-E document or a CSV."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from xml.etree.ElementTree import Element

from connectors.files.table import Row, read_table
from connectors.files.text import is_web_page, parse_xml, read_text
from connectors.files.values import parse_date, parse_decimal, parse_whole
from connectors.market import entsoe, ote, ote_chart
from domain.days import prague_time, rfc3339
from domain.errors import InputError, located
from domain.prices import Currency, PriceRow

# No hour has cost this much in EUR, and hardly a day has stayed under it in CZK.
_CZK_ABOVE_PER_MWH = 1000
_CSV_ALIASES = {
    "den": "delivery_date",
    "date": "delivery_date",
    "hodina": "hour_index",
    "perioda": "period_index",
    "marginalni_cena_cr_eur_mwh": "price_eur_mwh",
    "marginalni_cena_cr_kc_mwh": "price_czk_mwh",
}
_INDEX_MINUTES = {"period_index": 15, "hour_index": 60}
_PRICE_CURRENCIES: dict[str, Currency] = {"price_eur_mwh": "EUR", "price_czk_mwh": "CZK"}


@dataclass(frozen=True)
class PriceFile:
    rows: list[PriceRow]
    notes: list[str] = field(default_factory=list)


def read_prices(path: Path, hourly_currency: Currency | None = None) -> PriceFile:
    with located(path):
        text = read_text(path)
        if is_web_page(text):
            raise InputError("is a web page, not a price file")
        if text.lstrip().startswith("<"):
            return _from_xml(parse_xml(text), hourly_currency)
        if text.lstrip().startswith(("{", "[")):
            return PriceFile(ote_chart.parse_reply(text))
        return PriceFile(_from_csv(text))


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


def _from_csv(text: str) -> list[PriceRow]:
    table = read_table(text, "delivery_date", _CSV_ALIASES)

    def find_column(names: tuple[str, ...]) -> str:
        for name in names:
            if name in table.columns:
                return name
        raise InputError(f"the header lacks {' or '.join(names)}")

    index_column, price_column = find_column(tuple(_INDEX_MINUTES)), find_column(tuple(_PRICE_CURRENCIES))
    return [_csv_row(row, index_column, price_column) for row in table.rows]


def _csv_row(row: Row, index_column: str, price_column: str) -> PriceRow:
    row.require(price_column)
    price = PriceRow(
        day=row.parse("delivery_date", parse_date),
        minutes=_INDEX_MINUTES[index_column],
        index=row.parse(index_column, parse_whole),
        price_mwh=row.parse(price_column, lambda text: parse_decimal(text) if text else None),
        currency=_PRICE_CURRENCIES[price_column],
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
