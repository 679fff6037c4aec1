"""The publisher against real brokers, with a proxy between that loses or changes packets."""

import asyncio
import subprocess
from contextlib import AsyncExitStack
from itertools import count

import pytest
from structlog.testing import capture_logs

from connectors.mqtt import async_client, send_window
from connectors.mqtt.broker import BrokerAddress
from connectors.mqtt.publisher import OFFLINE, ONLINE, Publisher
from connectors.mqtt.topics import STATUS
from service.runtime.tasks import cancel_all
from tests.support.packet_proxy import PUBACK, PUBLISH, kind, packet_proxy
from tests.support.rig import until
from tests.support.trial import eventually

on_both_brokers = pytest.mark.parametrize("broker", ["mosquitto", "aedes"], indirect=True)
PLANS = {f"t/{number}": b"plan %d" % number for number in range(300)}


@pytest.fixture
def broker(request):
    return request.getfixturevalue(getattr(request, "param", "mosquitto"))


class Bench:
    def __init__(self, broker, proxy, stack, logs):
        self.broker, self.proxy, self._stack, self._logs = broker, proxy, stack, logs
        self.connects = 0

    async def start(self, client_id="one"):
        publisher = Publisher(BrokerAddress("127.0.0.1", self.proxy.port), client_id, self._on_connect)
        self.task = asyncio.create_task(publisher.run())
        self._stack.push_async_callback(cancel_all, [self.task])
        await until(lambda: publisher.is_connected)
        await self.status_is(ONLINE)
        return publisher

    def restart_broker(self, extra):
        self.broker.kill()
        self.broker.start(extra)

    def retained(self, topic_filter, messages):
        command = self.broker.client(
            "mosquitto_sub", "-t", topic_filter, "-v", "-W", "2", "-C", str(messages)
        )
        lines = subprocess.run(command, capture_output=True).stdout.splitlines()
        return {topic.decode(): payload for topic, payload in (line.split(b" ", 1) for line in lines)}

    async def status_is(self, payload):
        await eventually(lambda: self.retained(STATUS, 1) == {STATUS: payload}, payload)

    def logged(self, event):
        return [entry for entry in self._logs if entry["event"] == event]

    def _on_connect(self):
        self.connects += 1


@pytest.fixture
async def bench(broker, monkeypatch):
    monkeypatch.setattr(async_client, "TICK_S", 0.02)
    async with AsyncExitStack() as stack:
        proxy = await stack.enter_async_context(packet_proxy(broker.port))
        yield Bench(broker, proxy, stack, stack.enter_context(capture_logs()))


@pytest.fixture
def quick_resend(monkeypatch):
    monkeypatch.setattr(send_window, "RESEND_AFTER_S", 0.3)


def dropping(packet_kind, nth):
    seen = count(1)
    return lambda packet: b"" if kind(packet) == packet_kind and next(seen) == nth else packet


@pytest.mark.parametrize(("broker", "version"), [("mosquitto", "5"), ("aedes", "3.1.1")], indirect=["broker"])
async def test_it_speaks_the_newest_mqtt_that_the_broker_has(bench, version):
    assert await (await bench.start()).send(PLANS)
    assert bench.retained("t/#", len(PLANS)) == PLANS
    assert [entry["mqtt"] for entry in bench.logged("publisher_connected")] == [version]
    assert not bench.logged("publisher_disconnected")


@on_both_brokers
async def test_the_status_is_offline_only_once_the_last_node_has_stopped(bench):
    await bench.start("one")
    first = bench.task
    await bench.start("two")
    heard = []
    bench.proxy.to_client = lambda packet: heard.append(packet) or packet
    await cancel_all([bench.task])
    await until(lambda: any(OFFLINE in packet for packet in heard), "the second node's will")
    await bench.status_is(ONLINE)
    await cancel_all([first])
    await bench.status_is(OFFLINE)


@on_both_brokers
@pytest.mark.parametrize(("direction", "packet_kind"), [("to_client", PUBACK), ("to_broker", PUBLISH)])
async def test_one_missing_acknowledgement_stops_nothing(bench, quick_resend, direction, packet_kind):
    publisher = await bench.start()
    setattr(bench.proxy, direction, dropping(packet_kind, 7))
    assert await publisher.send(PLANS)
    assert await publisher.send({"t/later": b"x"})
    assert bench.retained("t/#", len(PLANS) + 1) == PLANS | {"t/later": b"x"}
    assert bench.logged("publish_repeated")
    assert bench.connects == 1


