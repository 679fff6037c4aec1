"""Post an alert to a webhook, as plain JSON or in Slack's shape."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import escape

import httpx

from config.settings import Settings
from connectors.http import new_client
from connectors.mqtt.documents import Document
from domain.alerts import Audience
from domain.errors import InputError

TIMEOUT_S = 10.0


@dataclass(frozen=True)
class Webhook:
    audience: Audience
    shape: str
    url: str = field(repr=False)

    @property
    def name(self) -> str:
        return f"{self.audience}_{self.shape}"

    async def post(self, alert: Document) -> None:
        """No error quotes the address, which holds a secret."""
        body = _for_slack(alert) if self.shape == "slack" else alert | {"audience": self.audience}
        try:
            async with (
                asyncio.timeout(TIMEOUT_S),
                new_client() as http,
                http.stream("POST", self.url, json=body, follow_redirects=False) as reply,
            ):
                if not reply.is_success:
                    raise InputError(f"HTTP {reply.status_code}")
        except (TimeoutError, httpx.HTTPError) as error:
            raise InputError(f"no reply ({type(error).__name__})") from None


def webhooks_of(settings: Settings) -> Iterator[Webhook]:
    audiences: tuple[Audience, ...] = ("trading", "ops")
    for audience in audiences:
        for shape in ("webhook", "slack"):
            if url := getattr(settings, f"{audience}_{shape}_url"):
                yield Webhook(audience, shape, url.get_secret_value())


def _for_slack(alert: Document) -> Document:
    head = "Resolved" if alert["state"] == "resolved" else alert["severity"].title()
    # Slack reads these three characters as mentions and links, whatever `mrkdwn` says.
    return {"text": escape(f"{head}: {alert['message']} ({alert['id']})", quote=False), "mrkdwn": False}
