"""Judge each measurement, and say what to change."""

import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from connectors.mqtt.broker import BrokerAddress
from connectors.mqtt.buffered_client import LoginRefusedError
from connectors.mqtt.check import CHECK_ROOT, RECEIVER_ID, SENDER_ID
from connectors.mqtt.check.trials import Trials
from connectors.mqtt.telemetry import MAX_PAYLOAD_BYTES

# Three times what EMQX retains in a second by default. The size is the mean of a site's four messages.
RETAINED_MESSAGES, RETAINED_BYTES = 3000, 4000
# Four messages for each of 100,000 homes in a quarter-hour.
NEEDED_RETAINED_PER_S = 450
WINDOW_MESSAGES, SHARED_MESSAGES = 500, 20
SESSION_DAYS = 14
# A controller that catches up sends lists of 1,000 samples, which take about this much.
NEEDED_PAYLOAD_BYTES = 2**18

# By check and broker. docs/brokers.md says which of these were run.
SETTINGS = {
    "mqtt5": {
        "VerneMQ": "listener.tcp.allowed_protocol_versions = 3,4,5",
        "RabbitMQ": "version 3.13 or later",
    },
    "queue": {
        "Mosquitto": "max_queued_messages 1000000",
        "EMQX": "mqtt.max_mqueue_len = 1000000",
        "VerneMQ": "max_offline_messages = 1000000, and max_online_messages too",
        "HiveMQ": "<queued-messages><max-queue-size>1000000",
    },
    "session": {
        "HiveMQ": "<session-expiry><max-interval>1209600",
        "RabbitMQ": "mqtt.max_session_expiry_interval_seconds = 1209600",
    },
    "window": {
        "Mosquitto": "max_inflight_messages 2000",
        "EMQX": "mqtt.max_inflight = 2000",
        "VerneMQ": "max_inflight_messages = 2000",
        "RabbitMQ": "mqtt.prefetch = 2000",
    },
    "retained": {
        "Mosquitto": "retain_available true",
        "EMQX": 'retainer.max_publish_rate = "100000/s"',
        "HiveMQ": "<retained-messages><enabled>true",
    },
    "shared": {"EMQX": "mqtt.shared_subscription = true", "HiveMQ": "<shared-subscriptions><enabled>true"},
    "size": {
        "Mosquitto": "max_packet_size 4194304, and no lower message_size_limit",
        "EMQX": "mqtt.max_packet_size = 4MB",
        "VerneMQ": "max_message_size = 4194304",
        "HiveMQ": "<packets><max-packet-size>4194304",
        "RabbitMQ": "mqtt.max_packet_size_authenticated = 4194304",
    },
}
_ACCESS_ADVICE = (
    f"The check connects as {SENDER_ID} and {RECEIVER_ID}, with the service's password, and reads and "
    f"writes {CHECK_ROOT}/#. If an earlier `spotpilot broker-config` set this broker up, its files lack "
    "these rights: run that command again, which keeps all passwords. On another broker, add them."
)

Verdict = Literal["ok", "warning", "failure"]


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: Verdict
    found: str
    advice: str | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    """What to set, by broker."""


async def check_broker(address: BrokerAddress, queue_messages: int) -> AsyncIterator[Finding]:
    trials = Trials(address)
    try:
        has_mqtt5 = await trials.log_in()
        is_allowed = await trials.delivers(100)
    except OSError as error:
        yield Finding("access", "failure", f"cannot connect: {_cause(error)}", _connection_advice(error))
        return
    if not is_allowed:
        yield Finding("access", "failure", "logged in, but a test message did not arrive", _ACCESS_ADVICE)
        return
    yield Finding("access", "ok", "logged in, and a test message arrived")
    yield _mqtt5(has_mqtt5)
    checks: dict[str, Callable[[Trials], Awaitable[list[Finding]]]] = {
        "queue": partial(_queue, queue_messages),
        "window": _window,
        "retained": _retained,
        "shared": _shared,
        "size": _size,
    }
    for name, check in checks.items():
        try:
            findings = await check(trials)
        except OSError as error:
            advice = "The broker's log should say why it ended the connection."
            findings = [_to_change(name, "failure", f"the trial broke off: {_cause(error)}", advice)]
        for finding in findings:
            yield finding


def _mqtt5(has_mqtt5: bool) -> Finding:
    if has_mqtt5:
        return Finding("mqtt5", "ok", "it speaks MQTT 5")
    advice = (
        "That works, but it cannot tell us when it refuses a message, or how long it keeps a session. "
        f"See that it keeps one for {SESSION_DAYS} days."
    )
    return _to_change("mqtt5", "warning", "it speaks only MQTT 3.1.1", advice)


