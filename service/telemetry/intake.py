"""Turn controllers' messages into stored samples, needs and dead letters."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta

import structlog

from connectors.database import dead_letters, planning_queue, receipts, samples, site_faults, uptime
from connectors.database.samples import SiteState
from connectors.database.sites import lock_sites
from connectors.mqtt import topics
from connectors.mqtt.message import Message
from domain.days import delivery_day
from domain.receipts import Ledger
from domain.telemetry import MAX_TEMPERATURE_AGE, OFFLINE_AFTER
from service.runtime.context import Context
from service.telemetry.batch import Batch
from service.telemetry.lag import hear_probes, intake_lag_s
from service.telemetry.rate_limit import RateLimiter

log = structlog.get_logger()

# The broker's queue from an outage is read well within this time.
OUTAGE_MEMORY = timedelta(hours=6)
# With a longer wait in the broker, a sample's arrival says nothing about its controller's clock.
SHORT_QUEUE_S = 20
SAME_DELAY_S = 120
LATE_AFTER = timedelta(minutes=5)
# A broker's small window brings hundreds of batches a second. They share one look at the lag and the outages.
BUSY_MESSAGES, BUSY_RECHECK = 10, timedelta(seconds=1)


class Intake:
    """After a commit, `on_stored` is told whether to replan, and which sites wait for a receipt."""

    def __init__(
        self, context: Context, keeps_uptime: bool, on_stored: Callable[[bool, list[str]], object]
    ) -> None:
        self._context = context
        self.keeps_uptime = keeps_uptime
        self._on_stored = on_stored
        self._rate_limiter = RateLimiter()
        self._uptime_span: int | None = None
        self._temperature_at: dict[str, datetime] = {}
        self._is_queue_short = False
        self._checked_at: datetime | None = None
        self.alive_at: datetime | None = None
        self.storing_since_s: float | None = None

    def interrupt(self) -> None:
        self._uptime_span = self.alive_at = self._checked_at = None
        self._rate_limiter.refund()

    def store(self, messages: Sequence[Message]) -> None:
        self.storing_since_s = time.monotonic()
        now = self._context.clock.now()
        # The messages go first: while they cannot be stored, we are not up.
        if messages:
            self._store(messages, now)
        if not self.keeps_uptime:
            self._uptime_span = self.alive_at = None
        elif self.alive_at is None or abs(now - self.alive_at) >= uptime.BEAT_INTERVAL:
            with self._context.database.write_sites() as db:
                span = uptime.beat(db, self._uptime_span, now)
            self._uptime_span, self.alive_at = span, now
        self.storing_since_s = None

    def _store(self, messages: Sequence[Message], now: datetime) -> None:
        context = self._context
        with context.database.read() as db:
            sites = context.sites.served_on(db, delivery_day(now))
            checked_at = self._checked_at
            if len(messages) < BUSY_MESSAGES or checked_at is None or abs(now - checked_at) > BUSY_RECHECK:
                self._is_queue_short, self._checked_at = intake_lag_s(db) < SHORT_QUEUE_S, now
                self._rate_limiter.allow_for_outage(uptime.recent_outage_s(db, now - OUTAGE_MEMORY, now))
        batch, requests, probes = Batch(context, sites, self._rate_limiter, now), [], []
        for message in messages:
            if message.topic.endswith("/telemetry"):
                batch.read_telemetry(message)
            elif message.topic == topics.PROBE:
                probes.append(message.payload)
            else:
                requests.append(message)
        with context.database.write_sites() as db:
            eans = batch.senders | (sites.keys() & {topics.ean_of(message.topic) for message in requests})
            lock_sites(db, eans)
            ledgers = defaultdict(Ledger, receipts.load(db, eans))
            batch.judge_telemetry(ledgers, self._is_queue_short)
            before = samples.add_samples(db, batch.samples)
            for message in requests:
                batch.apply_requests(db, message, ledgers)
            receipts.save(db, ledgers)
            new_faults = site_faults.note(db, [(ean, now, fault) for (ean, _), fault in batch.faults.items()])
            news = self._find_news(batch, before, now)
            planning_queue.request_replan(db, news)
            planning_queue.request_replan(db, batch.with_new_needs, is_request=True)
            dead_letters.add(db, batch.refused, context.settings.dead_letter_limit)
            hear_probes(db, probes)
        self._rate_limiter.settle()
        context.metrics.messages.inc(len(messages))
        context.metrics.samples.inc(sum(map(len, batch.samples.values())))
        if batch.refused:
            log.warning("messages_refused", **Counter(letter.kind for letter in batch.refused))
        for ean, fault in new_faults:
            if fault.kind == "battery_sign":
                log.warning("battery_sign_doubted", ean=ean)
        self._on_stored(bool(news or batch.with_new_needs), list(batch.owed_receipts))

    def _find_news(self, batch: Batch, before: Mapping[str, SiteState], now: datetime) -> list[str]:
        """The sites whose samples cannot wait for the next round."""
        now_s, offline_s, late_s = now.timestamp(), OFFLINE_AFTER.total_seconds(), LATE_AFTER.total_seconds()
        news = []
        for ean, new in batch.samples.items():
            state, earliest_s = before.get(ean), min([sample.at for sample in new]).timestamp()
            site_now_s = now_s
            if state and (delays_s := batch.delays_s.get(ean)):
                # A site that is always equally late, as with a slow clock, is neither returning nor
                # backfilling. The delay of a backlog shrinks with each sample.
                step_s = earliest_s - state.last_at_ms / 1000
                if abs(delays_s[1] - delays_s[0]) < min(step_s / 2, SAME_DELAY_S):
                    site_now_s -= max(delays_s[1], 0)
            online_since_ms = 1000 * (site_now_s - offline_s)
            is_news = state is None or state.last_at_ms < online_since_ms or earliest_s < site_now_s - late_s
            charge_was_unknown = state is None or (state.battery_at_ms or 0) < online_since_ms
            for sample in new:
                if charge_was_unknown and sample.battery_soc_pct is not None:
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
