"""A controller's end of the protocol: it hears plans, and delivers every sample at least once."""

import asyncio
import json
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import aiomqtt
import structlog

from connectors.controllers.outbox import Outbox, Sample
from connectors.mqtt.broker import BrokerAddress, new_client, retry_delay_s
from connectors.mqtt.documents import encode
from connectors.mqtt.topics import site_topic

log = structlog.get_logger()

LIST_SAMPLES = 1000
# Each list is answered with a receipt, so a resend that does not help must not be repeated at once.
RESEND_PAUSE_S = 60.0


class Link:
    def __init__(self, ean: str, address: BrokerAddress, outbox: Outbox, leaves: Sequence[str] = ()) -> None:
        self.ean = ean
        self.outbox = outbox
        self.documents: dict[str, Any] = dict.fromkeys(("receipt", *leaves))
        self._address = address
        self._client: aiomqtt.Client | None = None
        self._resent_s = -RESEND_PAUSE_S

    @property
    def is_connected(self) -> bool:
        return self._client is not None

    async def record(self, *samples: Sample) -> None:
        """On disk first. What cannot be sent now goes later."""
        numbered = self.outbox.add(samples)
        await self._send(numbered[0] if len(numbered) == 1 else self.outbox.backlog(LIST_SAMPLES))

    async def run(self) -> None:
        failures = 0
        while True:
            try:
                async with new_client(self._address, self.ean) as client:
                    await client.subscribe([(site_topic(self.ean, leaf), 1) for leaf in self.documents])
                    self._client, failures = client, 0
                    log.info("link_connected", broker=str(self._address))
                    await self._resend()
                    async for message in client.messages:
                        await self._hear(message)
            except aiomqtt.MqttError as error:
                log.warning("link_disconnected", broker=str(self._address), cause=str(error))
            finally:
                self._client = None
            failures += 1
            await asyncio.sleep(retry_delay_s(failures))

    async def _hear(self, message: aiomqtt.Message) -> None:
        leaf, earlier = message.topic.value.rpartition("/")[2], self.documents["receipt"]
        try:
            document = json.loads(message.payload)
        except ValueError:
            document = None
        self.documents[leaf] = document
        # A receipt with another `seq_run` is about an earlier count of samples.
        if leaf != "receipt" or document is None or document.get("seq_run") != self.outbox.run:
            return
        for refusal in document["refused"]:
            if earlier and refusal not in earlier["refused"]:
                log.warning("sample_refused", **refusal)
        has_advanced = self.outbox.forget_through(document["stored_through_seq"])
        has_hole = document["highest_seq"] > document["stored_through_seq"]
        if has_hole and (has_advanced or time.monotonic() - self._resent_s >= RESEND_PAUSE_S):
            await self._resend()

    async def _resend(self) -> None:
        if backlog := self.outbox.backlog(LIST_SAMPLES):
            self._resent_s = time.monotonic()
            await self._send(backlog)

    async def _send(self, payload: object) -> None:
        if self._client is not None:
            with suppress(aiomqtt.MqttError):
                await self._client.publish(site_topic(self.ean, "telemetry"), encode(payload), qos=1)
