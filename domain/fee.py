"""Which trade fee a site pays on a day, and why."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from domain.days import (
    ONE_DAY,
    QUARTERS_PER_PLAIN_DAY,
    day_of_quarter,
    days_through,
    delivery_day,
    quarter_of,
    quarters_of_day,
)
from domain.sites import Site
from domain.tariffs import ProductList

_LATELY_QUARTERS = 24


@dataclass(frozen=True)
class ConnectionRule:
    window_days: int = 7
    min_coverage_pct: Decimal = Decimal(80)

    def window(self, day: date) -> range:
        first_day = day - ONE_DAY * (self.window_days - 1)
        return range(quarters_of_day(first_day).start, quarters_of_day(day).stop)


@dataclass(frozen=True)
class Presence:
    """When a site was heard from, and when we could not have heard it."""

    first_quarter: int | None
    span: range
    """The quarters that the two series cover."""
    is_heard: NDArray[np.bool_]
    is_outage: NDArray[np.bool_]
    heard_before: int | None = None
    """The last quarter before `span` in which it was heard, where that was looked up."""

    def since(self, quarter: int) -> "Presence":
        """The same, as if no sample had come before `quarter`."""
        if self.first_quarter is None or quarter <= self.first_quarter:
            return self
        if self.heard_before is not None and self.heard_before >= quarter:
            return self
        start = max(quarter - self.span.start, 0)
        heard = self.span.start + start + np.flatnonzero(self.is_heard[start:])
        return replace(self, first_quarter=int(heard[0]) if heard.size else None)

    def missed_days(self, first: int, end: int) -> list[date]:
        """Those with a quarter that counts and was not heard."""
        missed = self.span.start + np.flatnonzero(~self.is_heard & ~self.is_outage)
        missed = missed[(missed >= max(first, self.first_quarter or first)) & (missed < end)]
        days = days_through(day_of_quarter(first), day_of_quarter(end))
        return [day for day in days if np.ptp(missed.searchsorted(_ends(quarters_of_day(day))))]

    def count(self, first: int, end: int) -> tuple[int, int, int]:
        """How many quarters were heard, how many count, and how many were lost to our outages."""
        first = max(first, self.first_quarter or first) - self.span.start
        part = slice(first, max(first, end - self.span.start))
        counts = ~self.is_outage[part]
        counted = int(np.count_nonzero(counts))
        return int(np.count_nonzero(self.is_heard[part] & counts)), counted, len(counts) - counted


@dataclass(frozen=True)
class Override:
    eligible: bool
    reason: str
    author: str


@dataclass(frozen=True)
class Reason:
    code: str
    text: str
    is_met: bool


@dataclass(frozen=True)
class FeeTag:
    ean: str
    day: date
    eligible: bool
    trade_fee_czk_mwh: Decimal
    provisional: bool
    reasons: tuple[str, ...]
    reason_codes: tuple[str, ...]
    override: Override | None
    tagged_at: datetime

    def says_the_same_as(self, other: "FeeTag") -> bool:
        """Ignores the wording, since the coverage figure in it changes every quarter-hour."""
        return all(
            getattr(self, name) == getattr(other, name)
            for name in ("eligible", "trade_fee_czk_mwh", "provisional", "reason_codes", "override")
        )


def decide_fee(
    site: Site, day: date, product: ProductList, connection: Reason, override: Override | None, now: datetime
) -> FeeTag:
    if product.smart_trade_fee_czk_mwh is None:
        conditions = [
            Reason("product_not_eligible", f"{product.name} has no lower fee for smart control.", False)
        ]
        override = None
    else:
        conditions = [*_contract_reasons(site, product), connection]
    reasons = [reason for reason in conditions if not reason.is_met] or conditions
    eligible = all(reason.is_met for reason in conditions)
    if override is not None:
        eligible = override.eligible
        reasons = [Reason("override", f"Our staff set the fee for this day: {override.reason}", eligible)]
    return FeeTag(
        ean=site.ean,
        day=day,
        eligible=eligible,
        trade_fee_czk_mwh=product.fee_czk_mwh(eligible),
        provisional=day >= delivery_day(now),
        reasons=tuple(reason.text for reason in reasons),
        reason_codes=tuple(reason.code for reason in reasons),
        override=override,
        tagged_at=now,
    )


def judge_connection(presence: Presence, day: date, rule: ConnectionRule, now: datetime) -> Reason:
    window = rule.window(day)
    if presence.first_quarter is None or presence.first_quarter >= window.stop:
        return Reason("never_connected", "We had received no data from the controller by this day.", False)
    # The running quarter-hour can count for the site, but not yet against it.
    running = quarter_of(now)
    is_heard_now = running in presence.span and bool(presence.is_heard[running - presence.span.start])
    end = min(window.stop, running + is_heard_now)
    heard, counted, left_out = presence.count(window.start, end)
    outage_note = (
        f" Not counted: {_quarter_hours(left_out)} when our own service was down." if left_out else ""
    )
    if not counted:
        return Reason("connected", f"The controller has connected and has missed no data.{outage_note}", True)
    is_met = heard * 100 >= rule.min_coverage_pct * counted
    # Rounded down, so that a miss never reads as the threshold itself.
    share_pct = heard * 1000 // counted / 10
    span = (
        "since it first connected" if presence.first_quarter > window.start else f"in {rule.window_days} days"
    )
    missed_note = "" if is_met else f" Data is missing on {_dates(presence.missed_days(window.start, end))}."
    text = (
        f"The controller sent data in {heard} of {_quarter_hours(counted)} {span} ({share_pct:g} %); "
        f"the lower fee needs {rule.min_coverage_pct} %.{missed_note}{outage_note}"
    )
    return Reason("connected" if is_met else "low_coverage", text, is_met)


def is_about_to_miss(presence: Presence, rule: ConnectionRule, now: datetime) -> bool:
    """Whether the coverage will be too low in a day, should that day go like the last six hours."""
    running, window = quarter_of(now), rule.window(delivery_day(now) + ONE_DAY)
    heard_lately, counted_lately, _ = presence.count(running - _LATELY_QUARTERS, running)
    if counted_lately < _LATELY_QUARTERS / 2:
        return False
    heard, counted, _ = presence.count(window.start, running)
    ahead = running + QUARTERS_PER_PLAIN_DAY - max(running, window.start)
    return 100 * (heard + ahead * heard_lately / counted_lately) < float(rule.min_coverage_pct) * (
        counted + ahead
    )


def _contract_reasons(site: Site, product: ProductList) -> list[Reason]:
    def reason(code: str, fact: str, value: str, accepted: tuple[str, ...], needs: str) -> Reason:
        if value in accepted:
            return Reason(f"{code}_ok", f"{fact}.", True)
        return Reason(f"{code}_not_eligible", f"{fact}; the lower fee needs {needs}.", False)

    has_controller = site.controller != "none"
    controller = site.controller.title() if site.controller in product.smart_controllers else site.controller
    return [
        reason(
            "category",
            f"The customer is a {site.category}",
            site.category,
            product.smart_categories,
            f"a {' or '.join(product.smart_categories)}",
        ),
        reason(
            "metering",
            f"The meter is of type {site.metering}",
            site.metering,
            product.smart_metering,
            f"interval metering of type {' or '.join(product.smart_metering)}",
        ),
        reason(
            "controller",
            f"The control system is {controller}" if has_controller else "There is no control system",
            site.controller,
            product.smart_controllers,
            " or ".join(name.title() for name in product.smart_controllers),
        ),
    ]


def _ends(quarters: range) -> tuple[int, int]:
    return quarters.start, quarters.stop


def _dates(days: list[date]) -> str:
    """Such as `2026-02-04 to 2026-02-06 and 2026-02-09`."""
    firsts = [day for day in days if day - ONE_DAY not in days]
    lasts = [day for day in days if day + ONE_DAY not in days]
    runs = [
        f"{first} to {last}" if last > first else str(first)
        for first, last in zip(firsts, lasts, strict=True)
    ]
    return " and ".join(filter(None, (", ".join(runs[:-1]), *runs[-1:])))


def _quarter_hours(count: int) -> str:
    return f"{count} quarter-hour{'' if count == 1 else 's'}"