async def _queue(messages: int, trials: Trials) -> list[Finding]:
    kept, session_s = await trials.queue(messages, SESSION_DAYS * 86_400)
    found = f"it kept {kept:,} of {messages:,} messages for an absent client"
    advice = "Telemetry that comes while the daemon restarts would be dropped. Lengthen the queue."
    findings = [
        Finding("queue", "ok", found) if kept == messages else _to_change("queue", "failure", found, advice)
    ]
    if session_s < SESSION_DAYS * 86_400:
        found = f"it keeps an absent client's session for {session_s / 3600:g} hours"
        advice = f"After a longer stop of the daemon the queue is gone. Allow {SESSION_DAYS} days."
        findings.append(_to_change("session", "warning", found, advice))
    return findings


async def _window(trials: Trials) -> list[Finding]:
    if (window := await trials.window(WINDOW_MESSAGES)) == WINDOW_MESSAGES:
        return [Finding("window", "ok", f"it sends {window} or more messages before one is acknowledged")]
    found = f"it sends {window} messages before one is acknowledged"
    advice = "Intake then stores smaller batches, which is slower. For a large fleet, allow 2,000."
    return [_to_change("window", "warning", found, advice)]


async def _retained(trials: Trials) -> list[Finding]:
    result = await trials.retained(RETAINED_MESSAGES, RETAINED_BYTES)
    found = (
        f"it retained {result.kept:,} of {RETAINED_MESSAGES:,} messages, sent at {result.per_s:,.0f} a second"
    )
    if result.kept < RETAINED_MESSAGES:
        advice = (
            "A home that reconnects would get an old plan, or none. Lift the limits on retained messages."
        )
        findings = [_to_change("retained", "failure", found, advice)]
    elif result.per_s < NEEDED_RETAINED_PER_S:
        advice = f"That is enough for {result.per_s * 900 / 4:,.0f} homes. More need a faster broker or line."
        findings = [Finding("retained", "warning", found, advice)]
    else:
        findings = [Finding("retained", "ok", found)]
    if result.left_behind:
        found = f"it would not delete {result.left_behind:,} retained test messages"
        advice = f"An erased site's plan would stay too. Delete {CHECK_ROOT}/# with the broker's own tools."
        findings.append(Finding("clean-up", "failure", found, advice))
    return findings


async def _shared(trials: Trials) -> list[Finding]:
    topics = await trials.shared_deliveries(SHARED_MESSAGES)
    if len(topics) == len(set(topics)) == SHARED_MESSAGES:
        return [Finding("shared", "ok", "a shared subscription delivers each message once")]
    found = f"a shared subscription delivered {len(topics)} messages for {SHARED_MESSAGES} sent"
    advice = "One daemon needs none. Several daemons on PostgreSQL need them to divide the telemetry."
    return [_to_change("shared", "warning", found, advice)]


async def _size(trials: Trials) -> list[Finding]:
    size = MAX_PAYLOAD_BYTES
    while size >= 1024 and not await trials.delivers(size):
        size //= 2
    if size == MAX_PAYLOAD_BYTES:
        return [Finding("size", "ok", f"it passes a message of {size // 1024:,} KiB")]
    found = f"it does not pass a message of {2 * size // 1024:,} KiB"
    if size < NEEDED_PAYLOAD_BYTES:
        advice = "A controller that catches up after an outage would be thrown out. Allow 4 MiB."
        return [_to_change("size", "failure", found, advice)]
    advice = "Plans and ordinary lists of samples fit, but not the longest lists that we accept. Allow 4 MiB."
    return [_to_change("size", "warning", found, advice)]


def _to_change(check: str, verdict: Verdict, found: str, advice: str) -> Finding:
    return Finding(check, verdict, found, advice, SETTINGS[check])


def _cause(error: OSError) -> str:
    return str(error) or "no answer"


def _connection_advice(error: OSError) -> str:
    if isinstance(error, LoginRefusedError):
        return f"Check the password in SPOTPILOT_MQTT_URL. {_ACCESS_ADVICE}"
    if isinstance(error, ssl.SSLCertVerificationError):
        return "Set SPOTPILOT_MQTT_CA_FILE to its authority's certificate, and use a name that its own lists."
    return "Check that it runs, and the host, the port and mqtt:// or mqtts:// in SPOTPILOT_MQTT_URL."
