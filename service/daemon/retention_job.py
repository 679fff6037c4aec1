"""Delete raw samples past their time, and other rows that nothing reads any more."""

import asyncio
from datetime import datetime, timedelta

from connectors.database import dispatches, plans, samples
from domain.days import quarter_of
from service.runtime.context import Context

# So few that intake hardly waits for the lock.
BITE_ROWS, BITE_PAUSE_S = 10_000, 0.2
PLANNED_POWER_LIFE, PREVIEW_LIFE = timedelta(days=7), timedelta(days=1)
LOOK_AGAIN = timedelta(minutes=15)


class RetentionJob:
    def __init__(self, context: Context) -> None:
        self._context = context

    async def __call__(self, now: datetime) -> datetime:
        if await asyncio.to_thread(self._bite, now):
            await asyncio.sleep(BITE_PAUSE_S)
            return now
        return now + LOOK_AGAIN

    def _bite(self, now: datetime) -> bool:
        """Whether there may be more."""
        until = quarter_of(now - timedelta(days=self._context.settings.sample_retention_days))
        with self._context.database.write() as db:
            if samples.prune(db, until, BITE_ROWS) or plans.GRID_KW.prune(
                db, quarter_of(now - PLANNED_POWER_LIFE), BITE_ROWS
            ):
                return True
            dispatches.drop_previews(db, now - PREVIEW_LIFE)
        return False
