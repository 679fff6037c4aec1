"""One day of market prices: checked, then converted to CZK."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, time
from decimal import ROUND_HALF_UP, Decimal
from functools import cached_property
from typing import Literal

from domain.days import quarters_of_day
from domain.errors import InputError
from domain.rates import Fixing, is_own_fixing

Currency = Literal["EUR", "CZK"]

PUBLICATION_TIME = time(13, 0)
FIRST_QUARTER_HOUR_DAY = date(2025, 10, 1)
# The auction's limits (−500 and 4,000 EUR/MWh) can widen, so only nonsense is refused.
BELIEVABLE_PER_MWH: dict[Currency, tuple[int, int]] = {"EUR": (-3_000, 10_000), "CZK": (-75_000, 250_000)}


def round_half_up(amount: Decimal, places: int = 2) -> Decimal:
    # Adding zero turns −0.00 into 0.00.
    return amount.quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP) + 0


@dataclass(frozen=True)
class PriceRow:
    """One market period as a source gave it. `index` counts from 1 at Prague midnight."""

    day: date
    minutes: int
    index: int
    price_mwh: Decimal | None
    currency: Currency = "EUR"
    emergency: bool = False


@dataclass(frozen=True)
class MarketDay:
    """A price for each quarter-hour. An hourly price stands four times."""

    day: date
    prices_mwh: tuple[Decimal | None, ...]
    currency: Currency = "EUR"
    resolution_minutes: int = 15
    emergency_positions: frozenset[int] = frozenset()

    @property
    def missing_periods(self) -> int:
        return self.prices_mwh.count(None)

    def corrected_by(self, newer: "MarketDay") -> "MarketDay":
        """A price is replaced only by another price: never by a gap, nor by an hourly price."""
        has_prices = self.missing_periods < len(self.prices_mwh)
        if has_prices and newer.resolution_minutes > self.resolution_minutes:
            return self
        pairs = zip(self.prices_mwh, newer.prices_mwh, strict=True)
        prices = tuple(old if new is None else new for old, new in pairs)
        flagged = self.emergency_positions | newer.emergency_positions
        emergency_positions = frozenset(position for position in flagged if prices[position] is None)
        return replace(newer, prices_mwh=prices, emergency_positions=emergency_positions)

    def by_the_hour(self) -> "MarketDay":
        """OTE's hourly price is the mean of the four quarters, rounded to two places."""
        if self.resolution_minutes == 60:
            return self
        prices: list[Decimal | None] = []
        for first in range(0, len(self.prices_mwh), 4):
            known = [price for price in self.prices_mwh[first : first + 4] if price is not None]
            prices += [round_half_up(sum(known, Decimal(0)) / 4) if len(known) == 4 else None] * 4
        return replace(self, prices_mwh=tuple(prices), resolution_minutes=60)


@dataclass(frozen=True)
class PricedDay:
    market: MarketDay
    fixing: Fixing | None
    source: str
    revision: int = 1

    @property
    def day(self) -> date:
        return self.market.day

    @property
    def is_final(self) -> bool:
        if self.market.currency == "CZK":
            return True
        return self.fixing is not None and is_own_fixing(self.fixing, self.day)

    def at_resolution(self, minutes: int) -> "PricedDay":
        return replace(self, market=self.market.by_the_hour()) if minutes == 60 else self

    @cached_property
    def czk_mwh(self) -> tuple[Decimal | None, ...]:
        """Unrounded, as billing needs them."""
        prices = self.market.prices_mwh
        if self.market.currency == "CZK":
            return prices
        if self.fixing is None:
            return (None,) * len(prices)
        return tuple(None if price is None else price * self.fixing.czk_per_eur for price in prices)


def assemble_day(day: date, rows: Iterable[PriceRow]) -> MarketDay | None:
    """Check and join the rows of `day`. None means that the day is not among them."""
    of_day = [row for row in rows if row.day == day]
    if not any(row.price_mwh is not None or row.emergency for row in of_day):
        return None
    minutes = min(row.minutes for row in of_day)
    periods = _whole_day(day, [row for row in of_day if row.minutes == minutes], minutes)
    _check_prices(day, periods)
    quarters = [row for row in periods for _ in range(minutes // 15)]
    return MarketDay(
        day=day,
        prices_mwh=tuple(row.price_mwh for row in quarters),
        currency=periods[0].currency,
        resolution_minutes=minutes,
        emergency_positions=frozenset(position for position, row in enumerate(quarters) if row.emergency),
    )


def market_days(rows: Iterable[PriceRow], first: date, last: date) -> list[MarketDay]:
    by_day = defaultdict(list)
    for row in rows:
        if first <= row.day <= last:
            by_day[row.day].append(row)
    return [market for day in sorted(by_day) if (market := assemble_day(day, by_day[day]))]


def period_count(day: date, minutes: int) -> int:
    return len(quarters_of_day(day)) * 15 // minutes


def _whole_day(day: date, rows: list[PriceRow], minutes: int) -> list[PriceRow]:
    indexes = range(1, period_count(day, minutes) + 1)
    by_index: dict[int, PriceRow] = {}
    for row in rows:
        if row.index not in indexes:
            raise InputError(
                f"{day} has {len(indexes)} periods of {minutes} minutes, but no period {row.index}"
            )
        if by_index.setdefault(row.index, row) != row:
            raise InputError(f"{day}, period {row.index} is given twice with different prices")
    if absent := [index for index in indexes if index not in by_index]:
        raise InputError(
            f"{day} is incomplete: {len(absent)} of {len(indexes)} periods are absent, first {absent[0]}"
        )
    return [by_index[index] for index in indexes]


def _check_prices(day: date, periods: list[PriceRow]) -> None:
    for row in periods:
        lowest, highest = BELIEVABLE_PER_MWH[row.currency]
        if row.price_mwh is not None and not lowest <= row.price_mwh <= highest:
            raise InputError(
                f"{day}, period {row.index}: {row.price_mwh} {row.currency}/MWh is not a believable price "
                f"({lowest} to {highest})"
            )
    if all(row.price_mwh == 0 for row in periods):
        raise InputError(f"{day}: every price is 0, which is a placeholder and not an auction result")
