"""The timetable against a calculation that uses neither APScheduler nor a time zone database."""

import asyncio
import time
from bisect import bisect_right
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from domain.rates import latest_due_fixing_day
from service.runtime import timetable
from service.runtime.clock import SteppedClock
from service.runtime.runner import Runner
from service.runtime.tasks import cancel_all
from tests.support.rig import until

TIMES = {
    "MIDNIGHT": "00:00",
    "FORECAST_FREEZE": "11:30",
    "FORECAST_LAST_FREEZE": "11:50",
    "AUCTION_CLOSES": "12:00",
    "PRICES_PUBLISHED": "13:00",
    "PRICE_FALLBACKS": "13:10",
    "PRICES_LATE": "13:30",
    "RATE_FIXED": "14:30",
    "RATE_LATE": "16:30",
}
DAYS = [date(2025, 12, 20) + timedelta(days=number) for number in range(760)]
SPRING, AUTUMN = [date(2026, 3, 29), date(2027, 3, 28)], [date(2026, 10, 25), date(2027, 10, 31)]
EASTER = {date(2026, 4, 3), date(2026, 4, 6), date(2027, 3, 26), date(2027, 3, 29)}
HOLIDAYS = {"01-01", "05-01", "05-08", "07-05", "07-06", "09-28", "10-28", "11-17", "12-24", "12-25", "12-26"}
TICK = timedelta(microseconds=1)


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def instant(day, wall_clock):
    """Summer time runs from 01:00 UTC on March's last Sunday to 01:00 UTC on October's."""
    in_summer = utc(f"{day}T{wall_clock}") - timedelta(hours=2)
    summers = zip(SPRING, AUTUMN, strict=True)
    is_summer = any(utc(f"{first}T01:00") <= in_summer < utc(f"{last}T01:00") for first, last in summers)
    return in_summer if is_summer else in_summer + timedelta(hours=1)


def days_of(name):
    if not name.startswith("RATE"):
        return DAYS
    return [day for day in DAYS if day.weekday() < 5 and day not in EASTER and f"{day:%m-%d}" not in HOLIDAYS]


def test_every_daily_time_is_checked_here():
    daily = {name: str(one) for name, one in vars(timetable).items() if isinstance(one, timetable.Daily)}
    assert daily == TIMES


@pytest.mark.parametrize("name", TIMES)
def test_a_daily_time_comes_once_on_each_of_its_days_for_two_years(name):
    entry, days = getattr(timetable, name), days_of(name)
    expected = [instant(day, TIMES[name]) for day in days]
    around_changes = [
        instant(day, "00:00") + timedelta(minutes=20 * step)
        for day in SPRING + AUTUMN
        for step in range(-75, 150)
    ]
    for now in [*expected[1:-1], *(at - TICK for at in expected[1:-1]), *around_changes]:
        passed = bisect_right(expected, now)
        assert (entry.latest_day(now), entry.next_after(now)) == (days[passed - 1], expected[passed]), now


def test_the_fixing_is_due_when_the_billing_rule_says_so():
    for now in (instant(day, at) for day in DAYS for at in ("14:29", "14:30")):
        assert timetable.RATE_FIXED.latest_day(now) == latest_due_fixing_day(now)


@pytest.mark.parametrize(("day", "periods"), [(SPRING[0], 92), (date(2026, 6, 1), 96), (AUTUMN[0], 100)])
def test_a_day_has_a_round_for_each_of_its_periods(day, periods):
    start = now = timetable.MIDNIGHT.on(day)
    rounds = []
    while now < timetable.MIDNIGHT.next_after(start):
        rounds.append(now := timetable.QUARTER_HOUR.next_after(now))
    assert rounds == [start + timedelta(minutes=15 * number) for number in range(1, periods + 1)]


def test_the_next_quarter_hour_is_right_at_any_moment_of_two_years():
    for step in range(5000):
        now = utc("2026-01-01T00:00") + timedelta(seconds=12_637.3 * step)
        assert timetable.QUARTER_HOUR.next_after(now).timestamp() == (now.timestamp() // 900 + 1) * 900
    assert timetable.QUARTER_HOUR.next_after(utc("2026-12-31T23:59:59.999999")) == utc("2027-01-01T00:00")


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Asia/Kathmandu", "Pacific/Kiritimati"])
def test_the_hosts_zone_changes_nothing(zone):
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", zone)
            time.tzset()
            # Built anew, since a trigger would take the host's zone when it is made.
            noon, hourly = timetable.Daily(utc("2026-01-01T12:00").time()), timetable.Hourly("0")
            now = utc("2026-10-25T00:50").astimezone(ZoneInfo(zone))
            assert noon.next_after(now).isoformat() == "2026-10-25T11:00:00+00:00"
            assert hourly.next_after(now).isoformat() == "2026-10-25T01:00:00+00:00"
    finally:
        time.tzset()


async def test_a_job_keeps_its_times_after_the_clock_is_set_back():
    clock, runs = SteppedClock(utc("2026-06-03T11:00")), []

    async def job(now):
        runs.append(now)
        return timetable.PRICES_PUBLISHED.next_after(now)

    runner = Runner("job", job, clock)
    task = asyncio.create_task(runner.run())
    for at in ("2026-06-03T11:00", "2026-06-01T09:00", "2026-06-01T10:59", "2026-06-01T11:00"):
        clock.move_to(utc(at))
        await until(lambda: runner.is_idle, "the job to rest")
    await cancel_all([task])
    assert runs == [utc("2026-06-03T11:00"), utc("2026-06-01T09:00"), utc("2026-06-01T11:00")]
