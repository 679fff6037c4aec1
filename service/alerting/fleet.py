"""Alerts about the fleet. Each is one alert, however many sites it is about."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlalchemy import Connection

from connectors.database import alerts, dead_letters, planning_queue, prices, site_faults, site_status, uptime
from domain.alerts import Alert
from domain.days import ONE_DAY, PRAGUE, delivery_day, quarter_of, quarter_start, quarters_of_day
from domain.telemetry import OFFLINE_AFTER
from service.desk.cap import excess_kw, is_cap_short
from service.desk.position import day_totals
from service.runtime.context import Context
from service.telemetry.lag import intake_lag_s

MIN_SILENT_SITES = 3
DEVIATION_QUARTERS = 4
# A firing alert resolves only well under its limit, so that it does not flap.
RESOLVE_AT = 0.7
FLOOD_MEMORY = timedelta(minutes=5)


def site_alerts(db: Connection, context: Context, now: datetime) -> Iterator[Alert]:
    counts, lag_s = site_status.counts(db, now), intake_lag_s(db)
    if is_lagging := lag_s > context.settings.intake_lag_s:
        yield Alert(
            "intake_lag",
            "fleet",
            "ops",
            "critical",
            f"Telemetry waits over {lag_s:.0f} s before it is stored.",
        )
    was_silent, heard = _is_firing(db, "sites_silent"), counts.online + counts.newly_silent
    limit = max(MIN_SILENT_SITES, heard * context.settings.silent_pct / 100) * (
        RESOLVE_AT if was_silent else 1
    )
    # After our own outage the sites have had no chance to speak yet.
    could_hear = not is_lagging and not uptime.outage_quarters(db, quarter_of(now - OFFLINE_AFTER), now)
    if counts.newly_silent >= limit and (could_hear or was_silent):
        message = (
            f"{counts.newly_silent} of the {heard} sites heard this week have been silent for 20 minutes "
            "or more."
        )
        yield Alert("sites_silent", "fleet", "ops", "critical", message)
    if counts.at_risk:
        some = ", ".join(site_status.eans_that_are(db, "at_risk", now, 3))
        message = (
            "Sites that will lose the lower fee within a day unless their data improves: "
            f"{counts.at_risk}, such as {some}."
        )
        yield Alert("fee_at_risk", "fleet", "ops", "warning", message)
    refused, first = planning_queue.faults(db)
    if first:
        message = (
            f"Plans were refused for {refused} of the sites, which run self-consumption. "
            f"The first is {first[0]}: {first[1]}"
        )
        yield Alert("plan_refused", "fleet", "ops", "critical", message)
    if flooding := dead_letters.senders(db, "too_fast", now - FLOOD_MEMORY):
        message = f"Senders over the rate limit: {len(flooding)}, such as {', '.join(flooding[:3])}."
        yield Alert("sites_flooding", "fleet", "ops", "warning", message)
    yield from _doubted_data(db, now)


def _doubted_data(db: Connection, now: datetime) -> Iterator[Alert]:
    # A flood has an alert of its own.
    if faults := [one for one in site_faults.lasting(db, now) if one.kind != "too_fast"]:
        kinds = Counter(kind for _, kind in {(one.ean, one.kind) for one in faults})
        message = (
            f"Sites that keep sending refused or doubted data: {len({one.ean for one in faults})} "
            f"({', '.join(f'{kind} {count}' for kind, count in sorted(kinds.items()))}). "
            f"One is {faults[0].ean}: {faults[0].reason}"
        )
        yield Alert("data_doubted", "fleet", "ops", "warning", message)


def desk_alerts(db: Connection, context: Context, now: datetime) -> Iterator[Alert]:
    yield from _deviation(db, context, now)
    if is_cap_short(db, context, now):
        message = (
            f"The plans pass the import cap by up to {excess_kw(db, now).max():.0f} kW, "
            "and steering cannot mend it."
        )
        yield Alert("cap_exceeded", "fleet", "trading", "warning", message)


def _deviation(db: Connection, context: Context, now: datetime) -> Iterator[Alert]:
    """Over the last hour that is summed, against the day's mean volume: a forecast near 0 is no yardstick."""
    today, periods = delivery_day(now), []
    for day in (today - ONE_DAY, today):
        priced = prices.load_day(db, day)
        totals = day_totals(db, day)
        volume_kwh = sum(abs(one.forecast_kwh or 0) for one in totals) / len(totals)
        for position, (quarter, one) in enumerate(zip(quarters_of_day(day), totals, strict=True)):
            if one.deviation_kwh is not None and quarter >= quarter_of(now) - DEVIATION_QUARTERS - 1:
                czk_mwh = float(priced.czk_mwh[position] or 0) if priced else 0
                periods.append((quarter, one.deviation_kwh, volume_kwh, czk_mwh))
    if len(periods := periods[-DEVIATION_QUARTERS:]) < DEVIATION_QUARTERS:
        # Sums that are behind, as after an outage, do not show that the cause is gone.
        if volume_kwh:
            yield from (event.alert for event in alerts.firing(db) if event.alert.kind == "fleet_deviation")
        return
    deviation_kwh, settings = sum(one[1] for one in periods), context.settings
    limit_kwh = max(settings.deviation_kw, sum(one[2] for one in periods) * settings.deviation_pct / 100)
    if abs(deviation_kwh) > limit_kwh * (RESOLVE_AT if _is_firing(db, "fleet_deviation") else 1):
        cost_czk = sum(kwh * czk_mwh / 1000 for _, kwh, _, czk_mwh in periods)
        message = (
            f"In the hour to {quarter_start(periods[-1][0] + 1).astimezone(PRAGUE):%H:%M} the fleet took "
            f"{abs(deviation_kwh):.0f} kWh {'more' if deviation_kwh > 0 else 'less'} than forecast. "
            f"That is {cost_czk:.0f} Kč at day-ahead prices; the imbalance price comes later."
        )
        yield Alert("fleet_deviation", "fleet", "trading", "warning", message)


def _is_firing(db: Connection, kind: str) -> bool:
    return any(event.alert.kind == kind for event in alerts.firing(db))
