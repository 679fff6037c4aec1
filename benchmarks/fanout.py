"""From OTE's reply to `prices/tomorrow` at 1,000 subscribers, beside the broker alone with the same
message."""

import resource
import selectors
import time
from contextlib import closing

import numpy as np

from benchmarks import packets
from benchmarks.big_fleet import BigFleet, Sender, connect
from benchmarks.common import report
from connectors.mqtt.topics import PRICES_TOMORROW
from tests.support.builders import at
from tests.support.window import PUBLISH, take_packets

SUBSCRIBERS, HOMES, TRIALS = 1000, 10_000, 3


class Audience:
    def __init__(self, port):
        self._selector = selectors.DefaultSelector()
        for number in range(SUBSCRIBERS):
            connection = connect(port, f"home-{number}")
            connection.sendall(packets.subscribe(PRICES_TOMORROW))
            self._selector.register(connection, selectors.EVENT_READ, bytearray())

    def hear(self):
        """When each had the whole message, and the message."""
        times_s = []
        while len(times_s) < SUBSCRIBERS:
            for key, _ in self._selector.select():
                key.data.extend(key.fileobj.recv(2**16))
                for packet in take_packets(key.data):
                    if packet[0] >> 4 == PUBLISH:
                        packet_id, payload = packets.read_publish(packet, PRICES_TOMORROW)
                        key.fileobj.sendall(packets.acknowledge(packet_id))
                        if payload:
                            times_s.append(time.perf_counter())
        return np.array(times_s), payload


def trial():
    """At 13:00 a round starts too, so the daemon is as busy as it gets."""
    with (
        BigFleet(HOMES, start=at("2026-04-14T13:00:01")) as fleet,
        closing(Sender(fleet.broker.port)) as sender,
    ):
        audience, answer, replied_s = Audience(fleet.broker.port), fleet.market.answer, []

        def answer_late(path, query, body):
            reply = answer(path, query, body)
            if path == "/ote" and "2026-04-15" in reply[1]:
                time.sleep(12)
                replied_s.append(time.perf_counter())
            return reply

        fleet.market.answer = answer_late
        fleet.clock.set(fleet.start)
        daemon = fleet.run_daemon()
        with fleet.telemetry():
            heard_s, payload = audience.hear()
            if not 0 < daemon.metrics()["site_updates_total",] < HOMES:
                raise SystemExit("no round was running")
        daemon.stop()
        began = time.perf_counter()
        sender.send([(PRICES_TOMORROW, payload.decode())])
        return heard_s - replied_s[0], audience.hear()[0] - began


def main():
    resource.setrlimit(resource.RLIMIT_NOFILE, (4096, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    ours_s, brokers_s = (
        np.percentile(part, 99) for part in zip(*(trial() for _ in range(TRIALS)), strict=True)
    )
    figure = f"p99 {ours_s:.2f} s, {ours_s / brokers_s:.1f} × the idle broker alone"
    report(f"OTE's reply to {SUBSCRIBERS:,} subscribers", figure, "1 s", ours_s < 1)


if __name__ == "__main__":
    main()
