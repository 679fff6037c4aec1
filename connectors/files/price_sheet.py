"""Read the spreadsheet of regulated prices that `price_sheet_form.py` writes.

A row is known by its key in the first column, and a column to fill in by the `[area]` in the header above it.
Labels and last year's columns are for people, and are not read.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from pathlib import Path

from connectors.files.text import read_document
from connectors.files.values import parse_date, parse_decimal
from connectors.files.workbook import MAX_COLUMNS
from domain.errors import InputError
from domain.list_comparison import GAS_BAND_KEYS, GAS_KEYS, NATIONAL_KEYS, group_of

HEADER_KEY = "key"
WHOLE_COUNTRY = "cz"
DATE_KEYS = ("valid_from", "valid_through")
MAX_SHEET_BYTES = 16 * 2**20
_AREA = re.compile(r"\[([a-z0-9_-]+)\]$")
_RATE_KEY = re.compile(r"[a-z]\d\d[a-z]\.(3x[1-9]\d{0,3}|per_amp_[13]|vt|nt)")
_GAS_KEY = re.compile(rf"gas\.({'|'.join(GAS_KEYS)}|to_\d{{1,6}}(\.\d{{1,3}})?\.({'|'.join(GAS_BAND_KEYS)}))")
_UNIT = re.compile(r"\s*(,-|(,-\s*)?(Kč|CZK)|%)$", re.IGNORECASE)
_LIKE_A_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?\. ?\d\d?\. ?\d{4}|[IVX]+\.\d\d|\d\d?\.[IVX]+")
_Rows = list[tuple[int, list[str]]]


@dataclass
class PriceSheet:
    dates: dict[str, date] = field(default_factory=dict)
    values: dict[str, Decimal] = field(default_factory=dict)
    cells: dict[str, str] = field(default_factory=dict)
    """The address of each key's cell, even if it is empty."""
    faults: dict[str, str] = field(default_factory=dict)
    """By key, or by address for a row that has no sound key."""

    def place(self, key: str) -> str:
        """The cell of a price, or the cells of a group."""
        if key in self.cells:
            return self.cells[key]
        cells = [cell for one, cell in self.cells.items() if key and group_of(one) == key]
        return f"{cells[0]}:{cells[-1]}" if cells else "no row"

    def refuse(self, key: str, cause: str) -> None:
        self.faults.setdefault(key, f"{self.place(key)}: {key} {cause}")


def read_price_sheet(path: Path) -> PriceSheet:
    """Faults of single cells are collected, so that one run names them all."""
    sheet, areas, header = PriceSheet(), dict[int, str](), list[str]()
    for number, row in _rows(path):
        key = row[0].lower() if row else ""
        if key == HEADER_KEY or _areas(row):
            header, areas = row, _areas(row)
            if not areas or len(set(areas.values())) < len(areas):
                sheet.faults[f"A{number}"] = f"A{number}: the header must name each area once, such as [cez]"
        elif areas:
            if len(row) > len(header) and _is_number(row[len(header)]):
                cause = "a number stands beyond the last column; in a CSV, a decimal comma may have split one"
                sheet.faults[f"A{number}"] = f"{address(len(header), number)}: {cause}"
            texts = {column: row[column] if column < len(row) else "" for column in areas}
            for column, area in areas.items():
                if full_key := _full_key(key, area):
                    _read_cell(sheet, full_key, address(column, number), texts[column])
                elif texts[column]:
                    cause = f"{row[0][:40]!r} is not a key such as D25d.vt or D25d.3x25"
                    sheet.faults[f"A{number}"] = f"A{number}: {cause}, so its row's prices have no place"
    return sheet


def address(column: int, row: int) -> str:
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column + 1)}{row}"


def _rows(path: Path) -> _Rows:
    document = read_document(path, MAX_SHEET_BYTES)
    readings = (
        (_split(document, delimiter) for delimiter in ";,\t|")
        if isinstance(document, str)
        else (document.rows(name) for name in document.sheet_names)
    )
    found = []
    for reading in readings:
        rows = [(number, [cell.strip() for cell in row]) for number, row in reading]
        starts = [[cell.lower() for cell in row].index(HEADER_KEY) for _, row in rows if _is_header(row)]
        if starts and min(starts) > 0:
            raise InputError("the column of keys must be the first one")
        if starts:
            found.append(rows)
    if not found:
        raise InputError("is not a sheet from `spotpilot tariffs export`: it has no header with the word key")
    if len(found) > 1:
        raise InputError("has several sheets of prices; keep only the one to import")
    return found[0]


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    try:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        for number, row in enumerate(reader, 1):
            yield number, row[:MAX_COLUMNS]
    except csv.Error as error:
        raise InputError(f"is not a sound CSV file: {error}") from None


def _is_header(row: list[str]) -> bool:
    return any(cell.lower() == HEADER_KEY for cell in row) and bool(_areas(row))


def _areas(header: list[str]) -> dict[int, str]:
    return {column: found[1] for column, title in enumerate(header) if (found := _AREA.search(title.lower()))}


def _full_key(key: str, area: str) -> str | None:
    if area == WHOLE_COUNTRY:
        return key if key in (*DATE_KEYS, *NATIONAL_KEYS) else None
    if _RATE_KEY.fullmatch(key):
        return f"{area}.{key.capitalize()}"
    return f"{area}.{key}" if _GAS_KEY.fullmatch(key) else None


def _read_cell(sheet: PriceSheet, key: str, cell: str, text: str) -> None:
    if key in sheet.cells:
        sheet.faults[cell] = f"{cell}: {key} also stands in {sheet.cells[key]}"
        return
    sheet.cells[key] = cell
    try:
        if text and key in DATE_KEYS:
            sheet.dates[key] = parse_date(text)
        elif text:
            sheet.values[key] = _parse_price(text, key)
    except InputError as error:
        sheet.refuse(key, f"cannot be read: {error}")


def _parse_price(text: str, key: str) -> Decimal:
    if _LIKE_A_DATE.fullmatch(text):
        raise InputError(f"{text!r} is a date; a Czech spreadsheet makes one of 12.87, so type 12,87")
    if text.endswith("%") and not key.endswith("vat_pct"):
        raise InputError(f"{text!r} is a percentage")
    price = parse_decimal(_UNIT.sub("", text))
    if not 0 <= price < 10**7:
        raise InputError(f"{text} is outside 0 to 10,000,000")
    # Gas capacity is set for 1000 m³, so it alone has more places. Elsewhere 2.666 may mean 2666.
    is_unclear = price != round(price, 2) or re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text)
    if is_unclear and not key.endswith("capacity_czk_m3_year"):
        raise InputError(f"{text} has over two decimal places; write it like 2666,66, in the row's unit")
    return price


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[\d\s.,]+", text))
