"""Turn telemetry messages into stored samples and dead letters."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta

import structlog

from connectors.database import dead_letters, samples, uptime
from connectors.database.dead_letters import DeadLetter
from connectors.database.samples import SiteState
from connectors.mqtt import topics
from connectors.mqtt.subscriber import Message
from connectors.mqtt.telemetry import parse_sample, split_payload
from domain.errors import InputError
from domain.sites import SiteHistory
from domain.telemetry import Sample, find_fault
from service.context import Context

log = structlog.get_logger()

TOPIC_FILTERS = (topics.site_topic("+", "telemetry"),)
OFFLINE_AFTER = timedelta(minutes=20)
LATE_AFTER = timedelta(minutes=5)


class Intake:
    """`on_news` gets the sites that came online or backfilled, after their samples are committed."""

    def __init__(self, context: Context, on_news: Callable[[list[str]], None]) -> None:
        self._context = context
        self._on_news = on_news
        self._max_age = timedelta(days=context.settings.telemetry_max_age_days)
        self._uptime_span: int | None = None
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
            sites = context.sites.refresh(db)
        accepted: dict[str, list[Sample]] = defaultdict(list)
        refused: list[DeadLetter] = []
        for message in messages:
            ean = topics.ean_of(message.topic)
            for result in self._read(ean, message.payload, sites, now):
                if isinstance(result, Sample):
                    accepted[ean].append(result)
                else:
                    refused.append(result)
        with context.database.write() as db:
            before = samples.add_samples(db, accepted)
            dead_letters.add(db, refused, context.settings.dead_letter_limit)
        if refused:
            log.warning("telemetry_refused", **Counter(letter.kind for letter in refused))
        if news := [ean for ean, new in accepted.items() if _is_news(before.get(ean), new, now)]:
            self._on_news(news)

    def _read(
        self, ean: str, payload: bytes, sites: Mapping[str, SiteHistory], now: datetime
    ) -> Iterator[Sample | DeadLetter]:
        def refuse_whole(kind: str, reason: str) -> DeadLetter:
            head = payload[: dead_letters.MAX_PAYLOAD_CHARS].decode(errors="backslashreplace")
            return DeadLetter(now, ean, kind, reason, head)

        if ean not in sites:
            yield refuse_whole("unknown_site", "no site with this EAN is enrolled")
            return
        try:
            entries = split_payload(payload)
            for number, entry in enumerate(entries, 1):
                place = f"sample {number}: " if len(entries) > 1 else ""
                yield self._read_entry(entry, sites[ean], place, now)
        except InputError as error:
            yield refuse_whole("bad_message", str(error))
        except Exception as error:
            # Raising would have the broker send the same message for ever.
            log.exception("telemetry_unreadable", ean=ean)
            yield refuse_whole("bad_message", f"could not be read: {type(error).__name__}")

    def _read_entry(self, entry: object, site: SiteHistory, place: str, now: datetime) -> Sample | DeadLetter:
        try:
            sample = parse_sample(entry)
        except InputError as error:
            kind, reason = "bad_sample", str(error)
        else:
            if (fault := find_fault(sample, site.current, now, self._max_age)) is None:
                return sample
            kind, reason = fault.kind, fault.reason
        return DeadLetter(now, site.current.ean, kind, place + reason, json.dumps(entry))


def _is_news(before: SiteState | None, new: Sequence[Sample], now: datetime) -> bool:
    if before is None or now - before.last_at > OFFLINE_AFTER:
        return True
    charge_was_unknown = before.battery_at is None or now - before.battery_at > OFFLINE_AFTER
    return any(
        now - sample.at > LATE_AFTER or (charge_was_unknown and sample.battery_soc_pct is not None)
        for sample in new
    )
