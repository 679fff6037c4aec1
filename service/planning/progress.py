"""What is left of a need, given what its device has done."""

from datetime import datetime, timedelta
from math import ceil
from typing import Any

import numpy as np

from connectors.database.device_quarters import Powers
from connectors.database.needs import Need
from connectors.files.devices import ApplianceSpec, DeviceSpec, EvSpec, SwitchedSpec
from domain.days import QUARTER_HOURS, QUARTER_S, quarter_of
from optimizer.model import Floats
from service.telemetry.requests import first_usable_quarter

# Within a meter's error, and not worth another start.
NEGLIGIBLE_KWH = 0.1
STANDBY_KW = 0.05
# A car that is awake but not charging still draws a little.
CHARGER_STANDBY_KW = 0.4
# A device that was told to run for so many quarter-hours and took nothing has had enough. A car gets
# longer, since a charger may pause it. Close to the deadline, half as many must do.
BOILER_REFUSALS, CAR_REFUSALS = 2, 4
CLOSE_TO_DEADLINE = timedelta(hours=1)
# A car that stops with less than this share of its energy is more likely unplugged or faulty than full.
FULL_CAR_SHARE = 0.5


def remainder(need: Need, powers: Powers, now: datetime, share: float) -> tuple[DeviceSpec, float | None]:
    """The need from the running quarter-hour on, and the power in it where that can no longer change.

    Only `share` of what is left falls to this plan. The rest is for after its horizon.
    """
    spec, quarter = need.spec, quarter_of(now)
    running_kw: float | None = None if first_usable_quarter(now) == quarter else 0.0
    if (need.planned_until_quarter or quarter) > quarter:
        running_kw = float(powers.between(quarter, quarter + 1).planned_kw[0])
    # Run limits go by what we commanded, since a device's own thermostat may overrule us.
    was_on = powers.between(powers.quarters.start, quarter).planned_kw > 0
    rested_periods = _last_streak(~was_on) if was_on.any() else None
    changes: dict[str, Any] = {"ran_periods": _last_streak(was_on), "rested_periods": rested_periods}
    match spec:
        case EvSpec() if _is_full(spec, need, powers, now):
            changes["energy_kwh"] = 0.0
        case EvSpec():
            changes["energy_kwh"] = _energy_left_kwh(spec, need, powers, quarter, running_kw or 0, share)
        case SwitchedSpec() if _has_stopped_itself(need, powers, now, spec.power_kw / 2, BOILER_REFUSALS):
            changes["periods"] = 0
        case SwitchedSpec():
            is_running = bool(changes["ran_periods"] or running_kw)
            changes["periods"] = _periods_left(
                spec, need, powers, quarter, running_kw or 0, share, is_running
            )
        case ApplianceSpec():
            ran_periods, running_kw = _steps_run(
                spec, powers.between(need.first_quarter, quarter), running_kw
            )
            changes = {"ran_periods": ran_periods}
            running_kw = 0 if quarter < need.first_quarter else running_kw
    return spec.model_copy(update=changes), running_kw


def is_done(spec: DeviceSpec) -> bool:
    match spec:
        case EvSpec():
            return spec.energy_kwh == 0
        case SwitchedSpec():
            return spec.periods == 0
    return isinstance(spec, ApplianceSpec) and spec.ran_periods >= len(spec.profile_kw)


def _has_stopped_itself(need: Need, powers: Powers, now: datetime, on_kw: float, refusals: int) -> bool:
    """It was measured running, and since then measured off whenever it was told to run.

    One that is not measured, or that never ran, may be unplugged or blocked, and keeps its need.
    """
    past = powers.between(quarter_of(need.received_at), quarter_of(now))
    ran = np.flatnonzero(past.measured_kw >= on_kw)
    if need.spec.until and need.spec.until - now <= CLOSE_TO_DEADLINE:
        refusals //= 2
    is_refusal = (past.planned_kw >= on_kw) & (past.measured_kw < on_kw)
    return bool(ran.size and is_refusal[ran[-1] :].sum() >= refusals)


def _is_full(spec: EvSpec, need: Need, powers: Powers, now: datetime) -> bool:
    past = powers.between(quarter_of(need.received_at), quarter_of(now))
    has_had_most = QUARTER_HOURS * past.drawn_kw.sum() >= FULL_CAR_SHARE * spec.energy_kwh
    return bool(has_had_most) and _has_stopped_itself(need, powers, now, CHARGER_STANDBY_KW, CAR_REFUSALS)


def _since_request_kw(need: Need, powers: Powers, quarter: int, running_kw: float) -> Floats:
    """From the quarter-hour in which the request came, through the running one."""
    return np.append(powers.between(quarter_of(need.received_at), quarter).drawn_kw, running_kw)


def _energy_left_kwh(
    spec: EvSpec, need: Need, powers: Powers, quarter: int, running_kw: float, share: float
) -> float:
    drawn_kwh = QUARTER_HOURS * _since_request_kw(need, powers, quarter, running_kw)
    before_request_kwh = drawn_kwh[0] * (need.received_at.timestamp() % QUARTER_S) / QUARTER_S
    left_kwh = float(spec.energy_kwh + before_request_kwh - drawn_kwh[:-1].sum())
    if left_kwh < NEGLIGIBLE_KWH and left_kwh < spec.energy_kwh and not running_kw:
        return 0.0
    return max(min(left_kwh, max(left_kwh * share, float(drawn_kwh[-1]))), 0)


def _periods_left(
    spec: SwitchedSpec,
    need: Need,
    powers: Powers,
    quarter: int,
    running_kw: float,
    share: float,
    is_running: bool,
) -> int:
    is_on = _since_request_kw(need, powers, quarter, running_kw) >= spec.power_kw / 2
    before_request = int(is_on[0] and need.first_quarter > quarter_of(need.received_at))
    left = max(spec.periods + before_request - int(is_on[:-1].sum()), 0)
    due = ceil(left * share)
    # A last period that was missed is made up with a whole minimum run.
    return due and max(due, min(left, spec.min_run_periods) if is_running else spec.min_run_periods)


def _steps_run(spec: ApplianceSpec, past: Powers, running_kw: float | None) -> tuple[int, float | None]:
    is_on = past.drawn_kw >= min(STANDBY_KW, spec.profile_kw[0] / 2)
    if is_on.any():
        return len(is_on) - int(is_on.argmax()), None
    # Sparse samples can hide a start for one quarter-hour. After two, it did not start.
    missed = _last_streak(past.planned_kw > 0)
    return {0: (0, running_kw), 1: (1, None)}.get(missed, (0, 0.0))


def _last_streak(holds: np.ndarray[Any, Any]) -> int:
    return int(np.append(holds[::-1], False).argmin())
