"""Make every site due each quarter-hour, when prices change, and when the broker may be empty."""

import asyncio
from collections.abc import Callable
from datetime import datetime

import structlog

from connectors.database import hand_overs, planning_queue
from domain.days import delivery_day
from domain.errors import InputError
from service.runtime import timetable
from service.runtime.context import Context
from service.sites.access import broker_folder, sync_broker
from service.sites.hand_overs import carry_out_due, drop_inherited_overrides, has_due
from service.sites.revocations import changing_logins

log = structlog.get_logger()


class RoundsJob:
    """Every run starts a round. Sites change hands first, so that no round plans for a former customer."""

    def __init__(self, context: Context, on_round: Callable[[], None]) -> None:
        self._context = context
        self._on_round = on_round
        self._resends_asked, self._resends_done = 1, 0
        self._is_broker_behind = False

    def resend_everything(self) -> None:
        self._resends_asked += 1

    async def __call__(self, now: datetime) -> datetime:
        asked = self._resends_asked
        await asyncio.to_thread(self._start, asked > self._resends_done, now)
        self._resends_done = asked
        self._on_round()
        return timetable.QUARTER_HOUR.next_after(now)

    def _start(self, resend: bool, now: datetime) -> None:
        self._hand_over(now)
        if self._is_broker_behind:
            self._tell_broker()
        with self._context.database.write() as db:
            if not hand_overs.is_separated(db):
                drop_inherited_overrides(db, self._context, now)
            planning_queue.start_round(db, resend)

    def _hand_over(self, now: datetime) -> None:
        with self._context.database.read() as db:
            if not has_due(db, delivery_day(now)):
                return
        with changing_logins(
            self._context, lambda text: log.warning("revocation_unlisted", cause=text)
        ) as db:
            eans = carry_out_due(db, self._context, now)
        if eans:
            self._is_broker_behind = True
            log.info("sites_handed_over", sites=len(eans))

    def _tell_broker(self) -> None:
        try:
            if broker_folder(self._context).options() is None or not sync_broker(self._context):
                log.warning(
                    "broker_not_told", cause="it does not run here; run `spotpilot broker-config` there"
                )
            self._is_broker_behind = False
        except (InputError, OSError) as error:
            # The fleet still gets its plans, and the next round tries again.
            log.error("broker_not_told", cause=str(error))
