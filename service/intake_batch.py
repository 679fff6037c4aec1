"""Read one batch of controllers' messages."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from functools import cache
from itertools import starmap

import structlog
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from connectors.database import dead_letters
from connectors.database.dead_letters import DeadLetter
from connectors.files.devices import MAX_DEVICES
from connectors.mqtt import topics
from connectors.mqtt.requests import parse_request
from connectors.mqtt.telemetry import MAX_LIST_SAMPLES, is_list, parse_sample, read_numbering, split_payload
from connectors.mqtt.wire import Message
from domain.errors import InputError
from domain.receipts import Arrival, Refusal
from domain.sites import Site
from domain.telemetry import Fault, Sample, find_fault
from service.allowances import OVER_THE_RATE, Allowances
from service.context import Context
from service.requests import apply_request

log = structlog.get_logger()


class Batch:
    def __init__(
        self, context: Context, sites: Mapping[str, Site], allowances: Allowances, now: datetime
    ) -> None:
        self._allowances = allowances
        self._sites = sites
        self._now = now
        self._max_age = timedelta(days=context.settings.telemetry_max_age_days)
        self._profile = cache(context.profiles.get)
        self.samples: dict[str, list[Sample]] = defaultdict(list)
        self.messages: list[tuple[str, list[Arrival], list[Refusal]]] = []
        """For the ledgers."""
        self.owed_receipts: dict[str, None] = {}
        self.with_new_needs: dict[str, None] = {}
        self.refused: list[DeadLetter] = []

    def read_telemetry(self, message: Message) -> None:
        if (site := self._admit(message, "sample")) is None:
            return
        arrivals, refused = [], []
        try:
            entries = self._split(site, message, MAX_LIST_SAMPLES, are_requests=False)
            for number, entry in enumerate(entries, 1):
                arrival, fault = self._read_sample(site, entry)
                arrivals.append(arrival)
                if fault:
                    refused.append((arrival.seq, self._refuse_entry(site, fault, "sample", entries, number)))
        except Exception as error:
            refused.append((None, self._refuse_unreadable(message, error)))
        # A replay can be from an earlier count.
        if not message.is_replay:
            self.messages.append((site.ean, arrivals, list(starmap(_as_refusal, refused)) if refused else []))
            if refused or is_list(message.payload):
                self.owed_receipts[site.ean] = None

    def apply_requests(self, db: Connection, message: Message) -> None:
        if (site := self._admit(message, "request")) is None:
            return
        try:
            # Room to cancel every need and to state as many anew.
            entries = self._split(site, message, 2 * MAX_DEVICES, are_requests=True)
            for number, entry in enumerate(entries, 1):
                try:
                    if apply_request(db, site.ean, parse_request(entry), self._now, message.is_replay):
                        self.with_new_needs[site.ean] = None
                except InputError as error:
                    self._refuse_entry(site, Fault("bad_request", str(error)), "request", entries, number)
        except DBAPIError:
            raise
        except Exception as error:
            self._refuse_unreadable(message, error)

    def _admit(self, message: Message, noun: str) -> Site | None:
        """The sender, if its message is to be read. A flood is dropped unread, and no receipt covers it."""
        ean = topics.ean_of(message.topic)
        site = self._sites.get(ean)
        # Strangers share one allowance, so that their number cannot fill the memory.
        payer = ean if site else ""
        if not self._allowances.spend(payer, len(message.payload)):
            if self._allowances.is_time_to_tell(payer):
                self.refused.append(DeadLetter(self._now, ean, "too_fast", OVER_THE_RATE, ""))
                if site:
                    self.messages.append((ean, [], [Refusal(None, "too_fast", OVER_THE_RATE)]))
                    self.owed_receipts[ean] = None
            return None
        # An empty message only clears what the broker retains.
        if not message.payload and (site is None or noun == "request"):
            return None
        if site is None:
            self._refuse_whole(message, "unknown_site", "no site with this EAN is enrolled")
        return site

    def _split(self, site: Site, message: Message, limit: int, are_requests: bool) -> list[object]:
        entries = split_payload(message.payload, limit)
        self._allowances.charge_entries(site.ean, len(entries), are_requests)
        return entries

    def _read_sample(self, site: Site, entry: object) -> tuple[Arrival, Fault | None]:
        # Until it is known to be ours to judge, it has no number, and so no receipt covers it.
        seq = run = oldest_seq = None
        try:
            profile = self._profile(site.payload_profile) if site.payload_profile else None
        except InputError:
            reason = f"the supplier's profile {site.payload_profile} cannot be read"
            return Arrival(None, None, None, None), Fault("bad_profile", reason)
        try:
            seq, run, oldest_seq = read_numbering(profile.numbering(entry) if profile else entry)
            sample = parse_sample(
                profile.translate(entry, self._now, site.battery_sign) if profile else entry
            )
        except InputError as error:
            return Arrival(seq, run, oldest_seq, None), Fault("bad_sample", str(error))
        if profile is None and site.battery_sign == "discharge" and sample.battery_kw:
            sample = sample._replace(battery_kw=-sample.battery_kw)
        if fault := find_fault(sample, site, self._now, self._max_age):
            return Arrival(seq, run, oldest_seq, None), fault
        self.samples[site.ean].append(sample)
        return Arrival(seq, run, oldest_seq, sample.at.timestamp()), None

    def _refuse_entry(
        self, site: Site, fault: Fault, noun: str, entries: Sequence[object], number: int
    ) -> DeadLetter:
        reason = f"{noun} {number}: {fault.reason}" if len(entries) > 1 else fault.reason
        self.refused.append(
            DeadLetter(self._now, site.ean, fault.kind, reason, json.dumps(entries[number - 1]))
        )
        return self.refused[-1]

    def _refuse_unreadable(self, message: Message, error: Exception) -> DeadLetter:
        """Whatever the error: raising would have the broker send the same message for ever."""
        if isinstance(error, InputError):
            return self._refuse_whole(message, "bad_message", str(error))
        log.exception("message_unreadable", ean=topics.ean_of(message.topic))
        return self._refuse_whole(message, "bad_message", f"could not be read: {type(error).__name__}")

    def _refuse_whole(self, message: Message, kind: str, reason: str) -> DeadLetter:
        head = message.payload[: dead_letters.MAX_PAYLOAD_CHARS].decode(errors="backslashreplace")
        self.refused.append(DeadLetter(self._now, topics.ean_of(message.topic), kind, reason, head))
        return self.refused[-1]


def _as_refusal(seq: int | None, letter: DeadLetter) -> Refusal:
    return Refusal(seq, letter.kind, letter.reason[: dead_letters.MAX_REASON_CHARS])
