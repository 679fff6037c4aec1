"""Spread what a meter counted between two readings over days and quarter-hours, by a TDD profile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import accumulate, islice, pairwise

from domain.billing.usage import Basis, DayUsage
from domain.days import days_through, quarters_of_day, wall_clock_slot
from domain.errors import InputError

_GRAIN = Decimal("1e-9")


@dataclass(frozen=True)
class Reading:
    first: date
    last: date
    amount: Decimal | None
    low_amount: Decimal | None = None
    """The part of `amount` on the low tariff's register."""


@dataclass(frozen=True)
class Tdd:
    name: str
    weights: Mapping[date, Sequence[Decimal]]
    any_year: bool = False

    def of(self, day: date) -> Sequence[Decimal]:
        if day in self.weights:
            return self.weights[day]
        if self.any_year:
            # Only a leap year has 29 February.
            for wanted in ((day.month, day.day), (day.month, min(day.day, 28) if day.month == 2 else 0)):
                if twins := [other for other in self.weights if (other.month, other.day) == wanted]:
                    return _on_day(day, max(twins), self.weights[max(twins)])
        hint = "" if self.any_year else "; --any-year borrows the same date of another year, as an estimate"
        raise InputError(f"the TDD profile has no {day}{hint}")


def spread(amount: Decimal, weights: Sequence[Decimal]) -> list[Decimal]:
    """The shares add up to exactly `amount`, since it is their running total that is rounded."""
    if not (whole := sum(weights)):
        if amount:
            raise InputError("the TDD profile is zero throughout a reading's days")
        return [Decimal(0)] * len(weights)
    running = [(amount * part / whole).quantize(_GRAIN) for part in accumulate(weights)]
    return [later - earlier for earlier, later in pairwise([Decimal(0), *running[:-1], amount])]


def spread_readings(readings: Sequence[Reading], tdd: Tdd) -> list[DayUsage]:
    usage = {day: DayUsage.unknown(day) for day in days_through(readings[0].first, readings[-1].last)}
    for reading in readings:
        if reading.amount is None:
            continue
        weights = {day: tdd.of(day) for day in days_through(reading.first, reading.last)}
        shares = iter(spread(reading.amount, [one for of_day in weights.values() for one in of_day]))
        lows = spread(reading.low_amount or Decimal(0), [sum(one, Decimal(0)) for one in weights.values()])
        for (day, of_day), low_kwh in zip(weights.items(), lows, strict=True):
            basis = Basis.PROFILE if day in tdd.weights else Basis.OTHER_YEARS_PROFILE
            usage[day] = DayUsage(
                day,
                import_kwh=list(islice(shares, len(of_day))),
                export_kwh=(),
                basis=basis * len(of_day),
                low_kwh=None if reading.low_amount is None else low_kwh,
            )
    return list(usage.values())


def _on_day(day: date, twin: date, weights: Sequence[Decimal]) -> Sequence[Decimal]:
    """By the wall clock, since the clocks change on other dates in another year."""
    if len(weights) == 1:
        return weights
    by_slot = dict(zip(map(wall_clock_slot, quarters_of_day(twin)), weights, strict=True))
    return [
        by_slot[slot if slot in by_slot else slot - 4] for slot in map(wall_clock_slot, quarters_of_day(day))
    ]
