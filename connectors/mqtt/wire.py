"""The few MQTT 3.1.1 packets that the service needs.

paho spends 60 to 150 µs on a message, and each of its system calls lets another thread take the interpreter.
With these, thousands of messages are read, acknowledged or sent in one call.
"""

import struct
from collections.abc import Iterable, Sequence

from connectors.mqtt.message import Message

CONNACK, PUBLISH, PUBACK, SUBACK, UNSUBACK = 2, 3, 4, 9, 11
PING, DISCONNECT = b"\xc0\x00", b"\xe0\x00"
_REFUSALS = {
    1: "unacceptable protocol version",
    2: "client id rejected",
    3: "server unavailable",
    4: "bad user name or password",
    5: "not authorised",
}
_U16 = struct.Struct("!H")


def connect(
    client_id: str,
    username: str | None,
    password: str | None,
    keepalive_s: int,
    will: tuple[str, bytes] | None = None,
) -> bytes:
    """With a retained will and a clean session, or with neither."""
    login = [] if username is None else [username] if password is None else [username, password]
    flags = (0, 0x80, 0xC0)[len(login)] | (0x2E if will else 0)
    texts = [client_id, *((will[0], will[1].decode()) if will else ()), *login]
    return _packet(
        0x10, _text("MQTT") + bytes([4, flags]) + _U16.pack(keepalive_s) + b"".join(map(_text, texts))
    )


def publish(packet_id: int, topic: str, payload: bytes, retain: bool) -> bytes:
    """At QoS 1."""
    return _packet(0x32 | retain, _text(topic) + _U16.pack(packet_id) + payload)


def subscribe(topic_filters: Sequence[str]) -> bytes:
    """At QoS 1."""
    return _packet(0x82, _U16.pack(1) + b"".join(_text(one) + b"\x01" for one in topic_filters))


def unsubscribe(topic_filters: Sequence[str]) -> bytes:
    return _packet(0xA2, _U16.pack(1) + b"".join(map(_text, topic_filters)))


def acknowledge(messages: Iterable[Message]) -> bytes:
    return b"".join([b"\x40\x02" + message.packet_id for message in messages if message.packet_id])


def take_packets(buffer: bytearray) -> list[tuple[int, bytes]]:
    """The first byte and the body of each whole packet, which it removes from `buffer`."""
    packets, start, end = [], 0, len(buffer)
    while start + 1 < end:
        place, length, shift = start + 1, 0, 0
        while place < end and buffer[place] & 0x80:
            length, place, shift = length | (buffer[place] & 0x7F) << shift, place + 1, shift + 7
            if shift > 21:
                raise ConnectionError("the other end does not speak MQTT")
        if place == end or (stop := place + 1 + (length | buffer[place] << shift)) > end:
            break
        packets.append((buffer[start], bytes(buffer[place + 1 : stop])))
        start = stop
    del buffer[:start]
    return packets


def read_message(first_byte: int, body: bytes) -> Message:
    topic_end = 2 + int.from_bytes(body[:2])
    payload_start = topic_end + (2 if first_byte & 6 else 0)
    if payload_start > len(body) or first_byte & 4:
        raise ConnectionError("the broker sent a message that is cut short, or at QoS 2")
    topic = body[2:topic_end].decode(errors="replace")
    return Message(topic, body[payload_start:], bool(first_byte & 1), body[topic_end:payload_start])


def check_reply(kind: int, body: bytes) -> None:
    if kind == CONNACK and body[1:] != b"\0":
        raise ConnectionError(
            f"the broker refused the connection: {_REFUSALS.get(int.from_bytes(body[1:2]), 'no cause')}"
        )
    # At QoS 0 the broker would queue nothing for us.
    if kind == SUBACK and set(body[2:]) != {1}:
        raise ConnectionError("the broker refused the subscription at QoS 1")


def _text(value: str) -> bytes:
    return _U16.pack(len(data := value.encode())) + data


def _packet(first_byte: int, body: bytes) -> bytes:
    head, length = bytearray([first_byte]), len(body)
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes(head) + bytes([length]) + body
