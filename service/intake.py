"""Turn controllers' messages into stored samples, needs and dead letters."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from functools import partial

import structlog
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from connectors.database import dead_letters, samples, uptime
from connectors.database.dead_letters import DeadLetter
from connectors.database.samples import SiteState
from connectors.files.devices import MAX_DEVICES
from connectors.mqtt import topics
from connectors.mqtt.requests import parse_request
from connectors.mqtt.subscriber import Message
from connectors.mqtt.telemetry import MAX_LIST_SAMPLES, parse_sample, split_payload
from domain.days import delivery_day
from domain.errors import InputError
from domain.sites import SiteHistory
from domain.telemetry import Fault, Sample, find_fault
from service.context import Context
from service.requests import apply_request
from service.site_devices import MAX_TEMPERATURE_AGE

log = structlog.get_logger()

TOPIC_FILTERS = (topics.site_topic("+", "telemetry"), topics.site_topic("+", "requests"))
OFFLINE_AFTER = timedelta(minutes=20)
LATE_AFTER = timedelta(minutes=5)

Notify = Callable[[list[str]], object]


class Intake:
    """After the commit, `on_news` gets the sites that came online or backfilled, and `on_needs` those
    whose needs changed."""

    def __init__(self, context: Context, on_news: Notify, on_needs: Notify) -> None:
        self._context = context
        self._on_news = on_news
        self._on_needs = on_needs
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
            max_age = timedelta(days=context.settings.telemetry_max_age_days)
            batch = _Batch(context.sites.refresh(db), now, max_age)
        requests = []
        for message in messages:
            if message.topic.endswith("/requests"):
                requests.append(message)
            else:
                batch.read_telemetry(message)
        with context.database.write() as db:
            before = samples.add_samples(db, batch.samples)
            for message in requests:
                batch.apply_requests(db, message)
            dead_letters.add(db, batch.refused, context.settings.dead_letter_limit)
        if batch.refused:
            log.warning("messages_refused", **Counter(letter.kind for letter in batch.refused))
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


class _Batch:
    def __init__(self, sites: Mapping[str, SiteHistory], now: datetime, max_age: timedelta) -> None:
        self._sites = sites
        self._now = now
        self._max_age = max_age
        self.samples: dict[str, list[Sample]] = defaultdict(list)
        self.with_new_needs: dict[str, None] = {}
        self.refused: list[DeadLetter] = []

    def read_telemetry(self, message: Message) -> None:
        self.refused += self._each_entry(message, "sample", MAX_LIST_SAMPLES, self._read_sample)

    def apply_requests(self, db: Connection, message: Message) -> None:
        # Room to cancel every need and to state as many anew.
        self.refused += self._each_entry(
            message, "request", 2 * MAX_DEVICES, partial(self._apply, db, message)
        )

    def _read_sample(self, ean: str, entry: object) -> Fault | None:
        sample = parse_sample(entry)
        if (
            fault := find_fault(
                sample, self._sites[ean].on(delivery_day(self._now)), self._now, self._max_age
            )
        ) is None:
            self.samples[ean].append(sample)
        return fault

    def _apply(self, db: Connection, message: Message, ean: str, entry: object) -> None:
        if apply_request(db, ean, parse_request(entry), self._now, message.is_replay):
            self.with_new_needs[ean] = None

    def _each_entry(
        self, message: Message, noun: str, limit: int, take: Callable[[str, object], Fault | None]
    ) -> Iterator[DeadLetter]:
        ean = topics.ean_of(message.topic)

        def refuse_whole(kind: str, reason: str) -> DeadLetter:
            head = message.payload[: dead_letters.MAX_PAYLOAD_CHARS].decode(errors="backslashreplace")
            return DeadLetter(self._now, ean, kind, reason, head)

        if ean not in self._sites:
            yield refuse_whole("unknown_site", "no site with this EAN is enrolled")
            return
        try:
            # An empty message only clears what the broker retains.
            entries = split_payload(message.payload, limit) if message.payload or noun == "sample" else []
            for number, entry in enumerate(entries, 1):
                try:
                    fault = take(ean, entry)
                except InputError as error:
                    fault = Fault(f"bad_{noun}", str(error))
                if fault:
                    place = f"{noun} {number}: " if len(entries) > 1 else ""
                    yield DeadLetter(self._now, ean, fault.kind, place + fault.reason, json.dumps(entry))
        except InputError as error:
            yield refuse_whole("bad_message", str(error))
        except DBAPIError:
            raise
        except Exception as error:
            # Raising would have the broker send the same message for ever.
            log.exception("message_unreadable", ean=ean)
            yield refuse_whole("bad_message", f"could not be read: {type(error).__name__}")


def _is_news(before: SiteState | None, new: Sequence[Sample], now: datetime) -> bool:
    if before is None or now - before.last_at > OFFLINE_AFTER:
        return True
    charge_was_unknown = before.battery_at is None or now - before.battery_at > OFFLINE_AFTER
    return any(
        now - sample.at > LATE_AFTER or (charge_was_unknown and sample.battery_soc_pct is not None)
        for sample in new
    )
