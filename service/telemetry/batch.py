"""Read one batch of controllers' messages."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from functools import cache, partial
from operator import itemgetter
from typing import NamedTuple

import structlog
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from connectors.database import dead_letters
from connectors.database.dead_letters import DeadLetter
from connectors.files.devices import MAX_DEVICES
from connectors.mqtt import topics
from connectors.mqtt.message import Message
from connectors.mqtt.requests import parse_request
from connectors.mqtt.telemetry import MAX_LIST_SAMPLES, is_list, parse_sample, read_numbering, split_payload
from domain.days import QUARTER_S, delivery_day, rfc3339
from domain.errors import InputError
from domain.receipts import Answer, Ledger, Refusal
from domain.sites import Site
from domain.telemetry import (
    WRONG_BATTERY_SIGN,
    Fault,
    Sample,
    balanced_battery_sign,
    without_impossible_powers,
)
from service.runtime.context import Context
from service.telemetry.rate_limit import OVER_THE_RATE, RateLimiter
from service.telemetry.requests import apply_request
from service.telemetry.sample_judging import EARLIER_CUSTOMER, Entry, judge_message

log = structlog.get_logger()

_MAX_ID_CHARS = 40


class _Telemetry(NamedTuple):
    number: int
    site: Site
    message: Message
    raw_entries: list[object]
    entries: list[Entry]


class Batch:
    """`read_telemetry` needs no database, so it runs before the transaction. The other steps run inside."""

    def __init__(
        self, context: Context, sites: Mapping[str, Site], rate_limiter: RateLimiter, now: datetime
    ) -> None:
        self._rate_limiter = rate_limiter
        self._sites = sites
        self._now = now
        self._max_age = timedelta(days=context.settings.telemetry_max_age_days)
        self._profile = cache(context.profiles.get)
        self._first_own_quarter = partial(context.sites.first_own_quarter, day=delivery_day(now))
        self._telemetry: list[_Telemetry] = []
        self._unread: list[tuple[str, Fault]] = []
        self.senders: set[str] = set()
        """The enrolled sites whose ledgers the batch needs."""
        self.samples: dict[str, list[Sample]] = defaultdict(list)
        self.delays_s: dict[str, tuple[float, float]] = {}
        """How late each site's last message came, before this batch and in it."""
        self.faults: dict[tuple[str, str], Fault] = {}
        """By site and kind."""
        self.owed_receipts: dict[str, None] = {}
        self.with_new_needs: dict[str, None] = {}
        self._letters: list[tuple[int, DeadLetter]] = []
        self._message_number = 0

    @property
    def refused(self) -> list[DeadLetter]:
        """In the order in which their messages were read."""
        return [letter for _, letter in sorted(self._letters, key=itemgetter(0))]

    def read_telemetry(self, message: Message) -> None:
        if (site := self._admit(message, is_request=False)) is None:
            return
        # A retained sample may be the former customer's, and its faults are not the new one's.
        if message.is_replay and self._first_own_quarter(site.ean):
            return
        try:
            raw_entries = split_payload(message.payload, MAX_LIST_SAMPLES)
            self._rate_limiter.charge_samples(site.ean, len(raw_entries))
            entries = [self._read_sample(site, entry) for entry in raw_entries]
            self._telemetry.append(_Telemetry(self._message_number, site, message, raw_entries, entries))
        except Exception as error:
            fault = self._refuse_unreadable(message, error)
            if not message.is_replay:
                self._unread.append((site.ean, fault))

    def judge_telemetry(self, ledgers: Mapping[str, Ledger], is_queue_short: bool) -> None:
        last_number = self._message_number
        for one in self._telemetry:
            try:
                self._judge(one, ledgers[one.site.ean], is_queue_short)
            except Exception as error:
                self._unread.append((one.site.ean, self._refuse_unreadable(one.message, error)))
        self._message_number = last_number
        for ean, fault in self._unread:
            ledgers[ean].add([], [Refusal(None, fault.kind, fault.reason)], self._now.timestamp())
            self._doubt(ean, fault)
            self.owed_receipts[ean] = None

    def _judge(self, telemetry: _Telemetry, ledger: Ledger, is_queue_short: bool) -> None:
        self._message_number, site, message, raw_entries, entries = telemetry
        ean, came_as_list = site.ean, is_list(message.payload)
        judged = judge_message(
            entries,
            ledger,
            self._now,
            self._max_age,
            is_list=came_as_list,
            is_prompt=is_queue_short and not message.is_replay,
            uses_profile=site.payload_profile is not None,
            supplied_since_s=self._first_own_quarter(ean) * QUARTER_S,
        )
        if judged.clock_fault:
            self._doubt(ean, judged.clock_fault)
        if judged.samples:
            self.samples[ean] += judged.samples
        refusals = []
        for position, fault in judged.refusals:
            fault = self._refuse_entry(site, fault, "sample", raw_entries, position)
            self._doubt(ean, fault)
            refusals.append(Refusal(entries[position].seq, fault.kind, fault.reason))
        # A replay can be from an earlier count.
        if message.is_replay:
            return
        earlier_lag_s = ledger.lag_s
        ledger.add(judged.arrivals, refusals, self._now.timestamp())
        if judged.samples and ledger.lag_s is not None and earlier_lag_s is not None:
            before_s = (
                self.delays_s[ean][0] if ean in self.delays_s else earlier_lag_s + ledger.clock.offset_s
            )
            self.delays_s[ean] = before_s, ledger.lag_s + ledger.clock.offset_s
        if refusals or came_as_list:
            self.owed_receipts[ean] = None

    def apply_requests(self, db: Connection, message: Message, ledgers: Mapping[str, Ledger]) -> None:
        ean = topics.ean_of(message.topic)
        if (site := self._admit(message, is_request=True, ledgers=ledgers)) is None:
            return
        try:
            # Room to cancel every need and to state as many anew.
            entries = split_payload(message.payload, 2 * MAX_DEVICES)
            self._rate_limiter.charge_requests(ean, len(entries))
            for position, entry in enumerate(entries):
                fault, is_change = None, False
                try:
                    is_change = apply_request(db, ean, parse_request(entry), self._now, message.is_replay)
                except InputError as error:
                    fault = Fault("bad_request", str(error))
                    fault = self._refuse_entry(site, fault, "request", entries, position)
                if is_change:
                    self.with_new_needs[ean] = None
                if is_change or not message.is_replay:
                    self._answer(ean, ledgers, entry.get("id") if isinstance(entry, dict) else None, fault)
        except DBAPIError:
            raise
        except Exception as error:
            self._answer(ean, ledgers, None, self._refuse_unreadable(message, error))

    def _answer(self, ean: str, ledgers: Mapping[str, Ledger], device: object, refusal: Fault | None) -> None:
        name = dead_letters.printable(device, _MAX_ID_CHARS) if isinstance(device, str) else None
        ledgers[ean].answer(
            Answer(name, refusal is None, refusal.reason if refusal else None, rfc3339(self._now))
        )
        self.owed_receipts[ean] = None

    def _admit(
        self, message: Message, is_request: bool, ledgers: Mapping[str, Ledger] | None = None
    ) -> Site | None:
        """The sender, if its message is to be read. A flood is dropped unread, and no receipt covers it."""
        ean = topics.ean_of(message.topic)
        self._message_number += 1
        if site := self._sites.get(ean):
            self.senders.add(ean)
        # Unknown senders share one rate limit, so that their number cannot fill the memory.
        payer = ean if site else ""
        if not self._rate_limiter.spend(payer, len(message.payload), is_request):
            fault = Fault("too_fast", OVER_THE_RATE)
            if self._rate_limiter.is_time_to_tell(payer, is_request):
                self._refuse(ean, fault.kind, fault.reason, "")
                if site and ledgers is not None:
                    self._answer(ean, ledgers, None, fault)
                elif site:
                    self._unread.append((ean, fault))
            return None
        # An empty message only clears what the broker retains, as we do when a site changes hands.
        if not message.payload and (site is None or is_request or self._first_own_quarter(ean)):
            return None
        if site is None:
            self._refuse_whole(message, "unknown_site", "no site with this EAN is enrolled")
        return site

    def _read_sample(self, site: Site, entry: object) -> Entry:
        # Until it is known to be ours to judge, it has no number, and so no receipt covers it.
        seq = run = oldest_seq = None
        try:
            profile = self._profile(site.payload_profile) if site.payload_profile else None
        except InputError:
            reason = f"the supplier's profile {site.payload_profile} cannot be read"
            return Entry(None, None, None, None, Fault("bad_profile", reason))
        try:
            seq, run, oldest_seq = read_numbering(profile.numbering(entry) if profile else entry)
            sample, faults = parse_sample(
                profile.translate(entry, self._now, site.battery_sign) if profile else entry
            )
        except InputError as error:
            return Entry(seq, run, oldest_seq, None, Fault("bad_sample", str(error)))
        if profile is None and site.battery_sign == "discharge" and sample.battery_kw:
            sample = sample._replace(battery_kw=-sample.battery_kw)
        sample, impossible = without_impossible_powers(sample, site)
        if impossible and not sample.has_energy:
            return Entry(seq, run, oldest_seq, None, impossible[0])
        for fault in faults + impossible:
            self._doubt(site.ean, Fault(fault.kind, f"{fault.reason} (the rest of the sample was kept)"))
        if balanced_battery_sign(sample) == -1:
            self._doubt(site.ean, Fault("battery_sign", f"at {sample.at.isoformat()} {WRONG_BATTERY_SIGN}"))
        return Entry(seq, run, oldest_seq, sample, None)

    def _doubt(self, ean: str, fault: Fault) -> None:
        if (ean, fault.kind) not in self.faults:
            reason = dead_letters.printable(fault.reason, dead_letters.MAX_REASON_CHARS)
            self.faults[ean, fault.kind] = Fault(fault.kind, reason)

    def _refuse_entry(
        self, site: Site, fault: Fault, noun: str, entries: Sequence[object], position: int
    ) -> Fault:
        reason = f"{noun} {position + 1}: {fault.reason}" if len(entries) > 1 else fault.reason
        payload = "" if fault == EARLIER_CUSTOMER else json.dumps(entries[position])
        return self._refuse(site.ean, fault.kind, reason, payload)

    def _refuse_unreadable(self, message: Message, error: Exception) -> Fault:
        """Whatever the error: raising would have the broker send the same message for ever."""
        if isinstance(error, InputError):
            return self._refuse_whole(message, "bad_message", str(error))
        log.exception("message_unreadable", ean=topics.ean_of(message.topic))
        return self._refuse_whole(message, "bad_message", f"could not be read: {type(error).__name__}")

    def _refuse_whole(self, message: Message, kind: str, reason: str) -> Fault:
        head = message.payload[: dead_letters.MAX_PAYLOAD_CHARS].decode(errors="backslashreplace")
        return self._refuse(topics.ean_of(message.topic), kind, reason, head)

    def _refuse(self, ean: str, kind: str, reason: str, payload: str) -> Fault:
        self._letters.append((self._message_number, DeadLetter(self._now, ean, kind, reason, payload)))
        return Fault(kind, reason[: dead_letters.MAX_REASON_CHARS])
