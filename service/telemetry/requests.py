"""Turn a site's requests into its stored needs."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from connectors.database import device_quarters, needs
from connectors.database.needs import Need
from connectors.files.devices import MAX_DEVICES, ApplianceSpec, DeviceSpec, HeaterSpec
from connectors.mqtt.requests import Cancel
from domain.days import quarter_of, rfc3339
from domain.errors import InputError

MAX_LEAD = timedelta(days=7)
MAX_LATENESS = timedelta(hours=12)
# A quarter-hour that is older than this cannot be used in full.
START_GRACE = timedelta(minutes=1)


def apply_request(
    db: Connection, ean: str, request: DeviceSpec | Cancel, now: datetime, is_replay: bool
) -> bool:
    """Whether it changed anything. A replay is a retained message, which can be older than what we hold."""
    if is_replay and needs.was_ever_asked(db, ean, request.id):
        return False
    live = needs.load_live(db, [ean], now).get(ean, {})
    old = live.get(request.id)
    if isinstance(request, Cancel):
        if old:
            needs.save(db, ean, replace(old, ends_at=now, planned_until_quarter=None))
            device_quarters.save_planned(db, ean, request.id, quarter_of(now) + 1, [])
        return old is not None
    # A heater's repeat is news, since it dates its temperature anew.
    if old and old.spec == request and not isinstance(request, HeaterSpec):
        return False
    if old is None and len(live) >= MAX_DEVICES:
        raise InputError(f"the site already has {MAX_DEVICES} needs; cancel one, or use its id again")
    need = Need(request, now, first_usable_quarter(now), _end_of(request, now))
    if old and old.spec.kind == request.kind:
        first_quarter = max(need.first_quarter, _end_of_run(db, ean, old, quarter_of(now)))
        need = replace(need, first_quarter=first_quarter, planned_until_quarter=old.planned_until_quarter)
    needs.save(db, ean, need)
    return True


def first_usable_quarter(now: datetime) -> int:
    return quarter_of(now - START_GRACE) + 1


def _end_of(spec: DeviceSpec, now: datetime) -> datetime | None:
    if isinstance(spec, HeaterSpec) or spec.until is None:
        return None
    if not now - MAX_LATENESS < spec.until <= now + MAX_LEAD or (
        spec.finish_late is False and spec.until <= now
    ):
        where = f"over {MAX_LEAD.days} days ahead" if spec.until > now else "past"
        raise InputError(f"until: {spec.until.isoformat()} is {where} at {rfc3339(now)}")
    if isinstance(spec, ApplianceSpec) or spec.finish_late is not False:
        # An appliance that started late by hand is still running after its deadline.
        return spec.until + MAX_LATENESS
    return spec.until


def _end_of_run(db: Connection, ean: str, old: Need, quarter: int) -> int:
    """A running appliance is not interrupted, so a new request is for the run after it."""
    if not isinstance(old.spec, ApplianceSpec):
        return quarter
    if quarter < old.first_quarter:
        return old.first_quarter
    reach = len(old.spec.profile_kw)
    around = range(max(quarter - reach + 1, old.first_quarter), quarter + reach)
    on = around.start + np.flatnonzero(device_quarters.load(db, ean, old.spec.id, around).planned_kw)
    return int(on[-1]) + 1 if on.size and on[0] <= quarter else quarter
