"""Read one batch of controllers' messages."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime, timedelta
from functools import cache, partial

import structlog
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from connectors.controllers.profile import Profile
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

_Take = Callable[[Site, object], Fault | None]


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

    def site(self, ean: str) -> Site | None:
        return self._sites.get(ean)

    def read_telemetry(self, message: Message) -> None:
        if not self._is_allowed(message):
            return
        arrivals: list[Arrival] = []
        refusals = []
        ean = topics.ean_of(message.topic)
        for letter, is_whole in self._each_entry(
            message, "sample", MAX_LIST_SAMPLES, partial(self._read_sample, arrivals)
        ):
            self.refused.append(letter)
            seq = None if is_whole else arrivals[-1].seq
            refusals.append(Refusal(seq, letter.kind, letter.reason[: dead_letters.MAX_REASON_CHARS]))
        # A replay can be from an earlier count.
        if self.site(ean) and not message.is_replay:
            self.messages.append((ean, arrivals, refusals))
            if refusals or is_list(message.payload):
                self.owed_receipts[ean] = None

    def apply_requests(self, db: Connection, message: Message) -> None:
        if not self._is_allowed(message):
            return
        # Room to cancel every need and to state as many anew.
        letters = self._each_entry(message, "request", 2 * MAX_DEVICES, partial(self._apply, db, message))
        self.refused += [letter for letter, _ in letters]

    def _is_allowed(self, message: Message) -> bool:
        """A flood is dropped unread, and no receipt covers it."""
        ean = topics.ean_of(message.topic)
        if self._allowances.spend(self._payer(ean), len(message.payload)):
            return True
        if self._allowances.is_time_to_tell(self._payer(ean)):
            self.refused.append(DeadLetter(self._now, ean, "too_fast", OVER_THE_RATE, ""))
            if self.site(ean):
                self.messages.append((ean, [], [Refusal(None, "too_fast", OVER_THE_RATE)]))
                self.owed_receipts[ean] = None
        return False

    def _payer(self, ean: str) -> str:
        # Strangers share one allowance, so that their number cannot fill the memory.
        return ean if ean in self._sites else ""

    def _read_sample(self, arrivals: list[Arrival], site: Site, entry: object) -> Fault | None:
        # Until it is known to be ours to judge, it has no number, and so no receipt covers it.
        arrivals.append(Arrival(None, None, None, None))
        profile: Profile | None = None
        if site.payload_profile:
            try:
                profile = self._profile(site.payload_profile)
            except InputError:
                return Fault("bad_profile", f"the supplier's profile {site.payload_profile} cannot be read")
        numbering = read_numbering(profile.numbering(entry) if profile else entry)
        arrivals[-1] = Arrival(*numbering, None)
        sample = parse_sample(profile.translate(entry, self._now, site.battery_sign) if profile else entry)
        if profile is None and site.battery_sign == "discharge" and sample.battery_kw:
            sample = sample._replace(battery_kw=-sample.battery_kw)
        if (fault := find_fault(sample, site, self._now, self._max_age)) is None:
            self.samples[site.ean].append(sample)
            arrivals[-1] = Arrival(*numbering, sample.at.timestamp())
        return fault

    def _apply(self, db: Connection, message: Message, site: Site, entry: object) -> None:
        if apply_request(db, site.ean, parse_request(entry), self._now, message.is_replay):
            self.with_new_needs[site.ean] = None

    def _each_entry(
        self, message: Message, noun: str, limit: int, take: _Take
    ) -> Iterator[tuple[DeadLetter, bool]]:
        """What was refused, and whether that is the whole message."""
        ean = topics.ean_of(message.topic)

        def refuse_whole(kind: str, reason: str) -> tuple[DeadLetter, bool]:
            head = message.payload[: dead_letters.MAX_PAYLOAD_CHARS].decode(errors="backslashreplace")
            return DeadLetter(self._now, ean, kind, reason, head), True

        site = self.site(ean)
        # An empty message only clears what the broker retains.
        if not message.payload and (site is None or noun == "request"):
            return
        if site is None:
            yield refuse_whole("unknown_site", "no site with this EAN is enrolled")
            return
        try:
            entries = split_payload(message.payload, limit)
            self._allowances.charge_entries(ean, len(entries), noun == "request")
            for number, entry in enumerate(entries, 1):
                try:
                    fault = take(site, entry)
                except InputError as error:
                    fault = Fault(f"bad_{noun}", str(error))
                if fault:
                    place = f"{noun} {number}: " if len(entries) > 1 else ""
                    yield (
                        DeadLetter(self._now, ean, fault.kind, place + fault.reason, json.dumps(entry)),
                        False,
                    )
        except InputError as error:
            yield refuse_whole("bad_message", str(error))
        except DBAPIError:
            raise
        except Exception as error:
            # Raising would have the broker send the same message for ever.
            log.exception("message_unreadable", ean=ean)
            yield refuse_whole("bad_message", f"could not be read: {type(error).__name__}")