async def test_a_second_try_does_not_overwrite_a_newer_message(bench, quick_resend):
    publisher = await bench.start()
    bench.proxy.to_broker = lambda packet: (
        b"" if packet.endswith(b"old") and not bench.logged("publish_repeated") else packet
    )
    assert all(await asyncio.gather(publisher.send({"t/1": b"old"}), publisher.send({"t/1": b"new"})))
    assert bench.retained("t/1", 1) == {"t/1": b"new"}


async def test_a_window_that_is_used_up_by_missing_answers_gets_a_new_connection(
    bench, quick_resend, monkeypatch
):
    bench.restart_broker("max_inflight_messages 1")
    publisher = await bench.start()
    monkeypatch.setattr(send_window, "GIVE_UP_AFTER_S", 1)
    bench.proxy.to_client = dropping(PUBACK, 2)
    assert not await publisher.send(PLANS)
    await until(lambda: bench.connects == 2, "a new connection")
    assert await publisher.send(PLANS)


async def test_no_more_is_in_flight_than_the_broker_allows(bench):
    bench.restart_broker("max_inflight_messages 5")
    publisher = await bench.start()
    in_flight = [0]

    def counting(packet_kind, change):
        def count_packet(packet):
            in_flight.append(in_flight[-1] + change * (kind(packet) == packet_kind))
            return packet

        return count_packet

    await publisher.send({"t/first": b"x"})
    bench.proxy.to_broker, bench.proxy.to_client = counting(PUBLISH, 1), counting(PUBACK, -1)
    assert await publisher.send(PLANS)
    assert max(in_flight) == 5


async def test_a_message_over_the_brokers_size_is_logged_and_holds_up_no_other(bench):
    bench.restart_broker("max_packet_size 1000")
    publisher = await bench.start()
    assert await publisher.send({"t/large": b"x" * 995, "t/fits": b"x" * 980})
    assert bench.retained("t/#", 1) == {"t/fits": b"x" * 980}
    assert [(one["topic"], one["cause"]) for one in bench.logged("publish_refused")] == [
        ("t/large", "Packet too large")
    ]
    assert bench.connects == 1


async def test_a_forbidden_message_is_logged_and_not_remembered_as_sent(bench, tmp_path):
    (acl := tmp_path / "acl").write_text(f"topic {STATUS}\ntopic t/allowed\n")
    bench.restart_broker(f"acl_file {acl}")
    publisher = await bench.start()
    assert not await publisher.retain({"t/forbidden": b"x"})
    assert not await publisher.retain({"t/forbidden": b"x"})
    assert await publisher.retain({"t/forbidden": b"x", "t/allowed": b"x"})
    assert [(one["topic"], one["cause"]) for one in bench.logged("publish_refused")] == [
        ("t/forbidden", "Not authorized")
    ]


@pytest.mark.parametrize(("refusals", "is_sent"), [(2, True), (send_window.MAX_TRIES, False)])
async def test_a_broker_over_its_quota_is_asked_again(bench, quick_resend, refusals, is_sent):
    publisher, answers = await bench.start(), count(1)
    await publisher.send({"t/first": b"x"})
    bench.proxy.to_client = lambda packet: (
        b"\x40\x03" + packet[2:4] + b"\x97"
        if kind(packet) == PUBACK and next(answers) <= refusals
        else packet
    )
    assert await publisher.send({"t/1": b"x"}) == is_sent
    assert {entry["cause"] for entry in bench.logged("publish_repeated")} == {"Quota exceeded"}
    await until(lambda: bench.connects == (1 if is_sent else 2), "everything to be published anew")


async def test_what_has_not_changed_is_sent_again_only_on_a_new_connection(bench):
    publisher, sent = await bench.start(), []
    bench.proxy.to_broker = lambda packet: sent.append(packet) or packet
    assert await publisher.retain({"t/1": b"same"})
    assert await publisher.retain({"t/1": b"same"})
    assert sum(b"same" in packet for packet in sent) == 1
    bench.restart_broker("")
    await until(lambda: bench.connects == 2, "a new connection")
    assert await publisher.retain({"t/1": b"same"})
    assert bench.retained("t/1", 1) == {"t/1": b"same"}
