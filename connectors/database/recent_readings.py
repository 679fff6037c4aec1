"""The few raw readings that a plan needs besides the quarter-hours."""

from collections import defaultdict
from collections.abc import Collection

from sqlalchemy import Connection, case, func, select

from connectors.database.schema import samples, site_states
from domain.days import QUARTER_S

_SAMPLE, _STATE = samples.c, site_states.c


def battery_powers(
    db: Connection, eans: Collection[str], start_quarter: int, quarters: range
) -> dict[str, list[tuple[float, float]]]:
    """By site, (Unix time, `battery_kw`) in order, since its last charge or `start_quarter` if earlier."""
    start_ms = start_quarter * QUARTER_S * 1000
    since_ms = case((_STATE.battery_at_ms < start_ms, _STATE.battery_at_ms), else_=start_ms)
    query = (
        select(_SAMPLE.ean, _SAMPLE.at_ms, _SAMPLE.battery_kw)
        .join_from(site_states, samples, _SAMPLE.ean == _STATE.ean)
        .where(_STATE.ean.in_(eans), _SAMPLE.quarter.in_(quarters), _SAMPLE.at_ms >= since_ms)
        .where(_SAMPLE.battery_kw.is_not(None))
    )
    by_site = defaultdict(list)
    for ean, at_ms, power_kw in db.execute(query).all():
        by_site[ean].append((at_ms / 1000, power_kw))
    return {ean: sorted(powers) for ean, powers in by_site.items()}


def first_temperatures_c(db: Connection, ean: str, device: str, quarters: range) -> list[tuple[float, float]]:
    """(Unix time, temperature) in order, from each quarter's first sample that has any device."""
    firsts = (
        select(_SAMPLE.quarter, func.min(_SAMPLE.at_ms).label("at_ms"))
        .where(_SAMPLE.quarter.in_(quarters), _SAMPLE.ean == ean, _SAMPLE.devices.is_not(None))
        .group_by(_SAMPLE.quarter)
        .subquery()
    )
    is_first = (
        (_SAMPLE.quarter == firsts.c.quarter) & (_SAMPLE.ean == ean) & (_SAMPLE.at_ms == firsts.c.at_ms)
    )
    return sorted(
        (at_ms / 1000, temperature_c)
        for at_ms, devices in db.execute(
            select(_SAMPLE.at_ms, _SAMPLE.devices).join_from(firsts, samples, is_first)
        )
        if (temperature_c := devices.get(device, {}).get("temperature_c")) is not None
    )
