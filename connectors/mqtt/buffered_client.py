"""paho's client without a socket, for both intake and publishing. The caller moves the bytes.

On a real socket paho makes four system calls for each message. After each one it must wait for Python's
interpreter lock, which takes milliseconds while another thread is planning.

This file and intake_client.py override private methods, so pyproject.toml holds paho to one minor version.
"""

import io
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311, error_string
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from connectors.mqtt.broker import BrokerAddress

READ_BYTES = 2**16
# With MQTT 5 we ask for this many messages in flight. With 3.1.1 the broker's own setting holds.
RECEIVE_MAXIMUM = 2000
FIRST_VERSION = MQTTv5
_BAD_LOGIN = ("Bad user name or password", "Not authorized")


class LoginRefusedError(ConnectionError):
    pass


def version_to_try_after(failed: MQTTProtocolVersion, error: OSError) -> MQTTProtocolVersion:
    """A broker without MQTT 5 may say so, hang up or stay silent. Raises `error` if none is left."""
    if failed != MQTTv5 or isinstance(error, LoginRefusedError):
        raise error
    return MQTTv311


class _Buffers:
    """What paho takes for its socket."""

    def __init__(self) -> None:
        self.received, self.unsent = io.BytesIO(), bytearray()

    def recv(self, size: int) -> bytes:
        if data := self.received.read(size):
            return data
        raise BlockingIOError

    def send(self, data: bytes) -> int:
        self.unsent += data
        return len(data)

    def setblocking(self, _: bool) -> None:
        pass

    def close(self) -> None:
        pass


class BufferedClient(Client):
    """For one connection. `feed` and `keep_alive` raise ConnectionError once it is over."""

    def __init__(
        self, client_id: str, version: MQTTProtocolVersion, keep_session_s: int, manual_ack: bool
    ) -> None:
        """With `keep_session_s` above 0 it resumes the last session, and the broker queues for so long."""
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if version == MQTTv5 else not keep_session_s,
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=manual_ack,
        )
        self.broker_limits: Properties | None = None
        """From the broker's answer to `log_in`. With MQTT 3.1.1 it names none."""
        self._login_id, self._keep_session_s = client_id, keep_session_s
        self._buffers = _Buffers()
        self._failure: ConnectionError | None = None
        self.on_connect, self.on_disconnect = self._note_connack, self._note_disconnect

    def log_in(self, address: BrokerAddress, keepalive_s: int) -> None:
        """Only asks. `is_connected` tells when the broker has let us in."""
        self.username_pw_set(address.user_of(self._login_id), address.password)
        session: dict[str, Any] = {}
        if self.protocol == MQTTv5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = self._keep_session_s
            properties.ReceiveMaximum = RECEIVE_MAXIMUM
            session = {"clean_start": not self._keep_session_s, "properties": properties}
        self.connect(address.host, address.port, keepalive_s, **session)

    def feed(self, data: bytes) -> None:
        """Takes what one read from the socket gave, and calls back for each packet that it completes."""
        if not data:
            raise ConnectionError("the broker closed the connection")
        self._buffers.received = received = io.BytesIO(data)
        while received.tell() < len(data):
            try:
                result = self.loop_read()
            # paho raises errors of many kinds over bytes that are not MQTT. None may end the daemon.
            except Exception as error:
                raise ConnectionError(f"cannot read the broker's answer: {error!r}") from error
            if result or self._failure:
                raise self._failure or ConnectionError(error_string(result))

    def keep_alive(self) -> None:
        """Pings when that is due."""
        if result := self.loop_misc():
            raise self._failure or ConnectionError(error_string(result))

    def take_unsent(self) -> bytearray:
        """What to write to the socket."""
        self.loop_write()
        unsent, self._buffers.unsent = self._buffers.unsent, bytearray()
        return unsent

    def _create_socket(self) -> Any:
        return self._buffers

    def _note_connack(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, limits: Any) -> None:
        self.broker_limits = limits
        if reason.is_failure:
            kind = LoginRefusedError if str(reason) in _BAD_LOGIN else ConnectionError
            self._failure = kind(f"the broker refused the connection: {str(reason).lower()}")

    def _note_disconnect(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, _: Any) -> None:
        self._failure = self._failure or ConnectionError(f"the connection ended: {str(reason).lower()}")
