"""Turn controllers' messages into stored samples, needs and dead letters."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta

import structlog
from sqlalchemy import Connection

from connectors.database import dead_letters, marks, quarter_hours, receipts, samples, turns, uptime
from connectors.database.samples import SiteState
from connectors.database.sites import lock_sites
from connectors.mqtt import topics
from connectors.mqtt.wire import Message
from domain.days import delivery_day, quarter_of, rfc3339
from domain.receipts import Ledger
from domain.telemetry import OFFLINE_AFTER, WRONG_BATTERY_SIGN, Fault, balanced_battery_sign
from service.allowances import Allowances
from service.context import Context
from service.intake_batch import Batch
from service.site_devices import MAX_TEMPERATURE_AGE

log = structlog.get_logger()

PROBE_SENT = "probe_sent_s"
"""Marks when the probe that is still in the queue was sent."""
LATE_AFTER = timedelta(minutes=5)


class Intake:
    """After a commit, `on_stored` is told whether sites were called, and which wait for a receipt."""

    def __init__(
        self, context: Context, keeps_uptime: bool, on_stored: Callable[[bool, list[str]], object]
    ) -> None:
        self._context = context
        self._keeps_uptime = keeps_uptime
        self._on_stored = on_stored
        self._allowances = Allowances()
        self._uptime_span: int | None = None
        self._temperature_at: dict[str, datetime] = {}
        self.alive_at: datetime | None = None
        self.storing_since_s: float | None = None

    def interrupt(self) -> None:
        self._uptime_span = self.alive_at = None
        self._allowances.refund()

    def store(self, messages: Sequence[Message]) -> None:
        self.storing_since_s = time.monotonic()
        now = self._context.clock.now()
        # The messages go first: while they cannot be stored, we are not up.
        if messages:
            self._store(messages, now)
        if self._keeps_uptime and (self.alive_at is None or abs(now - self.alive_at) >= uptime.BEAT_INTERVAL):
            with self._context.database.write_sites() as db:
                span = uptime.beat(db, self._uptime_span, now)
            self._uptime_span, self.alive_at = span, now
        self.storing_since_s = None

    def _store(self, messages: Sequence[Message], now: datetime) -> None:
        context = self._context
        with context.database.read() as db:
            sites = context.sites.served_on(db, delivery_day(now))
        batch, requests = Batch(context, sites, self._allowances, now), []
        for message in messages:
            if message.topic.endswith("/telemetry"):
                batch.read_telemetry(message)
            elif message.topic != topics.PROBE:
                requests.append(message)
        with context.database.write_sites() as db:
            eans = {ean for ean, _, _ in batch.messages}.union(batch.samples)
            lock_sites(db, eans | (sites.keys() & {topics.ean_of(message.topic) for message in requests}))
            before = samples.add_samples(db, batch.samples)
            _update_ledgers(db, batch, now)
            _warn_of_battery_signs(db, batch)
            for message in requests:
                batch.apply_requests(db, message)
            news = self._find_news(batch, before, now)
            turns.call(db, news)
            turns.call(db, batch.with_new_needs, is_request=True)
            dead_letters.add(db, batch.refused, context.settings.dead_letter_limit)
            if any(message.topic == topics.PROBE for message in messages):
                marks.save(db, PROBE_SENT, None)
        self._allowances.settle()
        context.meters.messages.inc(len(messages))
        context.meters.samples.inc(sum(map(len, batch.samples.values())))
        if batch.refused:
            log.warning("messages_refused", **Counter(letter.kind for letter in batch.refused))
        self._on_stored(bool(news or batch.with_new_needs), list(batch.owed_receipts))

    def _find_news(self, batch: Batch, before: Mapping[str, SiteState], now: datetime) -> list[str]:
        """The sites whose samples cannot wait for the next round."""
        online_since_ms, late_before = 1000 * (now - OFFLINE_AFTER).timestamp(), now - LATE_AFTER
        news = []
        for ean, new in batch.samples.items():
            state = before.get(ean)
            is_news = state is None or state.last_at_ms < online_since_ms
            charge_was_unknown = state is None or (state.battery_at_ms or 0) < online_since_ms
            for sample in new:
                if sample.at < late_before or (charge_was_unknown and sample.battery_soc_pct is not None):
                    is_news = True
                if sample.devices and self._ends_wait_for_temperature(ean, sample.devices, now):
                    is_news = True
            if is_news:
                news.append(ean)
        return news

    def _ends_wait_for_temperature(
        self, ean: str, devices: Mapping[str, Mapping[str, float]], now: datetime
    ) -> bool:
        if not any("temperature_c" in one for one in devices.values()):
            return False
        last_at, self._temperature_at[ean] = self._temperature_at.get(ean), now
        return last_at is None or now - last_at > MAX_TEMPERATURE_AGE


def _update_ledgers(db: Connection, batch: Batch, now: datetime) -> None:
    ledgers = defaultdict(Ledger, receipts.load(db, {ean for ean, _, _ in batch.messages}))
    now_s = now.timestamp()
    for ean, arrivals, refusals in batch.messages:
        ledgers[ean].add(arrivals, refusals, now_s)
    receipts.save(db, ledgers)


def _warn_of_battery_signs(db: Connection, batch: Batch) -> None:
    for ean, new in batch.samples.items():
        if -1 in (signs := list(map(balanced_battery_sign, new))):
            doubted = new[signs.index(-1)]
            fault = Fault("battery_sign", f"at {rfc3339(doubted.at)} {WRONG_BATTERY_SIGN}")
            if quarter_hours.note_faults(db, ean, [(quarter_of(doubted.at), fault)]):
                log.warning("battery_sign_doubted", ean=ean)
