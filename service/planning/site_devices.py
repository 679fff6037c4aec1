"""From sites' stored needs to devices for the planner, and from plans back to the store."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, TypeGuard

import numpy as np
from sqlalchemy import Connection

from connectors.database import device_quarters, needs, recent_readings, samples
from connectors.database.device_quarters import Powers
from connectors.database.needs import Need
from connectors.files.devices import (
    MAX_RUN_PERIODS,
    WATER_KWH_L_K,
    ApplianceSpec,
    DeviceSpec,
    EvSpec,
    HeaterSpec,
    HeatPumpSpec,
    SwitchedSpec,
    TankSpec,
)
from domain.days import QUARTER_HOURS, QUARTER_S, day_of_quarter, days_through, quarter_of, quarters_of_day
from domain.sites import Site
from domain.telemetry import MAX_TEMPERATURE_AGE
from optimizer.forecast.history import HISTORY_QUARTERS
from optimizer.forecast.hot_water import LEARNING_QUARTERS, Tank, forecast_draw_kw
from optimizer.forecast.outlook import horizon_from
from optimizer.forecast.unmetered import UnmeteredUse, heater_daily_kwh
from optimizer.model import Device, Flags, Floats, Heater
from service.planning.device_models import first_quarter_from, model_device, start_cost_czk
from service.planning.plan_documents import Document, not_planned
from service.planning.progress import is_done, remainder


@dataclass(frozen=True)
class SiteDevices:
    models: dict[str, Device] = field(default_factory=dict)
    unplanned: list[Document] = field(default_factory=list)
    """Shortfalls that name the needs which cannot be planned."""
    stored: dict[str, tuple[int | None, Floats]] = field(default_factory=dict)
    """Where each need's last plan ends, and its power over the horizon."""
    kinds: set[str] = field(default_factory=set)
    """Of `models`."""
    unmetered: list[UnmeteredUse] = field(default_factory=list)
    """For those of `models` that the load's history still holds."""
    estimated_draws: set[str] = field(default_factory=set)
    """The tanks that did not say how much hot water is drawn."""


def gather_devices(
    db: Connection, sites: Sequence[Site], own_since: Sequence[int], outdoor_c: Floats, now: datetime
) -> list[SiteDevices]:
    """Nothing is learnt from before a site's quarter in `own_since`."""
    live, horizon = needs.load_live(db, [site.ean for site in sites], now), horizon_from(quarter_of(now))
    gathered = [SiteDevices() for _ in sites]
    for home, (site, since, devices) in enumerate(zip(sites, own_since, gathered, strict=True)):
        for name, need in live.get(site.ean, {}).items():
            is_heater = isinstance(need.spec, HeaterSpec)
            first = min(
                horizon.start - MAX_RUN_PERIODS, horizon.start if is_heater else need.first_quarter - 1
            )
            powers = device_quarters.load(db, site.ean, name, range(first, horizon.stop))
            devices.stored[name] = need.planned_until_quarter, powers.planned_kw[-len(horizon) :]
            if is_heater:
                if (spec := _as_measured(db, site.ean, since, need, outdoor_c[:, home], now)) is None:
                    devices.unplanned.append(not_planned(name, "no temperature came in the last hour"))
                    continue
                if _lacks_draw(need.spec):
                    devices.estimated_draws.add(name)
                need = replace(need, spec=spec)
            if (model := _model(site, need, powers, horizon, now)) is not None:
                devices.models[name] = model
                devices.kinds.add(need.spec.kind)
                known_since = device_quarters.first_known_quarter(db, site.ean, name, since) or horizon.start
                if (known_quarters := max(horizon.start - known_since, 0)) < HISTORY_QUARTERS:
                    devices.unmetered.append(_unmetered_use(need.spec, model, known_quarters))
    return gathered


def complete_shortfalls(plan: Document, devices: SiteDevices) -> None:
    """With what the planner was not told: which needs were left out, and which rest on an estimate."""
    for shortfall in plan["shortfalls"]:
        if shortfall["kind"] == "comfort" and shortfall["id"] in devices.estimated_draws:
            shortfall["message"] += " The use of hot water is an estimate, since draw_kw was not given."
    plan["shortfalls"] += devices.unplanned


def remember_plan(
    db: Connection, ean: str, devices: SiteDevices, plan: Document | None, horizon: range
) -> None:
    for name, (old_end, old_kw) in devices.stored.items():
        power_kw = plan["devices"].get(name) if plan else None
        if not np.array_equal(old_kw, power_kw or np.zeros(len(horizon))):
            device_quarters.save_planned(db, ean, name, horizon.start, power_kw or [])
        if old_end != (end := None if power_kw is None else horizon.stop):
            needs.mark_planned(db, ean, name, end)


def _as_measured(
    db: Connection, ean: str, since: int, need: Need, outdoor_c: Floats, now: datetime
) -> DeviceSpec | None:
    spec = need.spec
    assert isinstance(spec, HeaterSpec)
    recent = range(max(quarter_of(now - MAX_TEMPERATURE_AGE), since), quarter_of(now) + 1)
    readings = [(need.received_at, spec.temperature_c), samples.last_temperature_c(db, ean, spec.id, recent)]
    fresh = [one for one in readings if one and one[1] is not None and now - one[0] <= MAX_TEMPERATURE_AGE]
    if not fresh:
        return None
    changes: dict[str, Any] = {"temperature_c": max(fresh, key=lambda one: one[0])[1]}
    if isinstance(spec, HeatPumpSpec) and spec.outdoor_c is None:
        changes["outdoor_c"] = outdoor_c.tolist()
    if _lacks_draw(spec):
        changes["draw_kw"] = _learnt_draw_kw(db, ean, since, spec, quarter_of(now))
    return spec.model_copy(update=changes)


