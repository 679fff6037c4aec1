"""OTE's imbalance settlement, from its service's reply or from a table."""

import re
from datetime import date
from decimal import Decimal
from pathlib import Path
from xml.etree.ElementTree import Element

from connectors.files.table import read_table
from connectors.files.text import Document, child_text, is_xml, parse_xml, read_document
from connectors.files.values import parse_date, parse_decimal, parse_whole
from connectors.market import ote
from connectors.market.price_files import INDEX_MINUTES, PERIOD_ALIASES, title_day
from domain.billing.commodity import Imbalance
from domain.days import quarters_of_day
from domain.errors import InputError, located
from domain.prices import period_count

OPERATION, HOURLY_OPERATION = "GetImbalanceSettlementPeriodE", "GetImbalanceSettlementE"
FINAL_VERSION = 2
_SYSTEM, _PRICE = "system_imbalance_mwh", "imbalance_price_czk_mwh"
_VERSION = re.compile(r"(?<![a-z0-9])(?:verze\W*|version\W*|v)([012])(?![a-z0-9])", re.IGNORECASE)
_ALIASES = PERIOD_ALIASES | {
    "verze": "version",
    "systemova_odchylka_mwh": _SYSTEM,
    "zuctovaci_cena_odchylky_kc_mwh": _PRICE,
    "settlement_price_imbalance_czk_mwh": _PRICE,
}

ByQuarter = dict[int, Imbalance]


def build_request(version: int, first: date, last: date) -> tuple[dict[str, str], str]:
    return ote.soap_request(OPERATION, Version=version, StartDate=first, EndDate=last)


def read_imbalance(path: Path) -> ByQuarter:
    with located(path):
        document = read_document(path)
        found = parse_reply(parse_xml(document)) if is_xml(document) else _from_table(document, path.name)
        if not found:
            raise InputError("holds no imbalance prices")
        return found


def parse_reply(envelope: Element) -> ByQuarter:
    found: ByQuarter = {}
    for number, item in enumerate(ote.items(envelope, (OPERATION, HOURLY_OPERATION), "imbalance prices"), 1):
        with located(f"item {number}"):
            hour = child_text(item, "Hour")
            minutes = 60 if hour else ote.parse_resolution(child_text(item, "PeriodResolution"))
            imbalance = Imbalance(
                system_mwh=_optional(child_text(item, "SystemImbalance")),
                price_czk_mwh=_optional(child_text(item, "SettlImbalancePrice")),
                is_final=parse_whole(child_text(item, "Version")) >= FINAL_VERSION,
                is_emergency=child_text(item, "Emerg") in ("1", "true"),
            )
            day = parse_date(child_text(item, "Date"))
            _put(found, day, minutes, parse_whole(hour or child_text(item, "PeriodIndex")), imbalance)
    return found


def _from_table(document: Document, file_name: str) -> ByQuarter:
    table = read_table(document, _PRICE, _ALIASES)
    index, system, day_of = table.first_of(INDEX_MINUTES), table.first_of([_SYSTEM]), title_day(table)
    # OTE names the version above the header, and in the file's name.
    named = _VERSION.findall(f"{table.title} {file_name}")
    file_version = min(map(int, named), default=FINAL_VERSION)
    found: ByQuarter = {}
    for row in table.rows:
        row.require(_PRICE)
        row.require(system)
        version = row.parse("version", lambda text: parse_whole(text) if text else file_version)
        imbalance = Imbalance(
            row.parse(system, _optional), row.parse(_PRICE, _optional), version >= FINAL_VERSION
        )
        day, number = day_of or row.parse("delivery_date", parse_date), row.parse(index, parse_whole)
        with located(f"line {row.line}"):
            _put(found, day, INDEX_MINUTES[index], number, imbalance)
    return found


def _put(found: ByQuarter, day: date, minutes: int, index: int, imbalance: Imbalance) -> None:
    if not 1 <= index <= (count := period_count(day, minutes)):
        raise InputError(f"{day} has {count} periods of {minutes} minutes, but no period {index}")
    step = minutes // 15
    for quarter in quarters_of_day(day)[(index - 1) * step : index * step]:
        if found.setdefault(quarter, imbalance) != imbalance:
            raise InputError(f"{day}, period {index} is given twice with different values")


def _optional(text: str) -> Decimal | None:
    return parse_decimal(text) if text else None
