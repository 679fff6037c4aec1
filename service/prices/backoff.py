"""How often to ask a public service for something that should be there by now."""

from datetime import date, datetime, timedelta

# (once we have waited this long, ask this often)
_PACE = (
    (timedelta(hours=1), timedelta(minutes=5)),
    (timedelta(minutes=30), timedelta(minutes=2)),
    (timedelta(minutes=15), timedelta(minutes=1)),
)
_FIRST_PACE = timedelta(seconds=30)


class Backoff:
    def __init__(self) -> None:
        self._since: dict[date, datetime] = {}

    def next_try(self, awaited_days: list[date], now: datetime) -> datetime | None:
        """Each newly awaited day starts at the first pace. None when nothing is awaited."""
        self._since = {day: self._since.get(day, now) for day in awaited_days}
        if not self._since:
            return None
        waited = now - max(self._since.values())
        return now + next((pace for after, pace in _PACE if waited >= after), _FIRST_PACE)
