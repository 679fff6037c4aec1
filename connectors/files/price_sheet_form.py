"""Write the spreadsheet of regulated prices to fill in, with the Czech names that price decisions use."""

import csv
import io
from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from connectors.files.price_sheet import HEADER_KEY, WHOLE_COUNTRY
from domain.list_comparison import GAS_BAND_KEYS, GAS_KEYS, NATIONAL_KEYS, Values

Row = list[str | Decimal | None]

_LABEL_COLUMNS = 3
_AREA_NAMES = {"cz": "ČR", "cez": "ČEZ", "egd": "EG.D", "pre": "PRE", "gasnet": "GasNet", "ppd": "PPD"}
_LABELS = {
    "vat_pct": ("Sazba DPH (ze zákona) / VAT", "%"),
    "electricity_tax_czk_mwh": ("Daň z elektřiny (ze zákona) / electricity tax", "Kč/MWh"),
    "system_services_czk_mwh": ("Cena za systémové služby / system services", "Kč/MWh"),
    "market_operator_czk_month": (
        "Provoz nesíťové infrastruktury, všechny složky celkem / market operator",
        "Kč/měsíc",
    ),
    "poze_czk_mwh": ("Podpora POZE, strop podle odběru / renewables, by energy", "Kč/MWh"),
    "poze_czk_amp_month": ("Podpora POZE podle jističe / renewables, by breaker", "Kč/A/měsíc"),
    "vt": ("Distribuované množství ve vysokém tarifu (VT) / high tariff", "Kč/MWh"),
    "nt": ("Distribuované množství v nízkém tarifu (NT) / low tariff", "Kč/MWh"),
    "per_amp_1": ("Jistič nad 1x25 A, za každý 1 A", "Kč/A/měsíc"),
    "gas_tax_czk_mwh": ("Daň ze zemního plynu (ze zákona) / gas tax", "Kč/MWh"),
    "market_operator_czk_mwh": ("Činnosti operátora trhu, celkem / market operator", "Kč/MWh"),
    "kwh_per_m3": ("Přepočet objemu na energii / energy in 1 m³", "kWh/m³"),
    "capacity_days": ("Dělitel ročního odběru pro denní kapacitu / capacity divisor", "dny"),
    "czk_mwh": ("distribuovaný plyn", "Kč/MWh"),
    "czk_month": ("stálý měsíční plat za kapacitu", "Kč/měsíc"),
    "capacity_czk_m3_year": ("denní rezervovaná kapacita (Kč/tis. m³ dělte 1000)", "Kč/m³/rok"),
}
_ADVICE = (
    "Vyplňte sloupce s [hranatými závorkami], vše bez DPH. Sloupec A a záhlaví neměňte.",
    "Fill in the columns with [square brackets], all without VAT. Do not change column A or the headers.",
    "Then run: spotpilot tariffs import FILE",
)


def form_rows(first: date, last: date, old_year: int, old: Values, entered: Values) -> list[Row]:
    """Each cell to fill in stands to the right of the price before it. Only `entered` is filled in."""

    def block(title: str, areas: list[str], labels: dict[str, tuple[str, str]]) -> Iterator[Row]:
        header: Row = [HEADER_KEY, title, "Jednotka / unit"]
        for area in areas:
            name = _AREA_NAMES.get(area, area)
            header += [f"{name} {old_year}", f"{name} {first.year} [{area}]"]
        yield from ([], header)
        for key, label in labels.items():
            keys = [key if area == WHOLE_COUNTRY else f"{area}.{key}" for area in areas]
            yield [key, *label, *(values.get(one) for one in keys for values in (old, entered))]

    rows: list[Row] = [
        [None, text] for text in (f"Regulované ceny / regulated prices {first.year}", *_ADVICE)
    ]
    blank, header, *national = block(
        "Elektřina: celá ČR", [WHOLE_COUNTRY], {key: _LABELS[key] for key in NATIONAL_KEYS}
    )
    rows += [blank, header, ["valid_from", "Platí od / valid from", None, None, str(first)]]
    rows += [["valid_through", "Platí do / valid through", None, None, str(last)], *national]
    parts = [key.split(".", 2) for key in {**old, **entered} if "." in key]
    for rate in sorted({rate for _, rate, _ in parts}, key=lambda rate: (rate == "gas", rate)):
        areas = sorted({area for area, one, _ in parts if one == rate})
        items = {item for _, one, item in parts if one == rate}
        title = "Plyn / gas (nepovinné / optional)" if rate == "gas" else f"Sazba {rate[0]} {rate[1:]}"
        labels = _gas_labels(items) if rate == "gas" else _rate_labels(items)
        rows += block(title, areas, {f"{rate}.{item}": label for item, label in labels})
    return rows


def _rate_labels(items: set[str]) -> Iterator[tuple[str, tuple[str, str]]]:
    below = 0
    for amps in sorted(int(item[2:]) for item in items if item.startswith("3x")):
        span = f"nad 3x{below} A do 3x{amps} A" if below else f"do 3x{amps} A a do 1x25 A"
        yield f"3x{amps}", (f"Jistič {span} včetně", "Kč/měsíc")
        below = amps
    yield "per_amp_3", (f"Jistič nad 3x{below} A, za každý 1 A", "Kč/A/měsíc")
    yield from ((item, _LABELS[item]) for item in ("per_amp_1", "vt", "nt") if item in items)


def _gas_labels(items: set[str]) -> Iterator[tuple[str, tuple[str, str]]]:
    yield from ((key, _LABELS[key]) for key in GAS_KEYS)
    for limit in sorted(
        {item[3:].rpartition(".")[0] for item in items if item.startswith("to_")}, key=Decimal
    ):
        for key in GAS_BAND_KEYS:
            if (item := f"to_{limit}.{key}") in items:
                label, unit = _LABELS[key]
                yield item, (f"Pásmo do {limit.replace('.', ',')} MWh/rok: {label}", unit)


def as_csv(rows: list[Row]) -> bytes:
    """As a Czech spreadsheet opens it by a double click."""
    text, width = io.StringIO(), max(map(len, rows))
    csv.writer(text, delimiter=";").writerows(
        [f"{cell:f}".replace(".", ",") if isinstance(cell, Decimal) else cell for cell in row]
        + [None] * (width - len(row))
        for row in rows
    )
    return text.getvalue().encode("utf-8-sig")


def as_xlsx(rows: list[Row]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Border, Font, PatternFill, Side

    book = Workbook()
    sheet = book.worksheets[0]
    sheet.title = "Ceny"
    line = Side("thin", color="BBBBBB")
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row):
            cell = sheet.cell(number, column + 1, value)
            if row[0] == HEADER_KEY or number == 1:
                cell.font, cell.fill = Font(bold=True), PatternFill("solid", fgColor="DDE5F0")
            elif column > _LABEL_COLUMNS and (column - _LABEL_COLUMNS) % 2:
                cell.fill, cell.border = (
                    PatternFill("solid", fgColor="FFF7CC"),
                    Border(line, line, line, line),
                )
            elif column == 0 or column >= _LABEL_COLUMNS:
                cell.font = Font(color="777777")
    for letter, width in zip("ABCDEFGHI", (30, 66, 15, *[17] * 6), strict=True):
        sheet.column_dimensions[letter].width = width
    book.save(data := io.BytesIO())
    return data.getvalue()
