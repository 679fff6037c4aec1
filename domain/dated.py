"""What all price lists share: the days on which they hold, and how their prices are checked."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import TypeVar

from domain.errors import InputError

_STILL_TELLING = timedelta(days=366)
# Under this, a price per MWh was typed per kWh or lost its thousands.
_LOWEST_CZK_MWH = 10


@dataclass(frozen=True, kw_only=True)
class Prices:
    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(price := getattr(self, field.name), Decimal) and not 0 <= price < 10**7:
                raise InputError(f"{field.name} is {price}, outside 0 to 10,000,000")

    def _check_per_mwh(self, *names: str) -> None:
        for name in names:
            if (price := getattr(self, name)) and price < _LOWEST_CZK_MWH:
                raise InputError(f"{name} is {price}, which looks like Kč/kWh; give it in Kč/MWh")


@dataclass(frozen=True, kw_only=True)
class DatedList(Prices):
    valid_from: date
    valid_through: date | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.valid_through and self.valid_through < self.valid_from:
            raise InputError(f"valid_through {self.valid_through} is before valid_from {self.valid_from}")

    def covers(self, day: date) -> bool:
        return self.valid_from <= day <= (self.valid_through or date.max)


Dated = TypeVar("Dated", bound=DatedList)


def nearest(lists: Iterable[Dated], day: date) -> Dated:
    """The newest list that covers `day`, else one that ended in the year before it, else the closest."""

    def rank(one: Dated) -> tuple[bool, bool, timedelta]:
        has_just_ended = one.valid_from <= day and day - (one.valid_through or day) <= _STILL_TELLING
        return not one.covers(day), not has_just_ended, abs(one.valid_from - day)

    return min(lists, key=rank)


def check_rising(name: str, limits: list[int] | list[Decimal]) -> None:
    if not limits or any(low >= high for low, high in pairwise([0, *limits])):
        raise InputError(f"{name} must hold at least one band, and their limits must rise")


def check_vat(vat_pct: Decimal) -> None:
    if vat_pct and not 1 <= vat_pct < 100:
        raise InputError(f"vat_pct is {vat_pct}; give it in per cent, such as 21")
