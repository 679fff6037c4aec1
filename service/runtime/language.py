"""A reader's language: its messages, numbers and dates."""

from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from functools import cache
from gettext import GNUTranslations, NullTranslations
from importlib.resources import files
from io import BytesIO

from domain.billing.statement import rounded
from domain.days import PRAGUE

_SPACE = "\N{NO-BREAK SPACE}"


class Language:
    """English, in which the messages are written. Its dates are ISO 8601."""

    code = "en"
    decimal_mark = "."
    _catalogue = NullTranslations()

    def gettext(self, message: str, **values: object) -> str:
        return self._catalogue.gettext(message).format(**values)

    def ngettext(self, singular: str, plural: str, count: int, **values: object) -> str:
        return self._catalogue.ngettext(singular, plural, count).format(count=count, **values)

    def number(self, value: Decimal | Fraction | int, places: int = 2, most_places: int = 0) -> str:
        """With `most_places`, as many more places as the value needs."""
        while places < most_places and rounded(value, places) != rounded(value, most_places):
            places += 1
        return f"{rounded(value, places):,f}".replace(",", _SPACE).replace(".", self.decimal_mark)

    def day(self, iso_date: str) -> str:
        return iso_date

    def time(self, iso_time: str) -> str:
        """In Prague."""
        at = datetime.fromisoformat(iso_time).astimezone(PRAGUE)
        return f"{self.day(at.date().isoformat())} {at:%H:%M}"


class _Translated(Language):
    """The catalogue is compiled in memory, so there is no .mo file to go stale."""

    def __init__(self, code: str) -> None:
        from babel.messages.mofile import write_mo
        from babel.messages.pofile import read_po
        from babel.numbers import get_decimal_symbol

        compiled = BytesIO()
        with (files("service") / f"locales/{code}/LC_MESSAGES/messages.po").open("rb") as source:
            write_mo(compiled, read_po(source))
        compiled.seek(0)
        self.code, self.decimal_mark = code, get_decimal_symbol(code)
        self._catalogue = GNUTranslations(compiled)

    def day(self, iso_date: str) -> str:
        from babel.dates import format_date

        return format_date(date.fromisoformat(iso_date), "medium", self.code).replace(" ", _SPACE)


@cache
def language(code: str) -> Language:
    return Language() if code == Language.code else _Translated(code)
