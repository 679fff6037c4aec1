"""The subscriber alone, on real brokers."""

import socket
import ssl
import subprocess
import threading
import time
from contextlib import closing, contextmanager

import pytest

from connectors.mqtt import session, subscriber
from connectors.mqtt.broker import BrokerAddress
from connectors.mqtt.session import Session, open_session
from connectors.mqtt.subscriber import Subscriber
from tests.support.window import window_proxy


class Sink:
    def __init__(self):
        self.batches, self.tries, self.interruptions = [], 0, 0
        self.before_commit = lambda: None

    @property
    def payloads(self):
        return [message.payload.decode() for batch in self.batches for message in batch]

    def store(self, messages):
        if messages:
            self.tries += 1
            self.before_commit()
            self.batches.append(list(messages))

    def interrupt(self):
        self.interruptions += 1


def wait_until(is_true):
    for _ in range(3000):
        if is_true():
            return
        time.sleep(0.01)
    raise AssertionError("gave up waiting")


@contextmanager
def reading(port, sink):
    reader = Subscriber(BrokerAddress("127.0.0.1", port), "ours", ["t"], sink)
    (thread := threading.Thread(target=reader.run)).start()
    try:
        yield reader
    finally:
        reader.stop()
        thread.join()


def subscribe_and_leave(broker):
    """With MQTT 3.1.1, as the release did."""
    subprocess.run(broker.client("mosquitto_sub", "-c", "-i", "ours", "-t", "t", "-E"), check=True)


def publish(broker, count, *options):
    """Returns the payloads."""
    payloads = [str(number) for number in range(count)]
    command = broker.client("mosquitto_pub", "-t", "t", "-l", *options)
    subprocess.run(command, input="\n".join(payloads), text=True, check=True)
    return payloads


