"""From the descriptions of devices to the planner's arrays."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from math import ceil
from typing import Any

import numpy as np

from connectors.files.devices import (
    WATER_KWH_L_K,
    ApplianceSpec,
    DeviceSpec,
    EvSpec,
    HeaterSpec,
    Series,
    SwitchedSpec,
    TankSpec,
    series_values,
)
from domain.days import QUARTER_HOURS, QUARTER_S
from optimizer.model import Appliance, Car, Device, Flags, Floats, Heater, Switched
from optimizer.profiles import wall_clock_slots

# Too small to pass up a real saving. It keeps runs unbroken where periods cost nearly the same.
TIE_START_COST_CZK = 0.02
# What the daemon assumes. It stands for the wear of a relay and for an owner's patience.
START_COST_CZK = 0.2
# Each start wakes the car and notifies its owner, and some cars fail to resume after many pauses.
CAR_START_COST_CZK = 2.0


@dataclass(frozen=True)
class Lineup:
    devices: tuple[Device, ...]
    slots: list[dict[str, int]]
    """For each home, where in `devices` each of its own is, by id."""


def start_cost_czk(spec: DeviceSpec) -> float:
    """Of an enrolled site's device."""
    usual_czk = CAR_START_COST_CZK if isinstance(spec, EvSpec) else START_COST_CZK
    return usual_czk if spec.start_cost_czk is None else spec.start_cost_czk


def model_device(spec: DeviceSpec, horizon: range, running_kw: float | None = None) -> Device:
    """For one home. `running_kw` is its power in the first period, where that can no longer change."""
    allowed, late = _window(spec, horizon)
    committed_kw = np.zeros(len(horizon))
    run, rest = (max(getattr(spec, name, 1), 1) for name in ("min_run_periods", "min_rest_periods"))
    if running_kw == 0:
        allowed[0] = False
    if not (running_kw or spec.ran_periods) and spec.rested_periods is not None:
        allowed[: max(rest - spec.rested_periods, 0)] = False
    if running_kw or (spec.ran_periods and running_kw is None):
        left = max(run - spec.ran_periods, bool(running_kw))
        committed = _committed_kw(spec, running_kw or 0, left, allowed)[: len(horizon)]
        committed_kw[: len(committed)] = committed
    previous_kw = np.full(len(horizon), np.nan) if spec.previous_kw is None else spec.previous_kw
    common = {
        "is_present": np.True_,
        "allowed": allowed,
        "late": late,
        "committed_kw": committed_kw,
        "previous_kw": np.array(previous_kw, dtype=float),
        "was_on": np.bool_(spec.ran_periods or committed_kw[0]),
        "start_cost_czk": TIE_START_COST_CZK if spec.start_cost_czk is None else spec.start_cost_czk,
        "min_run_periods": run,
        "min_rest_periods": rest,
        "phases": 1 if spec.phase else spec.phases or 0,
        "phase": spec.phase or 0,
    }
    kind, own = _own_fields(spec, horizon, is_running=bool(spec.ran_periods or running_kw))
    return kind(**{name: np.asarray(value) for name, value in (common | own).items()})


def line_up(by_home: Sequence[dict[str, Device]]) -> Lineup:
    """Stack the homes' devices into arrays: one for each home's first car, one for its second, and so on."""
    members: dict[tuple[type, int], dict[int, Device]] = {}
    slots: list[dict[str, int]] = []
    for home, devices in enumerate(by_home):
        seen: Counter[type] = Counter()
        slots.append({})
        for name, device in devices.items():
            seen[type(device)] += 1
            key = type(device), seen[type(device)]
            members.setdefault(key, {})[home] = device
            slots[home][name] = list(members).index(key)
    return Lineup(tuple(_stack(of_slot, len(by_home)) for of_slot in members.values()), slots)


def first_quarter_from(at: datetime) -> int:
    return ceil(at.timestamp() / QUARTER_S)


def expand(series: Series, horizon: range) -> Floats:
    return np.array(series_values(series, wall_clock_slots(horizon).tolist()), dtype=float)


def _window(spec: DeviceSpec, horizon: range) -> tuple[Flags, Flags]:
    quarters = np.arange(horizon.start, horizon.stop)
    is_open = quarters >= (first_quarter_from(spec.from_) if spec.from_ else horizon.start)
    is_open &= ~np.array(spec.blocked or False)
    is_over = quarters >= (first_quarter_from(spec.until) if spec.until else horizon.stop)
    late = is_over & bool(getattr(spec, "finish_late", False))
    return is_open & (late | ~is_over), late


def _committed_kw(spec: DeviceSpec, running_kw: float, periods: int, allowed: Flags) -> list[float]:
    if isinstance(spec, ApplianceSpec):
        return spec.profile_kw[spec.ran_periods :]
    periods = min(periods, int(np.append(allowed, False).argmin()))
    if isinstance(spec, EvSpec):
        return [min(running_kw, spec.max_kw, spec.energy_kwh / QUARTER_HOURS)] * periods
    return [spec.power_kw] * (min(periods, spec.periods) if isinstance(spec, SwitchedSpec) else periods)


def _own_fields(spec: DeviceSpec, horizon: range, is_running: bool) -> tuple[type[Device], dict[str, Any]]:
    match spec:
        case EvSpec():
            return Car, {name: float(getattr(spec, name)) for name in ("energy_kwh", "min_kw", "max_kw")}
        case SwitchedSpec():
            return Switched, {"power_kw": spec.power_kw, "periods": spec.periods}
        case ApplianceSpec():
            return Appliance, {"profile_kw": [np.nan] if is_running else spec.profile_kw}
    return Heater, _heat_balance(spec, horizon)


def _heat_balance(spec: HeaterSpec, horizon: range) -> dict[str, Any]:
    if isinstance(spec, TankSpec):
        capacity_kwh_k, around_c = spec.volume_l * WATER_KWH_L_K, expand(spec.room_c, horizon)
        other_kw, heat_kw = -expand(spec.draw_kw, horizon), expand(spec.power_kw, horizon)
    else:
        assert spec.outdoor_c is not None
        capacity_kwh_k, around_c = spec.capacity_kwh_k, expand(spec.outdoor_c, horizon)
        at_c, cop = zip(*sorted(spec.cop), strict=True)
        other_kw, heat_kw = expand(spec.gains_kw, horizon), spec.power_kw * np.interp(around_c, at_c, cop)
    k_per_kw, loss_kw_k = QUARTER_HOURS / capacity_kwh_k, spec.loss_w_k / 1000
    return {
        "power_kw": spec.power_kw,
        "start_c": spec.temperature_c,
        "keep": 1 - k_per_kw * loss_kw_k,
        "drift_k": k_per_kw * (other_kw + loss_kw_k * around_c),
        "gain_k": k_per_kw * heat_kw,
        "min_c": expand(spec.min_c, horizon),
        "max_c": expand(spec.max_c, horizon),
    }


def _stack(by_home: dict[int, Device], homes: int) -> Device:
    first = next(iter(by_home.values()))
    stacked = {}
    for name, sample in vars(first).items():
        values = [getattr(device, name) for device in by_home.values()]
        shape = max(value.shape for value in values)
        absent = np.nan if name in ("previous_kw", "profile_kw") else 0
        stacked[name] = array = np.full((*shape, homes), absent, dtype=sample.dtype)
        for home, value in zip(by_home, values, strict=True):
            array[np.s_[: len(value), home] if shape else home] = value
    return type(first)(**stacked)
