"""Everything that a batch of sites should be told now: fee, prices and plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from connectors.database import plans
from connectors.mqtt.documents import encode, fee_document
from connectors.mqtt.topics import site_topic
from domain.days import delivery_day, quarter_start, rfc3339
from domain.fee import FeeTag
from domain.sites import SiteHistory
from optimizer.forecast.outlook import look_ahead
from optimizer.model import Heater, Problems
from service.context import Context
from service.device_models import line_up
from service.integrations import cleared_site, integration_payloads
from service.plan_documents import Labels
from service.planning import Outcome, checked_plans
from service.site_devices import SiteDevices, gather_devices, remember_plan
from service.site_forecasts import gather_knowledge
from service.site_problems import build_problems
from service.tagging import settle_sites

# Watts and watt-hours.
PLAN_PLACES = 3


@dataclass(frozen=True)
class Updates:
    payloads: dict[str, bytes]
    faults: dict[str, str]
    """Why a site has no optimised plan, by its EAN."""
    heaters: dict[str, int] = field(default_factory=dict)
    """How many tanks and heat pumps each site has. They take by far the longest to plan."""


class SiteUpdater:
    def __init__(self, context: Context) -> None:
        self._context = context

    def work_out(self, eans: Sequence[str], now: datetime) -> Updates:
        """Blocks, so it runs off the event loop."""
        context = self._context
        with context.database.write() as db:
            everyone = context.sites.refresh(db)
            enrolled = {ean: everyone[ean] for ean in eans}
            tags = settle_sites(db, context, enrolled, now)
        updates = self._of_served(enrolled, tags, now) if tags else Updates({}, {})
        for ean in enrolled.keys() - tags.keys():
            updates.payloads.update(_by_topic(ean, cleared_site(enrolled[ean])))
        with context.database.write() as db:
            plans.save(db, {ean: updates.payloads[site_topic(ean, "plan")] for ean in eans})
        return updates

    def _of_served(
        self, enrolled: Mapping[str, SiteHistory], tags: Mapping[str, FeeTag], now: datetime
    ) -> Updates:
        context, today, eans = self._context, delivery_day(now), list(tags)
        sites = [enrolled[ean].on(today) for ean in eans]
        with context.database.read() as db:
            book = context.price_books.of_day(db, today, context.price_lists)
            prices = [book.prices_of(enrolled[ean], tags[ean].eligible) for ean in eans]
            outlook = look_ahead(gather_knowledge(db, sites, prices, context.weather, now), sites)
            problems, is_guessed = build_problems(db, sites, outlook, now)
            devices = gather_devices(db, sites, outlook, now)
        outcomes = self._plan(eans, problems, devices, outlook.horizon)

        times = {
            "start": rfc3339(quarter_start(outlook.horizon.start)),
            "valid_until": rfc3339(quarter_start(outlook.horizon.stop)),
            "created_at": rfc3339(now),
        }
        updates = Updates({}, {})
        for home, (ean, outcome) in enumerate(zip(eans, outcomes, strict=True)):
            head = {
                "id": ean,
                **times,
                "estimated_periods": outlook.estimated_periods,
                "battery_charge_assumed": is_guessed[home],
            }
            fee, plan = fee_document(tags[ean]), outcome.plan and head | outcome.plan
            by_leaf = {
                "fee": encode(fee),
                "prices": prices[home].payload,
                "plan": encode(plan) if plan else b"",
            }
            by_leaf |= integration_payloads(enrolled[ean], prices[home].payload, plan, fee, now)
            updates.payloads.update(_by_topic(ean, by_leaf))
            updates.heaters[ean] = sum(isinstance(one, Heater) for one in devices[home].models.values())
            if outcome.fault is not None:
                updates.faults[ean] = outcome.fault
        return updates

    def _plan(
        self, eans: Sequence[str], problems: Problems, devices: Sequence[SiteDevices], horizon: range
    ) -> list[Outcome]:
        lineup = line_up([of_site.models for of_site in devices])
        labels = [Labels(horizon.start, slots) for slots in lineup.slots]
        outcomes = checked_plans(replace(problems, devices=lineup.devices), labels, PLAN_PLACES)
        if any(of_site.stored for of_site in devices):
            with self._context.database.write() as db:
                for ean, of_site, outcome in zip(eans, devices, outcomes, strict=True):
                    remember_plan(db, ean, of_site, outcome.plan, horizon)
                    if outcome.plan:
                        outcome.plan["shortfalls"] += of_site.unplanned
        return outcomes


def _by_topic(ean: str, by_leaf: Mapping[str, bytes]) -> dict[str, bytes]:
    return {site_topic(ean, leaf): payload for leaf, payload in by_leaf.items()}
