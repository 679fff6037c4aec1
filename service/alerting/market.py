"""Alerts about prices and rates."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal

from sqlalchemy import Connection

from connectors.database import prices
from domain.alerts import Alert
from domain.days import ONE_DAY, PRAGUE, delivery_day, quarter_start, quarters_of_day
from domain.prices import PricedDay
from service.runtime import timetable
from service.runtime.context import Context


def price_alerts(db: Connection, context: Context, now: datetime) -> Iterator[Alert]:
    today = delivery_day(now)
    for day in (today, today + ONE_DAY):
        if priced := prices.load_day(db, day):
            yield from _of_day(priced, context.settings.spike_eur_mwh)
        elif now >= timetable.PRICES_LATE.on(day - ONE_DAY):
            yield Alert(
                "prices_late", str(day), "ops", "critical", f"No source has given the prices for {day}."
            )
    fixing, due_day = prices.load_fixing(db, today), timetable.RATE_LATE.latest_day(now)
    if fixing and fixing.day < due_day:
        message = (
            f"ČNB's rate for {due_day} has not come. Prices go out at that of {fixing.day}, as provisional."
        )
        yield Alert("rate_stale", "EUR", "ops", "warning", message)


def _of_day(priced: PricedDay, spike_eur_mwh: Decimal) -> Iterator[Alert]:
    day, market = priced.day, priced.market
    if missing := market.missing_periods:
        cause = " (state of emergency)" if market.emergency_positions else ""
        message = (
            f"{missing} quarter-hours of {day} have no market price{cause}. Homes run self-consumption there."
        )
        yield Alert("prices_missing", str(day), "trading", "critical", message)
    if priced.fixing is None:
        message = "No ČNB rate is known at all, so prices are in EUR only and homes run self-consumption."
        yield Alert("rate_missing", "EUR", "ops", "critical", message)
    if priced.revision > 1:
        message = (
            f"OTE has corrected the prices for {day}. Revision {priced.revision} is out, "
            "and sites are replanned."
        )
        yield Alert("prices_corrected", f"{day}/{priced.revision}", "trading", "warning", message)
    known = [
        (price, at)
        for price, at in zip(market.prices_mwh, quarters_of_day(day), strict=True)
        if price is not None
    ]
    if negative := sorted((price, at) for price, at in known if price < 0):
        message = f"{day} has negative prices in {_periods(negative, 'lowest')}"
        yield Alert("negative_price", str(day), "trading", "warning", message)
    if spikes := sorted(((price, at) for price, at in known if price >= spike_eur_mwh), reverse=True):
        message = f"{day} has prices of {spike_eur_mwh} EUR/MWh or more in {_periods(spikes, 'highest')}"
        yield Alert("price_spike", str(day), "trading", "warning", message)


def _periods(worst_first: Sequence[tuple[Decimal, int]], worst: str) -> str:
    def clock(quarter: int) -> str:
        return f"{quarter_start(quarter).astimezone(PRAGUE):%H:%M}"

    quarters = [quarter for _, quarter in worst_first]
    return (
        f"{len(quarters)} of its quarter-hours, "
        f"between {clock(min(quarters))} and {clock(max(quarters) + 1)}. "
        f"The {worst} is {worst_first[0][0]} EUR/MWh at {clock(quarters[0])}."
    )
