"""Numbers and dates, as people and Czech spreadsheets write them."""

import re
from datetime import date
from decimal import Decimal
from functools import lru_cache

from domain.errors import InputError

FIRST_YEAR, LAST_YEAR = 2000, 2100
_NUMBER = re.compile(r"[-+]?([0-9]{1,15}(\.[0-9]{0,30})?|\.[0-9]{1,30})(e[-+]?[0-9]{1,2})?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}(?P<group>[.,])[0-9]{3}((?P=group)[0-9]{3})*(?!(?P=group))[.,][0-9]+")
_MIDNIGHT = r"([ T]0?0:00(:00(\.0+)?)?)?"
_MONTH_NAMES = (
    "jan feb mar apr may jun jul aug sep oct nov dec",
    "january february march april may june july august september october november december",
    "ledna února března dubna května června července srpna září října listopadu prosince",
)
MONTHS = {name: month for names in _MONTH_NAMES for month, name in enumerate(names.split(), 1)}
_NAMED_MONTH = re.compile(r"^(\d\d?)\.?[ -]([^\W\d]+)[ -](\d{4})")
_DATES = (
    re.compile(rf"(?P<year>\d{{4}})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?){_MIDNIGHT}"),
    re.compile(rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{{4}}){_MIDNIGHT}"),
)


def parse_decimal(text: str) -> Decimal:
    """A lone comma or point is the decimal mark. Where both stand, the first one groups thousands."""
    plain = re.sub(r"\s", "", text).replace("−", "-")
    if grouped := _GROUPED.fullmatch(plain):
        plain = plain.replace(grouped["group"], "")
    plain = plain.replace(",", ".")
    if not _NUMBER.fullmatch(plain):
        raise InputError(f"{text[:40]!r} is not a number")
    return Decimal(plain)


def parse_whole(text: str) -> int:
    number = parse_decimal(text)
    if number != number.to_integral_value():
        raise InputError(f"{text!r} is not a whole number")
    return int(number)


@lru_cache(maxsize=4096)
def parse_date(text: str) -> date:
    """01/02/2026 is refused, since it reads two ways."""
    for pattern in _DATES:
        if match := pattern.fullmatch(_NAMED_MONTH.sub(_numbered, text.strip())):
            try:
                day = date(int(match["year"]), int(match["month"]), int(match["day"]))
            except ValueError:
                raise InputError(f"{text!r} is not a day of the calendar") from None
            if not FIRST_YEAR <= day.year <= LAST_YEAR:
                raise InputError(f"{text!r} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
            return day
    raise InputError(f"{text[:40]!r} is not a date such as 2026-01-31 or 31.1.2026{_hint(text)}")


def _hint(text: str) -> str:
    if re.fullmatch(r"[3-7]\d{4}([.,]\d+)?", text):
        return "; it looks like a spreadsheet's day number, so format the column as dates"
    return "; nothing here tells the day from the month" if re.match(r"\d\d?/\d\d?/\d{4}", text) else ""


def _numbered(match: re.Match[str]) -> str:
    month = MONTHS.get(match[2].lower())
    return f"{match[1]}.{month}.{match[3]}" if month else match[0]
