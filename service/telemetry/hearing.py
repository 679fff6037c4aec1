"""Proof that intake hears. A broker can accept a subscription and deliver nothing.

Any live message is proof. When none comes, the node sends probes, which the broker should hand back. Time
without proof is our outage, so the silence never counts against a site. These limits are in real time,
whatever clock the service is on.
"""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import structlog

from connectors.mqtt import topics
from connectors.mqtt.message import Message
from service.runtime.clock import Clock
from service.telemetry.intake import Intake
from service.telemetry.leader_intake import LeaderIntake

log = structlog.get_logger()

PROBE_AFTER_S = 10.0
# Long enough for several probes to be lost, or to wait behind a round's plans.
DEAF_AFTER_S = 75.0
STUCK_AFTER_S = 5.0
# After connecting, the leader waits this long for the shared subscription before it is ready without it.
SHARING_WAIT_S = 3.0
# Tells these probes from those of lag.py, which intake records.
_CHECK = b"check "


class Listener:
    """Passes one session's messages to intake, and lets it record uptime only while the session hears."""

    def __init__(self, clock: Clock, intake: Intake, keeps_uptime: bool = True) -> None:
        self._clock, self._intake, self._keeps_uptime = clock, intake, keeps_uptime
        self._worked_at: datetime | None = None
        self._heard_s = -math.inf
        self.probe_sent_s = 0.0
        """When the newest probe that came here was sent, in Unix time."""

    @property
    def silence_s(self) -> float:
        return time.monotonic() - self._heard_s

    @property
    def hears(self) -> bool:
        return self.silence_s < DEAF_AFTER_S

    @property
    def needs_probe(self) -> bool:
        return self._worked_at is not None and self.silence_s > PROBE_AFTER_S

    def new_probe(self) -> bytes:
        """A follower's holds no time, since the leader would compare it with another machine's clock."""
        return _CHECK

    @property
    def age(self) -> timedelta:
        """Since the session last worked, on the service's clock."""
        worked_at = self._worked_at
        is_stuck = time.monotonic() - (self._intake.storing_since_s or math.inf) > STUCK_AFTER_S
        return timedelta.max if worked_at is None or is_stuck else abs(self._clock.now() - worked_at)

    def store(self, messages: Sequence[Message]) -> None:
        now = self._clock.now()
        if not all(message.is_replay for message in messages):
            self._heard_s = time.monotonic()
        self._intake.keeps_uptime = self._keeps_uptime and self.hears
        self._intake.store([message for message in messages if self._is_for_intake(message)])
        self._worked_at = self._intake.alive_at or now

    def interrupt(self) -> None:
        self._worked_at, self._heard_s = None, -math.inf
        self._intake.interrupt()

    def _is_for_intake(self, message: Message) -> bool:
        if message.topic != topics.PROBE:
            return True
        with suppress(ValueError):
            self.probe_sent_s = float(message.payload.removeprefix(_CHECK))
        return not message.payload.startswith(_CHECK)


class PlainListener(Listener):
    """The leader's session, which gets all the telemetry.

    Some brokers have no shared subscriptions, and Mosquitto forgets them when it restarts. So this session
    stores the telemetry itself, until a probe sent since it connected has come through `shared` and through
    its own queue. What is behind that probe was dealt to the nodes too, and is skipped here.
    """

    def __init__(self, clock: Clock, intake: Intake, shared: Listener | None) -> None:
        super().__init__(clock, intake)
        self._shared = shared
        self._connected_s = math.inf
        self._skip_after_probe_s = math.inf
        self._is_skipping = self._has_warned = False

    @property
    def needs_probe(self) -> bool:
        shared = self._shared
        is_sharing_in_doubt = shared is not None and (
            not self._is_skipping or shared.silence_s > PROBE_AFTER_S
        )
        return super().needs_probe or (self._worked_at is not None and is_sharing_in_doubt)

    def new_probe(self) -> bytes:
        return _CHECK + repr(time.time()).encode()

    @property
    def state(self) -> LeaderIntake:
        if not self.hears:
            return LeaderIntake.HEARS_NOTHING
        return LeaderIntake.SHARES if self._is_skipping else LeaderIntake.STORES_ALL

    @property
    def age(self) -> timedelta:
        is_undecided = self._lacks_sharing and time.time() - self._connected_s < SHARING_WAIT_S
        return timedelta.max if is_undecided or self._intake.alive_at is None else super().age

    @property
    def _lacks_sharing(self) -> bool:
        return self._shared is not None and not self._is_skipping

    def store(self, messages: Sequence[Message]) -> None:
        if self._connected_s == math.inf:
            self._connected_s = time.time()
        if (shared := self._shared) is not None:
            if not shared.hears:
                self._skip_after_probe_s = math.inf
            elif self._skip_after_probe_s == math.inf and shared.probe_sent_s > self._connected_s:
                self._skip_after_probe_s = shared.probe_sent_s
            # Decided between batches, so that a batch that is tried again is not cut short.
            self._is_skipping = self.probe_sent_s >= self._skip_after_probe_s
            self._warn_once(shared)
        super().store(messages)

    def interrupt(self) -> None:
        self._connected_s = self._skip_after_probe_s = math.inf
        self._is_skipping = False
        super().interrupt()

    def _is_for_intake(self, message: Message) -> bool:
        return super()._is_for_intake(message) and (
            not self._is_skipping or message.topic.endswith("/requests")
        )

    def _warn_once(self, shared: Listener) -> None:
        has_waited = time.time() - self._connected_s > DEAF_AFTER_S
        if has_waited and not self._has_warned and self.hears and not shared.hears:
            self._has_warned = True
            log.warning("telemetry_not_shared", cause="the shared subscription delivers nothing")
