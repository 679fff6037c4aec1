import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.mqtt import wire


@given(st.lists(st.sampled_from([0, 1, 120, 121, 16_376, 16_377, 70_000]), max_size=4), st.integers(1, 5000))
def test_messages_come_whole_however_the_stream_is_cut(sizes, cut):
    stream = b"".join(wire.publish(0x102, "a/b", b"x" * size, True) for size in sizes)
    buffer, messages = bytearray(), []
    for start in range(0, len(stream), cut):
        buffer += stream[start : start + cut]
        messages += [wire.read_message(*packet) for packet in wire.take_packets(buffer)]
    assert messages == [wire.Message("a/b", b"x" * size, True, b"\x01\x02") for size in sizes]
    assert (buffer, wire.acknowledge(messages)) == (b"", b"\x40\x02\x01\x02" * len(sizes))


@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (b"\x20\x02\x00\x05", "not authorised"),
        (b"\x90\x03\x00\x01\x80", "refused the subscription"),
        (b"\x90\x03\x00\x01\x00", "at QoS 1"),
        (b"\x32\xff\xff\xff\xff\x01", "does not speak MQTT"),
        (b"\x32\x02\x00\x09", "cut short"),
    ],
)
def test_a_refusal_or_nonsense_ends_the_connection_with_its_cause(stream, cause):
    def read():
        ((first_byte, body),) = wire.take_packets(bytearray(stream))
        return (
            wire.read_message(first_byte, body)
            if first_byte >> 4 == wire.PUBLISH
            else wire.check_reply(first_byte >> 4, body)
        )

    with pytest.raises(ConnectionError, match=cause):
        read()
