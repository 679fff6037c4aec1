"""A few synthetic days of a fleet, stored directly, for tests of issued statements."""

from datetime import date
from decimal import Decimal

import numpy as np

from connectors.database import dispatches, meter_days
from domain.billing.usage import DayUsage
from domain.days import quarters_of_day
from tests.support.builders import at

NOW = at("2026-06-08T09:00")


def june(number):
    return date(2026, 6, number)


def store_meter(db, ean, days, kwh):
    usage = [DayUsage(day, [Decimal(kwh)] * 96, [Decimal("0.1")] * 96, "m" * 96) for day in days]
    meter_days.save(db, ean, usage, NOW)


def store_credit(db, ean, day, czk):
    window = quarters_of_day(day)[40:44]
    dispatch = dispatches.Dispatch(0, "request", "committed", window, window, NOW, None, {"is_settled": True})
    return dispatches.add(db, dispatch, {ean: dispatches.Share(np.zeros(4), np.zeros(4), Decimal(czk))})
