"""The topics of a site's integrations, and the clearing of topics that it no longer has."""

from datetime import datetime

from connectors.homes import evcc, home_assistant
from connectors.homes.periods import read_prices
from connectors.mqtt.documents import Document
from connectors.mqtt.topics import SITE_LEAVES
from domain.days import delivery_day
from domain.sites import EVCC, HOME_ASSISTANT, SiteHistory


def integration_payloads(
    history: SiteHistory, site_prices: bytes, plan: Document | None, fee: Document, now: datetime
) -> dict[str, bytes]:
    """The payloads, by the last part of their topic."""
    payloads = _cleared_integrations(history)
    served = history.on(delivery_day(now)).served_integrations
    if EVCC in served:
        payloads |= evcc.payloads(site_prices)
    if HOME_ASSISTANT in served:
        payloads |= home_assistant.payloads(history.ean, read_prices(site_prices), plan, fee, now)
    return payloads


def cleared_site(history: SiteHistory) -> dict[str, bytes]:
    """Empty payloads that clear a site's topics, those that its controller retained included."""
    return dict.fromkeys(SITE_LEAVES, b"") | _cleared_integrations(history)


def _cleared_integrations(history: SiteHistory) -> dict[str, bytes]:
    ever = history.past_integrations
    leaves = [
        *(evcc.LEAVES if EVCC in ever else ()),
        *(home_assistant.leaves(history.ean) if HOME_ASSISTANT in ever else ()),
    ]
    return dict.fromkeys(leaves, b"")
