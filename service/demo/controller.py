"""A simulated home's end of the protocol. It knows only what comes over MQTT."""

import asyncio
import json
from datetime import datetime
from typing import Any

import aiomqtt

from connectors.mqtt.documents import encode
from connectors.mqtt.topics import site_topic
from domain.days import quarter_of

_LEAVES = ("plan", "prices", "fee")


class Controller:
    def __init__(self, ean: str, client: aiomqtt.Client) -> None:
        self.ean = ean
        self.documents: dict[str, Any] = dict.fromkeys(_LEAVES)
        self._client = client
        self._seq = 0

    async def connect(self) -> "asyncio.Task[None]":
        for leaf in _LEAVES:
            await self._client.subscribe(site_topic(self.ean, leaf), qos=1)
        return asyncio.create_task(self._listen())

    async def send(self, samples: list[dict[str, Any]]) -> None:
        numbered = [sample | {"seq": seq} for seq, sample in enumerate(samples, self._seq + 1)]
        self._seq += len(samples)
        payload = encode(numbered if len(numbered) > 1 else numbered[0])
        await self._client.publish(site_topic(self.ean, "telemetry"), payload, qos=1)

    @property
    def has_plan_from_own_data(self) -> bool:
        plan = self.documents["plan"]
        return plan is not None and not plan["battery_charge_assumed"]

    def period_of_plan(self, now: datetime) -> int | None:
        """None without a valid plan, and the home then runs self-consumption."""
        plan = self.documents["plan"]
        if plan is None or now >= datetime.fromisoformat(plan["valid_until"]):
            return None
        period = quarter_of(now) - quarter_of(datetime.fromisoformat(plan["start"]))
        return period if period >= 0 else None

    def prices_czk_kwh(self, now: datetime) -> tuple[float | None, float | None]:
        if periods := (self.documents["prices"] or {}).get("periods"):
            position = quarter_of(now) - quarter_of(datetime.fromisoformat(periods[0]["start"]))
            if 0 <= position < len(periods):
                return periods[position]["buy_czk_kwh"], periods[position]["sell_czk_kwh"]
        return None, None

    async def _listen(self) -> None:
        async for message in self._client.messages:
            leaf = message.topic.value.rpartition("/")[2]
            self.documents[leaf] = json.loads(message.payload) if message.payload else None
