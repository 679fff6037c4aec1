"""A proxy on loopback that lets a subscriber have only so many unacknowledged messages.

Most brokers do this. Mosquitto 2.0.11 has the setting, but ignores it when it has a backlog.
"""

import multiprocessing
import select
import socket
from collections import deque
from contextlib import contextmanager, suppress

from connectors.mqtt.broker import NO_DELAY

PUBLISH, PUBACK = 3, 4


def take_packets(buffer):
    """The whole MQTT packets at the start of `buffer`, which are removed from it."""
    packets, start = [], 0
    with suppress(IndexError):
        while True:
            place, length = start + 1, buffer[start + 1] & 0x7F
            while buffer[place] & 0x80:
                place += 1
                length |= (buffer[place] & 0x7F) << 7 * (place - start - 1)
            if (end := place + 1 + length) > len(buffer):
                break
            packets.append(bytes(buffer[start:end]))
            start = end
    del buffer[:start]
    return packets


@contextmanager
def window_proxy(broker_port, window):
    """Gives the port to connect to. It serves one client at a time, in a process of its own."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        process = multiprocessing.get_context("spawn").Process(
            target=_serve, args=(listener, broker_port, window)
        )
        process.start()
        try:
            yield listener.getsockname()[1]
        finally:
            process.kill()
            process.join()


def _serve(listener, broker_port, window):
    while True:
        with (
            suppress(OSError),
            listener.accept()[0] as client,
            socket.create_connection(("127.0.0.1", broker_port)) as broker,
        ):
            _relay(client, broker, window)


def _relay(client, broker, room):
    held, buffers = deque(), {client: bytearray(), broker: bytearray()}
    for one in buffers:
        one.setsockopt(*NO_DELAY)
    while True:
        for source in select.select(list(buffers), [], [])[0]:
            if not (data := source.recv(2**14)):
                return
            buffers[source] += data
            packets = take_packets(buffers[source])
            if source is client:
                room += sum(packet[0] >> 4 == PUBACK for packet in packets)
                broker.sendall(data)
            else:
                held.extend(packet for packet in packets if packet[0] >> 4 == PUBLISH)
                client.sendall(b"".join(packet for packet in packets if packet[0] >> 4 != PUBLISH))
            due = [held.popleft() for _ in range(min(room, len(held)))]
            room -= len(due)
            client.sendall(b"".join(due))
