"""Sum the fleet's plans and measurements, and describe them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime

import numpy as np
from sqlalchemy import Connection

from connectors.database import device_quarters, fleet_days, plans, quarter_hours
from connectors.mqtt.documents import Document
from domain.days import (
    ONE_DAY,
    QUARTER_HOURS,
    QUARTERS_PER_PLAIN_DAY,
    delivery_day,
    quarter_of,
    quarter_start,
    quarters_of_day,
    rfc3339,
)
from domain.errors import NotFoundError
from domain.position import (
    AreaSums,
    Figures,
    Forecast,
    figures_at,
    fill_from_others,
    sum_area,
    with_unasked_needs,
)
from domain.rollup import Floats
from domain.sites import SiteHistory
from optimizer.profiles import wall_clock_slots
from service.runtime import timetable

CHUNK_SITES = 500
USUAL_NEEDS_DAYS = 7


def eans_by_area(histories: Sequence[SiteHistory], day: date) -> dict[str, list[str]]:
    by_area = defaultdict(list)
    for history in histories:
        if history.is_supplied(day):
            by_area[history.on(day).area].append(history.ean)
    return {area: sorted(eans) for area, eans in sorted(by_area.items())}


def sum_day(
    db: Connection, by_area: Mapping[str, list[str]], day: date, now: datetime
) -> dict[str, AreaSums]:
    quarters = quarters_of_day(day)
    periods_over = max(quarter_of(now) - quarters.start, 0)
    sums = {
        area: sum_area(
            (
                (plans.GRID_KW.load(db, some, quarters), quarter_hours.MEASURED.load(db, some, quarters))
                for some in _chunks(eans)
            ),
            periods_over,
        )
        for area, eans in by_area.items()
    }
    return fill_from_others(sums)


def forecast_day(
    db: Connection, by_area: Mapping[str, list[str]], sums: Mapping[str, AreaSums], day: date, now: datetime
) -> Forecast:
    """The plans already answer the expected prices."""
    quarters, today = quarters_of_day(day), quarters_of_day(delivery_day(now))
    past = range(today.start - USUAL_NEEDS_DAYS * QUARTERS_PER_PLAIN_DAY, today.start)
    kwh_by_area = {}
    for area, eans in by_area.items():
        past_kw, asked_kw = (
            np.sum([device_quarters.jobs_kw(db, some, span) for some in _chunks(eans)], axis=0)
            for span in (past, quarters)
        )
        days = USUAL_NEEDS_DAYS - int(past_kw.astype(bool).argmax()) // QUARTERS_PER_PLAIN_DAY
        usual_kw = (
            np.bincount(wall_clock_slots(past), past_kw, QUARTERS_PER_PLAIN_DAY)[wall_clock_slots(quarters)]
            / days
        )
        kwh_by_area[area] = with_unasked_needs(sums[area].planned_kwh, asked_kw, usual_kw)
    return Forecast(now, sum(map(len, by_area.values())), kwh_by_area)


def day_totals(db: Connection, day: date) -> list[Figures]:
    sums, forecast, areas = _load(db, day)
    return [figures_at(period, sums, forecast, areas) for period in range(len(quarters_of_day(day)))]


def planned_kw(db: Connection, horizon: range) -> Floats:
    """Of the whole fleet. NaN where unknown."""
    today = delivery_day(quarter_start(horizon.start))
    kwh = [one.planned_kwh for day in (today, today + ONE_DAY) for one in day_totals(db, day)]
    return np.asarray(np.array(kwh, dtype=float) / QUARTER_HOURS)[
        horizon.start - quarters_of_day(today).start :
    ]


def position_document(db: Connection, days: Sequence[date]) -> Document:
    document: Document = {"days": [], "periods": []}
    for day in days:
        sums, forecast, areas = _load(db, day)
        document["days"].append(
            {
                "date": day.isoformat(),
                "sites": sum(one.sites for one in sums.values()),
                "forecast_frozen_at": forecast and rfc3339(forecast.frozen_at),
                "forecast_is_late": forecast and forecast.is_late(day),
            }
        )
        document["periods"] += [
            {
                "start": rfc3339(quarter_start(quarter)),
                **figures_at(period, sums, forecast, areas)._asdict(),
                "areas": {area: figures_at(period, sums, forecast, [area])._asdict() for area in areas},
            }
            for period, quarter in enumerate(quarters_of_day(day))
        ]
    return document


def forecast_table(db: Connection, day: date) -> tuple[list[str], list[list[object]]]:
    if (forecast := fleet_days.load_forecast(db, day)) is None:
        raise NotFoundError(
            f"no forecast is frozen for {day}; "
            f"the daemon freezes one at {timetable.FORECAST_FREEZE} on the day before"
        )
    areas = sorted(forecast.kwh_by_area)
    rows: list[list[object]] = [
        [day, period + 1, rfc3339(quarter_start(quarter))]
        + [
            figures_at(period, {}, forecast, some).forecast_kwh
            for some in (areas, *([area] for area in areas))
        ]
        for period, quarter in enumerate(quarters_of_day(day))
    ]
    return ["delivery_date", "period_index", "start", "total_kwh", *(f"{area}_kwh" for area in areas)], rows


def forecast_errors(db: Connection, last: date, days: int) -> Iterator[Document]:
    """For each day that has both a forecast and measurements."""
    for day in (last - ONE_DAY * back for back in reversed(range(days))):
        known = [one for one in day_totals(db, day) if one.deviation_kwh is not None]
        if known:
            deviation_kwh, measured_kwh = np.array([(one.deviation_kwh, one.measured_kwh) for one in known]).T
            volume_kwh = np.abs(measured_kwh).sum()
            yield {
                "date": day.isoformat(),
                "periods": len(known),
                "bias_kwh": round(float(deviation_kwh.sum()), 3),
                "absolute_error_kwh": round(float(np.abs(deviation_kwh).sum()), 3),
                "error_pct": round(float(100 * np.abs(deviation_kwh).sum() / volume_kwh), 1)
                if volume_kwh
                else None,
                "reporting_pct": round(sum(one.reporting_pct or 0 for one in known) / len(known), 1),
            }


def _load(db: Connection, day: date) -> tuple[dict[str, AreaSums], Forecast | None, list[str]]:
    sums, forecast = fleet_days.load_sums(db, day), fleet_days.load_forecast(db, day)
    return sums, forecast, sorted({*sums, *(forecast.kwh_by_area if forecast else ())})


def _chunks(eans: list[str]) -> Iterator[list[str]]:
    return (eans[first : first + CHUNK_SITES] for first in range(0, len(eans), CHUNK_SITES))
