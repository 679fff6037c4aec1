"""ČNB's EUR fixing, and which one a delivery day uses."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import Decimal

from domain.days import ONE_DAY, delivery_day, is_working_day, prague_time
from domain.errors import InputError

FIXING_TIME = time(14, 30)
# Wide enough for any real rate; narrow enough to catch another currency or a lost decimal mark.
MIN_CZK_PER_EUR, MAX_CZK_PER_EUR = 15, 50


@dataclass(frozen=True)
class Fixing:
    day: date
    czk_per_eur: Decimal

    def __post_init__(self) -> None:
        if not MIN_CZK_PER_EUR <= self.czk_per_eur <= MAX_CZK_PER_EUR:
            raise InputError(
                f"{self.czk_per_eur} CZK per EUR on {self.day} is not a believable rate "
                f"({MIN_CZK_PER_EUR} to {MAX_CZK_PER_EUR})"
            )


def fixing_day(day: date) -> date:
    """The day whose fixing prices `day`: itself, or the last working day before it."""
    while not is_working_day(day):
        day -= ONE_DAY
    return day


def is_own_fixing(fixing: Fixing, day: date) -> bool:
    return fixing_day(day) <= fixing.day <= day


def latest_due_fixing_day(now: datetime) -> date:
    today = delivery_day(now)
    return fixing_day(today if now >= prague_time(today, FIXING_TIME) else today - ONE_DAY)


def best_fixing(day: date, fixings: Iterable[Fixing]) -> Fixing | None:
    """The last fixing up to `day`, or failing that the first one after it."""
    return min(fixings, key=lambda fixing: (fixing.day > day, abs(fixing.day - day)), default=None)
