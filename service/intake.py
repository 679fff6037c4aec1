"""Turn controllers' messages into stored samples, needs and dead letters."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

import structlog
from sqlalchemy import Connection

from connectors.database import dead_letters, quarter_hours, receipts, samples, uptime
from connectors.database.samples import SiteState
from connectors.mqtt import topics
from connectors.mqtt.subscriber import Message
from domain.days import quarter_of, rfc3339
from domain.receipts import Ledger
from domain.telemetry import WRONG_BATTERY_SIGN, Fault, Sample, balanced_battery_sign
from service.context import Context
from service.intake_batch import Batch
from service.site_devices import MAX_TEMPERATURE_AGE

log = structlog.get_logger()

TOPIC_FILTERS = (topics.site_topic("+", "telemetry"), topics.site_topic("+", "requests"))
OFFLINE_AFTER = timedelta(minutes=20)
LATE_AFTER = timedelta(minutes=5)

Notify = Callable[[list[str]], object]


class Intake:
    """After the commit, `on_news` gets the sites that came online or backfilled, `on_needs` those
    whose needs changed, and `on_receipts` those that wait for a receipt."""

    def __init__(self, context: Context, on_news: Notify, on_needs: Notify, on_receipts: Notify) -> None:
        self._context = context
        self._on_news = on_news
        self._on_needs = on_needs
        self._on_receipts = on_receipts
        self._uptime_span: int | None = None
        self._temperature_at: dict[str, datetime] = {}
        self.alive_at: datetime | None = None

    def interrupt(self) -> None:
        self._uptime_span = self.alive_at = None

    def store(self, messages: Sequence[Message]) -> None:
        now = self._context.clock.now()
        if self.alive_at is None or abs(now - self.alive_at) >= uptime.BEAT_INTERVAL:
            with self._context.database.write() as db:
                span = uptime.beat(db, self._uptime_span, now)
            self._uptime_span, self.alive_at = span, now
        if messages:
            self._store(messages, now)

    def _store(self, messages: Sequence[Message], now: datetime) -> None:
        context = self._context
        with context.database.read() as db:
            batch = Batch(context, context.sites.refresh(db), now)
        requests = []
        for message in messages:
            if message.topic.endswith("/requests"):
                requests.append(message)
            else:
                batch.read_telemetry(message)
        with context.database.write() as db:
            before = samples.add_samples(db, batch.samples)
            _update_ledgers(db, batch, now)
            _warn_of_battery_signs(db, batch)
            for message in requests:
                batch.apply_requests(db, message)
            dead_letters.add(db, batch.refused, context.settings.dead_letter_limit)
        if batch.refused:
            log.warning("messages_refused", **Counter(letter.kind for letter in batch.refused))
        if batch.owed_receipts:
            self._on_receipts(list(batch.owed_receipts))
        if batch.with_new_needs:
            self._on_needs(list(batch.with_new_needs))
        if news := [
            ean
            for ean, new in batch.samples.items()
            if self._ends_wait_for_temperature(ean, new, now) or _is_news(before.get(ean), new, now)
        ]:
            self._on_news(news)

    def _ends_wait_for_temperature(self, ean: str, new: Sequence[Sample], now: datetime) -> bool:
        if not any("temperature_c" in one for sample in new for one in (sample.devices or {}).values()):
            return False
        last_at, self._temperature_at[ean] = self._temperature_at.get(ean), now
        return last_at is None or now - last_at > MAX_TEMPERATURE_AGE


def _update_ledgers(db: Connection, batch: Batch, now: datetime) -> None:
    ledgers = defaultdict(Ledger, receipts.load(db, {ean for ean, _, _ in batch.messages}))
    for ean, arrivals, refusals in batch.messages:
        ledgers[ean].add(arrivals, refusals, now.timestamp())
    receipts.save(db, ledgers)


def _warn_of_battery_signs(db: Connection, batch: Batch) -> None:
    for ean, new in batch.samples.items():
        if doubted := next((sample for sample in new if balanced_battery_sign(sample) == -1), None):
            fault = Fault("battery_sign", f"at {rfc3339(doubted.at)} {WRONG_BATTERY_SIGN}")
            if quarter_hours.note_faults(db, ean, [(quarter_of(doubted.at), fault)]):
                log.warning("battery_sign_doubted", ean=ean)


def _is_news(before: SiteState | None, new: Sequence[Sample], now: datetime) -> bool:
    if before is None or now - before.last_at > OFFLINE_AFTER:
        return True
    charge_was_unknown = before.battery_at is None or now - before.battery_at > OFFLINE_AFTER
    return any(
        now - sample.at > LATE_AFTER or (charge_was_unknown and sample.battery_soc_pct is not None)
        for sample in new
    )
