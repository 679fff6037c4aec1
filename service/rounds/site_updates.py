"""Everything that a batch of sites should be told now: fee, prices and plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import structlog
from sqlalchemy.exc import InternalError, OperationalError

from connectors.database import needs, plans
from connectors.database.planning_queue import SiteStatus
from connectors.database.sites import lock_sites
from connectors.mqtt.documents import encode, fee_document
from domain.days import delivery_day, quarter_start, rfc3339
from domain.sites import SiteHistory
from optimizer.model import Heater
from optimizer.steering.signal import steered
from service.fees.tagging import Settled, settle_sites
from service.planning.checked_plans import Outcome, checked_plans
from service.planning.inputs import PlanningInputs, gather_inputs
from service.planning.plan_documents import Document, mark_steered
from service.planning.site_devices import complete_shortfalls, remember_plan
from service.rounds.integrations import cleared_site, integration_payloads
from service.runtime.context import Context

log = structlog.get_logger()

# Plans are rounded to whole watts and watt-hours.
PLAN_PLACES = 3
HOMES_PER_HEATER = 4


@dataclass(frozen=True)
class Update:
    payloads: dict[str, bytes]
    """The payloads, by the last part of their topic."""
    status: SiteStatus
    handed_over_on: date | None = None


def work_out_each(context: Context, eans: Sequence[str], now: datetime) -> dict[str, Update]:
    """An error at one site does not stop the others in its batch."""
    try:
        return _work_out(context, eans, now)
    except (OperationalError, InternalError):
        raise
    except Exception as error:
        if len(eans) == 1:
            log.exception("site_update_failed", ean=eans[0])
            with context.database.write_sites() as db:
                plans.save(db, {eans[0]: plans.pack(b"")})
            return {eans[0]: Update({"plan": b""}, SiteStatus(fault=str(error)))}
    # Halve the batch until the site at fault stands alone.
    return work_out_each(context, eans[::2], now) | work_out_each(context, eans[1::2], now)


def _work_out(context: Context, eans: Sequence[str], now: datetime) -> dict[str, Update]:
    with context.database.write_sites() as db:
        everyone = context.sites.refresh(db)
        enrolled = {ean: everyone[ean] for ean in eans}
        settled = settle_sites(db, context, enrolled, now)
    updates = {ean: Update(cleared_site(enrolled[ean]), SiteStatus()) for ean in eans if ean not in settled}
    if settled:
        updates |= _of_served(context, [enrolled[ean] for ean in settled], settled, now)
    return updates


def _of_served(
    context: Context, histories: Sequence[SiteHistory], settled: Mapping[str, Settled], now: datetime
) -> dict[str, Update]:
    with context.database.read() as db:
        inputs = gather_inputs(db, context, histories, [one.tag.eligible for one in settled.values()], now)
    outcomes, horizon = _plan(inputs), inputs.outlook.horizon
    times = {
        "start": rfc3339(quarter_start(horizon.start)),
        "valid_until": rfc3339(quarter_start(horizon.stop)),
        "created_at": rfc3339(now),
        "estimated_periods": inputs.outlook.estimated_periods,
    }
    updates = {}
    for home, (history, outcome) in enumerate(zip(histories, outcomes, strict=True)):
        ean, prices = history.ean, inputs.prices[home].payload
        tag, is_at_risk = settled[ean]
        head: Document = {"id": ean, **times, "battery_charge_assumed": inputs.is_charge_guessed[home]}
        fee, plan = fee_document(tag), outcome.plan and head | outcome.plan
        payloads = {"fee": encode(fee), "prices": prices, "plan": encode(plan) if plan else b""}
        heaters = sum(isinstance(one, Heater) for one in inputs.devices[home].models.values())
        updates[ean] = Update(
            payloads | integration_payloads(history, prices, plan, fee, now),
            SiteStatus(
                1 + HOMES_PER_HEATER * heaters,
                outcome.fault,
                str(tag.trade_fee_czk_mwh),
                tag.eligible,
                is_at_risk,
            ),
            history.handed_over_on(delivery_day(now)),
        )
    packed = {ean: plans.pack(update.payloads["plan"]) for ean, update in updates.items()}
    grid_kw = {
        ean: np.array(one.plan["grid_kw"]) for ean, one in zip(settled, outcomes, strict=True) if one.plan
    }
    with context.database.write_sites() as db:
        with_needs = [ean for ean, of_site in zip(settled, inputs.devices, strict=True) if of_site.stored]
        lock_sites(db, with_needs)
        live = needs.load_live(db, with_needs, now)
        plans.save(db, packed)
        plans.GRID_KW.save(db, horizon.start, grid_kw)
        for ean, of_site, outcome in zip(settled, inputs.devices, outcomes, strict=True):
            # A need that was cancelled meanwhile must not get its power back.
            for name in of_site.stored.keys() - live.get(ean, {}).keys():
                del of_site.stored[name]
            remember_plan(db, ean, of_site, outcome.plan, horizon)
    return updates


def _plan(inputs: PlanningInputs) -> list[Outcome]:
    problems = steered(inputs.problems, inputs.signal_czk_kwh, inputs.may_sell)
    outcomes = checked_plans(problems, inputs.labels, PLAN_PLACES)
    is_steered = np.count_nonzero(inputs.signal_czk_kwh, axis=0)
    for home, outcome in enumerate(outcomes):
        if outcome.plan:
            complete_shortfalls(outcome.plan, inputs.devices[home])
            if is_steered[home]:
                mark_steered(outcome.plan, inputs.problems, problems, home, PLAN_PLACES)
    return outcomes
