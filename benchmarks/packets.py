"""The MQTT 3.1.1 packets of the load generators. A client library would take a core from the service."""


def connect(client_id):
    """With no keep-alive."""
    return _packet(0x10, _text("MQTT") + b"\x04\x00\x00\x00" + _text(client_id))


def publish(packet_id, topic, payload):
    """At QoS 1."""
    return _packet(0x32, _text(topic) + packet_id.to_bytes(2) + payload)


def subscribe(topic_filter):
    """At QoS 1."""
    return _packet(0x82, b"\x00\x01" + _text(topic_filter) + b"\x01")


def read_publish(packet, topic):
    """The packet id and the payload of a message on `topic` at QoS 1."""
    rest = packet.partition(_text(topic))[2]
    return rest[:2], rest[2:]


def acknowledge(packet_id):
    return _packet(0x40, packet_id)


def _text(value):
    return len(data := value.encode()).to_bytes(2) + data


def _packet(first_byte, body):
    head, length = bytearray([first_byte]), len(body)
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes(head) + bytes([length]) + body