def _lacks_draw(spec: DeviceSpec) -> TypeGuard[TankSpec]:
    return isinstance(spec, TankSpec) and "draw_kw" not in spec.model_fields_set


def _learnt_draw_kw(db: Connection, ean: str, since: int, spec: TankSpec, quarter: int) -> dict[str, float]:
    # Whole hours, so that the result changes only once an hour.
    end = quarter - quarter % 4 + 1
    past = range(end - 1 - LEARNING_QUARTERS, end)
    powers = device_quarters.load(db, ean, spec.id, past)
    foreign = slice(max(since - past.start, 0))
    powers.measured_kw[foreign], powers.planned_kw[foreign] = np.nan, 0
    temperatures_c = recent_readings.first_temperatures_c(db, ean, spec.id, past[::4])
    draw_kw = forecast_draw_kw(
        Tank(spec.volume_l, spec.volume_l * WATER_KWH_L_K, spec.loss_w_k / 1000, spec.room_c),
        past,
        [(at_s, value_c) for at_s, value_c in temperatures_c if at_s >= since * QUARTER_S],
        powers.measured_kw,
        powers.planned_kw,
    )
    return {f"{hour:02}:00": kw for hour, kw in enumerate(draw_kw.tolist())}


def _unmetered_use(spec: DeviceSpec, model: Device, known_quarters: int) -> UnmeteredUse:
    """A need is taken to come up once a day."""
    match spec:
        case EvSpec():
            return UnmeteredUse(known_quarters, spec.max_kw, spec.energy_kwh)
        case SwitchedSpec():
            return UnmeteredUse(known_quarters, spec.power_kw, spec.power_kw * spec.periods * QUARTER_HOURS)
        case ApplianceSpec():
            return UnmeteredUse(known_quarters, max(spec.profile_kw), sum(spec.profile_kw) * QUARTER_HOURS)
    assert isinstance(model, Heater)
    return UnmeteredUse(known_quarters, spec.power_kw, heater_daily_kwh(model), is_heater=True)


def _model(site: Site, need: Need, powers: Powers, horizon: range, now: datetime) -> Device | None:
    """None for a need that is met and past its deadline."""
    is_open = _window(site, need, horizon)
    periods_in_plan = int(is_open[: len(horizon)].sum())
    share = periods_in_plan / int(is_open.sum()) if is_open[len(horizon) :].any() else 1.0
    spec, running_kw = remainder(need, powers, now, share)
    if spec.until and spec.until <= now and is_done(spec):
        return None
    planned_kw = powers.planned_kw[-len(horizon) :]
    quarters = np.arange(horizon.start, horizon.stop)
    changes: dict[str, Any] = {
        "start_cost_czk": start_cost_czk(spec),
        "finish_late": getattr(spec, "finish_late", False) is not False,
        "blocked": _blocked(site, need, horizon).tolist(),
        "previous_kw": np.where(quarters < (need.planned_until_quarter or 0), planned_kw, np.nan).tolist(),
    }
    if isinstance(spec, ApplianceSpec) and share < 1 and not (spec.ran_periods or running_kw):
        # The appliance is left for a later plan, unless most of its window is in this one.
        is_mostly_later = share < 0.5 or periods_in_plan < 2 * len(spec.profile_kw)
        if is_mostly_later:
            changes["ran_periods"] = len(spec.profile_kw)
    model = model_device(spec.model_copy(update=changes), horizon, running_kw)
    if not isinstance(spec, ApplianceSpec):
        return model
    is_earlier_run = quarters < need.first_quarter
    earlier_kw = planned_kw * is_earlier_run * (need.planned_until_quarter is not None)
    return replace(
        model, committed_kw=model.committed_kw + earlier_kw, allowed=model.allowed & ~is_earlier_run
    )


def _blocked(site: Site, need: Need, quarters: range) -> Flags:
    is_blocked = np.zeros(len(quarters), dtype=bool)
    if site.low_tariff and {need.spec.id.casefold(), need.spec.kind} & set(site.low_tariff_only):
        first, last = day_of_quarter(quarters.start), day_of_quarter(quarters.stop)
        minutes = np.concatenate([site.low_tariff.minutes_on(day) for day in days_through(first, last)])
        is_blocked = minutes[quarters.start - quarters_of_day(first).start :][: len(quarters)] < 15
    if need.ends_at:
        is_blocked[max(first_quarter_from(need.ends_at) - quarters.start, 0) :] = True
    return is_blocked


def _window(site: Site, need: Need, horizon: range) -> Flags:
    """From the horizon's start to the deadline, whether the device may run."""
    spec = need.spec
    quarters = range(horizon.start, max(first_quarter_from(spec.until) if spec.until else 0, horizon.stop))
    opens = first_quarter_from(spec.from_) if spec.from_ else horizon.start
    return ~_blocked(site, need, quarters) & (np.array(quarters) >= opens)
