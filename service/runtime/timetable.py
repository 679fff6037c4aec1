"""Every wall-clock time that the service keeps, as APScheduler triggers. The table is at the end.

No scheduler runs them. A job asks a trigger when it is next due, and its `Runner` sleeps until then on the
clock that was passed in. So tests and the demo keep this same timetable on a clock of their own.
"""

from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from itertools import count

from apscheduler.triggers.cron import CronTrigger

from domain.days import ONE_DAY, PRAGUE, delivery_day, is_working_day, prague_time
from domain.position import AUCTION_CLOSE
from domain.prices import PUBLICATION_TIME
from domain.rates import FIXING_TIME


class Daily:
    """Once a day, when Prague's clocks show `at`."""

    def __init__(self, at: time, only_if: Callable[[date], bool] = lambda _: True) -> None:
        self._trigger = CronTrigger(hour=at.hour, minute=at.minute, timezone=PRAGUE)
        self._is_kept_on = only_if
        self._text = f"{at:%H:%M}"

    def __str__(self) -> str:
        return self._text

    def on(self, day: date) -> datetime:
        """The instant on that day, whether or not `only_if` holds."""
        # Always asked from the day's own midnight. Left to step into the next day by itself, the trigger
        # skips the midnight that ends the 23-hour day in spring.
        return _first_from(self._trigger, prague_time(day))

    def next_after(self, now: datetime) -> datetime:
        days = (delivery_day(now) + ONE_DAY * ahead for ahead in count())
        return next(at for day in days if self._is_kept_on(day) and (at := self.on(day)) > now)

    def latest_day(self, now: datetime) -> date:
        """The last day on which this time has come."""
        days = (delivery_day(now) - ONE_DAY * back for back in count())
        return next(day for day in days if self._is_kept_on(day) and self.on(day) <= now)


class Hourly:
    """At the same minutes of every hour. It counts in UTC, where no hour is skipped or comes twice."""

    def __init__(self, minutes: str) -> None:
        self._trigger = CronTrigger(minute=minutes, timezone=UTC)

    def next_after(self, now: datetime) -> datetime:
        return _first_from(self._trigger, now.astimezone(UTC) + timedelta(microseconds=1))


def _first_from(trigger: CronTrigger, start: datetime) -> datetime:
    fire_time: datetime = trigger.get_next_fire_time(None, start)
    return fire_time.astimezone(UTC)


# A round replans every site, and opt-outs that were dated ahead begin.
QUARTER_HOUR = Hourly("0,15,30,45")
# `prices/tomorrow` becomes `prices/today`.
MIDNIGHT = Daily(time(0, 0))
# Tomorrow's forecast is frozen for the trading desk, as soon as no round is under way.
FORECAST_FREEZE = Daily(time(11, 30))
# It is frozen even in the middle of a round, to be in time for the auction.
FORECAST_LAST_FREEZE = Daily(time(11, 50))
# The day-ahead auction takes no more bids (12:00). A forecast that is frozen later is marked late.
AUCTION_CLOSES = Daily(AUCTION_CLOSE)
# OTE publishes tomorrow's prices (13:00). We ask until they are there.
PRICES_PUBLISHED = Daily(PUBLICATION_TIME)
# The fallback sources are asked too. Not sooner, since OTE is usually a few minutes late.
PRICE_FALLBACKS = Daily(time(13, 10))
# The alert `prices_late` fires if no source has given tomorrow's prices.
PRICES_LATE = Daily(time(13, 30))
# ČNB fixes the day's EUR rate (14:30). We ask until it is there.
RATE_FIXED = Daily(FIXING_TIME, only_if=is_working_day)
# The alert `rate_stale` fires if that rate has not come.
RATE_LATE = Daily(time(16, 30), only_if=is_working_day)


def prices_due_at(day: date) -> datetime:
    """When the prices for a delivery day should be out."""
    return PRICES_PUBLISHED.on(day - ONE_DAY)
