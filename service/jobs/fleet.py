"""Update every site each quarter-hour and when prices change, and single sites as soon as they have news."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Iterable
from datetime import datetime

import structlog
from sqlalchemy.exc import OperationalError

from connectors.database import alerts, fees
from connectors.mqtt.publisher import Publisher
from connectors.mqtt.topics import site_topic
from domain.alerts import Alert
from domain.days import quarter_of, quarter_start
from service.context import Context
from service.site_updates import SiteUpdater, Updates

log = structlog.get_logger()

# Under the planner's best size, since a request waits for the batch that is running.
BATCH_HOMES = 128
HOMES_PER_HEATER = 4


class FleetJob:
    """Each run does one batch, so a site with news never waits for a whole round."""

    def __init__(self, context: Context, publisher: Publisher, on_alert: Callable[[], None]) -> None:
        self._context = context
        self._publisher = publisher
        self._on_alert = on_alert
        self._updater = SiteUpdater(context)
        # Ordered sets: a round that is cut short goes on with those who waited longest.
        self._asked: OrderedDict[str, None] = OrderedDict()
        self._urgent: OrderedDict[str, None] = OrderedDict()
        self._routine: OrderedDict[str, None] = OrderedDict()
        self._went_alone = False
        self._round_quarter: int | None = None
        self._last_override_id = 0
        self._heaters: dict[str, int] = {}
        self._faults: dict[str, str] = {}
        self._is_alerting: bool | None = None

    def restart_round(self) -> None:
        self._round_quarter = None

    def hurry(self, eans: Iterable[str]) -> None:
        self._urgent.update(dict.fromkeys(eans))

    def answer(self, eans: Iterable[str]) -> None:
        """For sites whose needs changed: someone may be waiting at the car."""
        self._asked.update(dict.fromkeys(eans))

    def find_edited_sites(self) -> set[str]:
        """Those that the command line imported or overrode since the last call. Blocks."""
        with self._context.database.read() as db:
            self._context.sites.refresh(db)
            overridden = fees.overridden_since(db, self._last_override_id)
        self._last_override_id = max(overridden, default=self._last_override_id)
        return self._context.sites.take_changed().union(overridden.values())

    async def __call__(self, now: datetime) -> datetime:
        if self._round_quarter != quarter_of(now):
            self._round_quarter = quarter_of(now)
            self._routine.update(dict.fromkeys(self._context.sites.eans()))
        if batch := self._take_batch():
            try:
                updates = await asyncio.to_thread(self._work_out, batch, now)
            except OperationalError:
                self.hurry(batch)
                raise
            await self._publisher.retain(updates.payloads)
            for ean in batch:
                self._faults.pop(ean, None)
            self._faults.update(updates.faults)
            self._heaters.update(updates.heaters)
        await self._report_faults(now)
        is_busy = self._asked or self._urgent or self._routine
        return now if is_busy else quarter_start(quarter_of(now) + 1)

    def _take_batch(self) -> list[str]:
        batch: list[str] = []
        self._fill(batch, self._asked, BATCH_HOMES // 2)
        # Requests go alone, to be quick, but only every other turn, so that they starve nobody.
        self._went_alone = bool(batch) and not self._went_alone
        if not self._went_alone:
            # The round keeps a share too.
            self._fill(batch, self._urgent, BATCH_HOMES * 3 // 4)
            self._fill(batch, self._routine, BATCH_HOMES)
        return batch

    def _fill(self, batch: list[str], queue: dict[str, None], up_to_homes: int) -> None:
        homes = sum(map(self._counts_as_homes, batch))
        while queue and homes < up_to_homes:
            batch.append(ean := next(iter(queue)))
            homes += self._counts_as_homes(ean)
            for waiting in (self._asked, self._urgent, self._routine):
                waiting.pop(ean, None)

    def _counts_as_homes(self, ean: str) -> int:
        return 1 + HOMES_PER_HEATER * self._heaters.get(ean, 0)

    def _work_out(self, batch: list[str], now: datetime) -> Updates:
        try:
            return self._updater.work_out(batch, now)
        except OperationalError:
            raise
        except Exception as error:
            if len(batch) == 1:
                log.exception("site_update_failed", ean=batch[0])
                return Updates({site_topic(batch[0], "plan"): b""}, {batch[0]: str(error)})
        # Halve the batch until the site at fault stands alone.
        one, other = (self._work_out(half, now) for half in (batch[::2], batch[1::2]))
        return Updates(one.payloads | other.payloads, one.faults | other.faults, one.heaters | other.heaters)

    async def _report_faults(self, now: datetime) -> None:
        # Only a finished round shows that a fault from before a restart is gone.
        if bool(self._faults) == self._is_alerting or (self._routine and not self._faults):
            return
        true_now = []
        if self._faults:
            ean, fault = next(iter(self._faults.items()))
            message = f"Plans were refused, and their sites run self-consumption. The first is {ean}: {fault}"
            true_now.append(Alert("plan_refused", "fleet", "ops", "critical", message))
            log.error("plans_refused", sites=len(self._faults), ean=ean, fault=fault)
        await asyncio.to_thread(self._reconcile, true_now, now)
        self._is_alerting = bool(true_now)
        self._on_alert()

    def _reconcile(self, true_now: list[Alert], now: datetime) -> None:
        with self._context.database.write() as db:
            alerts.reconcile(db, ["plan_refused"], true_now, now)
