"""Mend cells that a spreadsheet has dressed up, where the rest of the table leaves no doubt."""

import re
import unicodedata
from collections.abc import Sequence

_UNIT = re.compile(r"[\[(]?((?:[km]?wh?|m[3³]|kč|czk|eur|%)(?:[/ _]?(?:[km]wh|eur|t))?)[\])]?", re.IGNORECASE)
_WITH_UNIT = re.compile(rf"([-−+]?[\d\s.,]*\d)\s*{_UNIT.pattern}", re.IGNORECASE)
_COULD_BE_THOUSANDS = re.compile(r"[-−]?[1-9]\d{0,2}([.,])\d{3}")
# Spreadsheets separate by semicolons where the comma is the decimal mark.
_DECIMAL_MARK_OF_SEPARATOR = {";": ",", ",": "."}
_SLASH_DATE = re.compile(r"(\d\d?)/(\d\d?)/(\d{4})\b")


def column_key(name: str) -> str:
    """`Marginální cena (Kč/MWh)` becomes `marginalni_cena_kc_mwh`."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    key = re.sub(r"[^a-z0-9]+", "_", plain.lower()).strip("_")
    # Splitting words at capitals turns kW into k W, which must not pass for watts.
    return re.sub(r"(?<![a-z0-9])([km])_(wh?|var)(?![a-z0-9])", r"\1\2", key)


def with_units(titles: list[str], below: list[str]) -> list[str] | None:
    """The titles, if the row below them holds nothing but their units."""
    if not all(_UNIT.fullmatch(cell) for cell in below if cell):
        return None
    units = below + [""] * len(titles)
    return [
        title if _names(title, unit) else f"{title} [{unit}]"
        for title, unit in zip(titles, units, strict=False)
    ]


def mend_column(name: str, cells: Sequence[str]) -> list[str] | None:
    """None if it needs no mending."""
    first = next(filter(None, cells), "")
    if _SLASH_DATE.match(first):
        return _with_plain_dates(cells)
    if _WITH_UNIT.fullmatch(first):
        matches = map(_WITH_UNIT.fullmatch, cells)
        return [
            one[1] if one and _names(name, one[2]) else cell for one, cell in zip(matches, cells, strict=True)
        ]
    return None


def could_be_thousands(cells: Sequence[str]) -> str | None:
    """A cell such as 1,234, where no other shows that its mark is a decimal one."""
    match = next(filter(None, map(_COULD_BE_THOUSANDS.fullmatch, cells)), None)
    if match is None:
        return None
    decimal = re.compile(rf"[^{match[1]}]*[{match[1]}]\d*")
    is_shown = any(decimal.fullmatch(cell) and not _COULD_BE_THOUSANDS.fullmatch(cell) for cell in cells)
    return None if is_shown else match[0]


def reads_two_ways(cell: str) -> str:
    return f"{cell} could be thousands or have three decimal places; write {cell[:-4]}{cell[-3:]} or {cell}0"


def judge_marks(name: str, cells: Sequence[str], separator: str | None) -> tuple[str, list[int]]:
    """The mark that groups thousands in a column, if any, and the positions of cells that read two ways.

    `separator` is None for a workbook, whose numbers say nothing about the marks in its text.
    """
    if (doubtful := could_be_thousands(cells)) is None:
        return "", []
    mark = doubtful[-4]
    other = "." if mark == "," else ","
    clear = [cell.lstrip("-−") for cell in cells if not _COULD_BE_THOUSANDS.fullmatch(cell)]

    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, cell) for cell in clear)

    is_usual_decimal = _DECIMAL_MARK_OF_SEPARATOR.get(separator or "") == mark
    has_other_decimal = has(rf"\d+[{other}]\d+")
    if has(rf"\d+([{mark}]\d{{3}})+([{mark}]\d{{3}}|[{other}]\d+)") or (
        has_other_decimal and separator and not is_usual_decimal
    ):
        return mark, []
    # Beside 531, a cell such as 1,242 may well be over a thousand. In watts or watt-hours it must be.
    may_be_large = has(r"\d{3}") and not is_usual_decimal
    if may_be_large and separator and not has_other_decimal and (_names(name, "w") or _names(name, "wh")):
        return mark, []
    if has_other_decimal or may_be_large:
        return "", [at for at, cell in enumerate(cells) if _COULD_BE_THOUSANDS.fullmatch(cell)]
    return "", []


def _names(title: str, unit: str) -> bool:
    words = column_key(title).replace("kc", "czk").split("_")
    return all(
        word in words for word in column_key(unit.replace("%", "pct")).replace("kc", "czk").split("_") if word
    )


def _with_plain_dates(cells: Sequence[str]) -> list[str] | None:
    """A number over 12 shows which place is the day's."""
    dates = [match for match in map(_SLASH_DATE.match, cells) if match]
    day_places = [place for place in (1, 2) if any(int(match[place]) > 12 for match in dates)]
    if len(day_places) != 1:
        return None
    return [_SLASH_DATE.sub(r"\1.\2.\3" if day_places == [1] else r"\2.\1.\3", cell, 1) for cell in cells]
