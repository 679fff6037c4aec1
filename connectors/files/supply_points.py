"""Whose rows a table of consumption holds."""

import re
from collections import defaultdict

from connectors.files.cells import column_key
from connectors.files.table import Row, Table
from domain.ean import parse_ean
from domain.errors import InputError

_EAN_HEADING = re.compile(r"(kod_|cislo_|site_)?ean(_?(eic|opm|om|kod|code|18|odberneho_mista))?")
_EAN_IN_TITLE = re.compile(r"(?<!\d)8591824\d{11}(?!\d)")


def ean_column(table: Table) -> str | None:
    return next((name for name in table.columns if _EAN_HEADING.fullmatch(column_key(name))), None)


def rows_by_ean(table: Table) -> dict[str | None, list[Row]]:
    """By the column of EANs, else by the one EAN above the header, else under None."""
    column = ean_column(table)
    if column is None or not any(row.cells.get(column) for row in table.rows):
        above = set(_EAN_IN_TITLE.findall(table.title))
        return {above.pop() if len(above) == 1 else None: table.rows}
    eans: dict[str, str] = {}
    for row in table.rows:
        if (text := row.cells.get(column)) and text not in eans:
            eans[text] = row.parse(column, parse_ean)
    if len(named := set(eans.values())) == 1:
        return {named.pop(): table.rows}
    rows: dict[str | None, list[Row]] = defaultdict(list)
    for row in table.rows:
        if not (text := row.cells.get(column)):
            raise InputError(f"line {row.line}: the row has no EAN, and the file holds several")
        rows[eans[text]].append(row)
    return dict(rows)
