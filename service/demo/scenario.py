"""The market that the demo plays: synthetic, or from the user's files."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from connectors.market.cnb import read_rate_files
from connectors.market.price_files import read_price_files
from domain.days import ONE_DAY, days_through, delivery_day, is_working_day
from domain.errors import InputError, located
from domain.prices import MarketDay, assemble_day
from domain.rates import Fixing
from service.demo import synthetic
from service.runtime.clock import SystemClock


@dataclass(frozen=True)
class Scenario:
    day: date
    """The demo starts at 11:00 on this day."""
    days: dict[date, MarketDay]
    fixings: list[Fixing]
    origin: str


def build_scenario(day: date | None, prices: Sequence[Path], rates: Sequence[Path]) -> Scenario:
    if not prices:
        day = day or delivery_day(SystemClock().now())
        days = {one: synthetic.market_day(one) for one in _played_days(day)}
    else:
        day, days = _from_files(day, prices)
    recent = filter(is_working_day, days_through(day - ONE_DAY * 7, day + ONE_DAY * 2))
    fixings = read_rate_files(rates) if rates else [synthetic.fixing(one) for one in recent]
    if min(fixing.day for fixing in fixings) > day + ONE_DAY:
        raise InputError(f"{_names(rates)}: holds no rate up to {day + ONE_DAY}")
    origin = (
        f"The homes are synthetic. The prices are {f'from {_names(prices)}' if prices else 'synthetic'}, "
        f"and the rates are {f'from {_names(rates)}' if rates else 'synthetic'}."
    )
    return Scenario(day, days, fixings, origin)


def _names(paths: Sequence[Path]) -> str:
    return ", ".join(path.name for path in paths)


def _played_days(day: date) -> list[date]:
    return list(days_through(day, day + ONE_DAY * 2))


def _from_files(day: date | None, paths: Sequence[Path]) -> tuple[date, dict[date, MarketDay]]:
    rows = read_price_files(paths).rows
    with located(", ".join(map(str, paths))):
        if not rows or any(row.currency != "EUR" for row in rows):
            raise InputError("holds no prices in EUR")
        held = {row.day for row in rows}
        # The last start whose next day is there, with as many of its other days as can be had.
        starts = (one - ONE_DAY for one in held)
        day = day or max(starts, key=lambda start: (len(held.intersection(_played_days(start))), start))
        days = {one: market for one in _played_days(day) if (market := assemble_day(one, rows))}
        if day + ONE_DAY not in days:
            raise InputError(f"holds no prices for {day + ONE_DAY}, the day after the demo's start")
    return day, days