@pytest.fixture(params=["mosquitto", "aedes"])
def broker(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize(("name", "version"), [("mosquitto", 5), ("aedes", 4)])
def test_it_speaks_mqtt_5_where_the_broker_does(request, name, version):
    address = BrokerAddress("127.0.0.1", request.getfixturevalue(name).port)
    with closing(open_session(address, "ours")) as opened:
        assert opened._client.protocol == version


def test_a_session_of_the_release_keeps_its_queue_and_goes_on_queueing(broker):
    subscribe_and_leave(broker)
    for _ in range(2):
        sent = publish(broker, 50)
        with reading(broker.port, sink := Sink()):
            wait_until(lambda sink=sink: len(sink.payloads) >= 50)
        assert sink.payloads == sent


@pytest.mark.parametrize(("qos", "count"), [("1", 5), ("2", 1)])
def test_what_was_not_stored_comes_again_and_what_was_stored_does_not(broker, qos, count):
    """aedes hands on a queued message at the QoS of its sender.

    Of several at QoS 2 that are acknowledged together it sends the last once more, by a fault of its own.
    """
    subscribe_and_leave(broker)
    sent, failing = publish(broker, count, "-q", qos), Sink()
    failing.before_commit = lambda: 1 / 0
    with reading(broker.port, failing):
        wait_until(lambda: failing.tries)
    with reading(broker.port, sink := Sink()):
        wait_until(lambda: len(sink.payloads) >= count)
        assert (sorted(sink.payloads), sink.interruptions) == (sent, 0)
        # QoS 2 takes another exchange, which is over when a later message has come through.
        publish(broker, 1)
        wait_until(lambda: len(sink.payloads) == count + 1)
    with reading(broker.port, sink := Sink()) as reader:
        wait_until(lambda: reader.is_subscribed)
        publish(broker, 1)
        wait_until(lambda: sink.payloads)
    assert sink.payloads == ["0"]


def test_a_queue_of_qos_2_messages_is_stored_and_intake_goes_on(aedes):
    subscribe_and_leave(aedes)
    sent = publish(aedes, 50, "-q", "2")
    with reading(aedes.port, sink := Sink()):
        wait_until(lambda: len(sink.payloads) >= 50)
        publish(aedes, 1)
        wait_until(lambda: len(sink.payloads) >= 51)
        assert (sink.payloads, sink.interruptions) == ([*sent, "0"], 0)


def test_a_broker_that_would_queue_nothing_is_refused(mosquitto):
    mosquitto.kill()
    mosquitto.start("max_qos 0")
    with closing(open_session(BrokerAddress("127.0.0.1", mosquitto.port), "ours")) as opened:
        opened.subscribe(["t"])
        with pytest.raises(ConnectionError, match="refused the subscription at QoS 1"):
            opened.receive(30)


def test_a_property_that_paho_cannot_read_does_not_stop_intake(mosquitto):
    with reading(mosquitto.port, sink := Sink()) as reader:
        wait_until(lambda: reader.is_subscribed)
        sent = publish(
            mosquitto, 2, "-V", "5", "-D", "publish", "user-property", "name", "\ufeff" + "x" * 200
        )
        wait_until(lambda: len(sink.payloads) == 2)
        assert (sink.payloads, sink.interruptions) == (sent, 0)


def test_a_slow_store_keeps_its_connection(aedes, monkeypatch):
    """aedes drops a client that is silent for 1.5 times its keep-alive."""
    monkeypatch.setattr(session, "KEEPALIVE_S", 1)
    sink = Sink()
    sink.before_commit = lambda: time.sleep(0 if sink.batches else 3)
    with reading(aedes.port, sink) as reader:
        wait_until(lambda: reader.is_subscribed)
        for count in (1, 2):
            publish(aedes, 1)
            wait_until(lambda count=count: len(sink.payloads) >= count)
        assert (sink.payloads, sink.interruptions) == (["0", "0"], 0)


def test_a_backlog_is_read_in_batches_of_bounded_size(mosquitto, monkeypatch):
    monkeypatch.setattr(subscriber, "MAX_BATCH_BYTES", 100_000)
    subscribe_and_leave(mosquitto)
    command = mosquitto.client("mosquitto_pub", "-t", "t", "-m", "x" * 50_000, "--repeat", "40")
    subprocess.run(command, check=True)
    with reading(mosquitto.port, sink := Sink()):
        wait_until(lambda: len(sink.payloads) == 40)
    assert max(map(len, sink.batches)) <= 3


def test_a_full_window_is_stored_without_waiting_for_more(mosquitto, monkeypatch):
    subscribe_and_leave(mosquitto)
    sent, sink = publish(mosquitto, 1000), Sink()
    wasted_waits, real = [], Session.receive

    def receive(self, wait_s):
        if wait_s and len(self.inbox) == 20:
            wasted_waits.append(wait_s)
        return real(self, wait_s)

    monkeypatch.setattr(Session, "receive", receive)
    with window_proxy(mosquitto.port, 20) as port, reading(port, sink):
        wait_until(lambda: len(sink.payloads) >= 1000)
    assert (sink.payloads, max(map(len, sink.batches))) == (sent, 20)
    assert len(wasted_waits) < 10


def test_a_refused_login_is_named(mosquitto):
    mosquitto.kill()
    mosquitto.start("allow_anonymous false")
    with pytest.raises(ConnectionError, match="refused the connection: not authorized"):
        open_session(BrokerAddress("127.0.0.1", mosquitto.port), "ours")


@pytest.mark.parametrize("has_tls", [False, True])
def test_a_stop_does_not_wait_for_a_broker_that_says_nothing(monkeypatch, has_tls):
    monkeypatch.setattr(session, "CONNECT_TIMEOUT_S", 600)
    monkeypatch.setattr(session, "KEEPALIVE_S", 600)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = BrokerAddress(*server.getsockname(), tls=ssl.create_default_context() if has_tls else None)
        reader = Subscriber(address, "ours", ["t"], Sink())
        (thread := threading.Thread(target=reader.run, daemon=True)).start()
        with server.accept()[0]:
            reader.stop()
            thread.join(20)
            assert not thread.is_alive()


@pytest.mark.parametrize("answer", [b"HTTP/1.1 400 Bad Request\r\n" * 9, b"\x20\x03\x00\x07\x00"])
def test_an_answer_that_is_not_mqtt_is_a_failed_connection(answer):
    def serve():
        for _ in range(2):
            with server.accept()[0] as peer:
                peer.recv(1000)
                peer.sendall(answer)

    with socket.create_server(("127.0.0.1", 0)) as server:
        (thread := threading.Thread(target=serve, daemon=True)).start()
        with pytest.raises(ConnectionError):
            open_session(BrokerAddress(*server.getsockname()), "ours")
        thread.join(20)
