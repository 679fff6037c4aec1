"""paho's client, with the three changes that intake needs.

They override private methods, so pyproject.toml holds paho to one minor version, and
tests/connectors/test_subscriber.py covers each of them.
"""

import io
import socket
from typing import cast

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.properties import VariableByteIntegers

SEND_TIMEOUT_S = 10.0
_READ_BYTES = 2**16
_PINGREQ, _DISCONNECT = b"\xc0\x00", b"\xe0\x00"


class IntakeClient(Client):
    """For one connection, driven by `read_once` and `flush`, with `manual_ack`."""

    # 1. Buffers. paho makes four system calls for each message, and after each one it must wait for
    # Python's interpreter lock, which takes milliseconds while another thread is planning.

    def use_buffers(self) -> None:
        self._received, self._unsent = io.BytesIO(), bytearray()

    def read_once(self) -> MQTTErrorCode:
        """Handles the packets that one read from the socket completes."""
        try:
            data = super()._sock_recv(_READ_BYTES)
        except BlockingIOError:
            return MQTTErrorCode.MQTT_ERR_SUCCESS
        if not data:
            raise ConnectionError("the broker closed the connection")
        self._received, result = io.BytesIO(data), MQTTErrorCode.MQTT_ERR_SUCCESS
        while not result and self._received.tell() < len(data):
            result = self.loop_read()
        return result

    def flush(self) -> None:
        self.loop_write()
        if self._unsent and (stream := cast(socket.socket | None, self.socket())):
            stream.settimeout(SEND_TIMEOUT_S)
            stream.sendall(self._unsent)
            stream.setblocking(False)
        self._unsent.clear()

    def ping(self) -> None:
        """Unlike paho's own ping, it sets no deadline for the answer, which may wait unread."""
        self._unsent += _PINGREQ
        self.flush()

    def say_goodbye(self) -> None:
        """paho's `disconnect` would close the socket before the buffer is sent."""
        self._unsent += _DISCONNECT
        self.flush()

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self._received.read(bufsize):
            return data
        raise BlockingIOError

    def _sock_send(self, buf: bytes | bytearray) -> int:
        self._unsent += buf
        return len(buf)

    # 2. QoS 2, which some brokers deliver although we subscribe at QoS 1. paho sends PUBREC on receipt,
    # and the broker then forgets the message. We hand it over first, and send PUBREC from `ack`.

    def ack(self, mid: int, qos: int) -> MQTTErrorCode:
        return super()._send_pubrec(mid) if qos == 2 else super().ack(mid, qos)

    def _send_pubrec(self, mid: int) -> MQTTErrorCode:
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _handle_pubrel(self) -> MQTTErrorCode:
        return self._send_pubcomp(int.from_bytes(self._in_packet["packet"][:2]))

    def _handle_publish(self) -> MQTTErrorCode:
        result = self._handle_without_properties() if self._protocol == MQTTv5 else super()._handle_publish()
        while self._in_messages:
            self._handle_on_message(self._in_messages.popitem()[1])
        return result

    # 3. MQTT 5 properties, which a controller chooses and we never read. paho drops the connection over
    # some that brokers pass on, and the broker would send the same message again for ever.

    def _handle_without_properties(self) -> MQTTErrorCode:
        """What is left is a 3.1.1 packet, which paho also reads in half the time."""
        packet, has_packet_id = self._in_packet["packet"], self._in_packet["command"] & 0b110
        start = 2 + int.from_bytes(packet[:2]) + (2 if has_packet_id else 0)
        if start >= len(packet):
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        length, length_bytes = VariableByteIntegers.decode(packet[start : start + 4])  # type: ignore[no-untyped-call]
        del packet[start : start + length_bytes + length]
        self._protocol = MQTTv311
        try:
            return super()._handle_publish()
        finally:
            self._protocol = MQTTv5
