"""Where the broker is, and the embedded one for when there is none."""

import random
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

import aiomqtt
import iotcore

from config.settings import Settings
from domain.errors import InputError

KEEPALIVE_S = 30
# Without it a small message waits 40 ms for the acknowledgement of the one before.
NO_DELAY = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
FIRST_RETRY_S, MAX_RETRY_S = 0.5, 15.0
# Past our own limit on a message, so that an oversized one gets a reason and not a dropped connection.
EMBEDDED_MAX_PAYLOAD_BYTES = 8 * 2**20


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def user_of(self, client_id: str) -> str | None:
        """A password with no user logs each connection in under its own id."""
        return client_id if self.username is None and self.password else self.username

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.host}:{self.port}"


@contextmanager
def open_broker(settings: Settings) -> Iterator[BrokerAddress]:
    if settings.mqtt_url is not None:
        yield parse_url(settings.mqtt_url.get_secret_value(), settings)
        return
    # It has no access control, so it never listens beyond loopback.
    address = BrokerAddress("127.0.0.1", settings.embedded_mqtt_port)
    broker = iotcore.Broker(
        listen=address.host, port=address.port, max_payload_size=EMBEDDED_MAX_PAYLOAD_BYTES
    )
    try:
        broker.start()
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"the embedded broker cannot listen on {address}: {error}. Set SPOTPILOT_MQTT_URL to use "
            "a running broker, or SPOTPILOT_EMBEDDED_MQTT_PORT for another port"
        ) from None
    try:
        yield address
    finally:
        broker.stop()


def new_client(address: BrokerAddress, client_id: str) -> aiomqtt.Client:
    return aiomqtt.Client(
        address.host,
        address.port,
        username=address.user_of(client_id),
        password=address.password,
        tls_context=address.tls,
        identifier=client_id,
        keepalive=KEEPALIVE_S,
        socket_options=[NO_DELAY],
    )


def retry_delay_s(failures: int) -> float:
    """Doubling, with jitter so that many clients do not return at once."""
    return min(FIRST_RETRY_S * 2.0 ** min(failures, 10), MAX_RETRY_S) * random.uniform(0.7, 1.0)


def parse_url(url: str, settings: Settings) -> BrokerAddress:
    parts = urlsplit(url)
    is_tls, host = parts.scheme == "mqtts", parts.hostname or ""
    try:
        host.encode("idna")
    except UnicodeError:
        raise InputError(f"SPOTPILOT_MQTT_URL: {host} is not a host name") from None
    try:
        tls = ssl.create_default_context(cafile=settings.mqtt_ca_file) if is_tls else None
    except OSError as error:
        raise InputError(
            f"SPOTPILOT_MQTT_CA_FILE: {settings.mqtt_ca_file} holds no certificate: {error}"
        ) from None
    return BrokerAddress(
        host=host,
        port=parts.port or (8883 if is_tls else 1883),
        username=unquote(parts.username) if parts.username else None,
        password=unquote(parts.password) if parts.password else None,
        tls=tls,
    )
