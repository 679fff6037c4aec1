"""The rules for devices. A goal may be missed, but a limit may not be broken."""

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.checker.compare import TOLERANCE, Rules, at_most, between, equal
from optimizer.model import Appliance, Car, Device, Floats, Heater, Plans, Problems, Switched


def device_rules(problems: Problems, plans: Plans) -> Rules:
    for device, power_kw in zip(problems.devices, plans.device_kw, strict=True):
        is_committed, is_off = device.committed_kw > 0, power_kw == 0
        yield "a running device is interrupted", ~is_committed | equal(power_kw, device.committed_kw)
        yield "a device runs where it may not", is_committed | is_off | device.allowed
        yield "a device overloads the main breaker", is_committed | is_off | (plans.overload_kw == 0)
        if isinstance(device, Car):
            yield from _car_rules(device, power_kw)
        elif isinstance(device, Appliance):
            yield from _appliance_rules(device, power_kw)
        else:
            assert isinstance(device, Switched | Heater)
            yield "a switched device is partly on", is_off | equal(power_kw, device.power_kw)
            yield from _run_rules(device, power_kw)
        if isinstance(device, Switched):
            yield "a device runs for too many periods", (~is_off).cumsum(axis=0) <= device.periods
        if isinstance(device, Heater):
            yield (
                "heating passes the upper temperature",
                is_committed | is_off | at_most(_warmth_c(device, power_kw), device.max_c),
            )


def _car_rules(car: Car, power_kw: Floats) -> Rules:
    yield "a car's power is outside its range", between(0, power_kw, car.max_kw)
    is_low = (power_kw > 0) & (power_kw < car.min_kw - TOLERANCE) & (car.committed_kw == 0)
    yield "a car is under its least power more than once", is_low.cumsum(axis=0) <= 1
    yield (
        "a car gets more than it asked for",
        at_most(QUARTER_HOURS * power_kw.cumsum(axis=0), car.energy_kwh),
    )


def _appliance_rules(appliance: Appliance, power_kw: Floats) -> Rules:
    profile_kw, chosen_kw = np.nan_to_num(appliance.profile_kw), power_kw - appliance.committed_kw
    # The start is found by the first power of each, since a profile may begin with a pause.
    start = (chosen_kw != 0).argmax(axis=0) - (profile_kw != 0).argmax(axis=0)
    steps = np.arange(len(power_kw))[:, None] - start
    length = np.isfinite(appliance.profile_kw).sum(axis=0)
    in_run = (steps >= 0) & (steps < length)
    due_kw = in_run * np.take_along_axis(profile_kw, np.clip(steps, 0, len(profile_kw) - 1), axis=0)
    is_whole = equal(chosen_kw, due_kw) & (in_run.sum(axis=0) == length) & (appliance.allowed | ~in_run)
    yield "an appliance does not run its whole profile", is_whole | ~chosen_kw.any(axis=0)


def _run_rules(device: Device, power_kw: Floats) -> Rules:
    on = power_kw != 0
    switches = on != np.vstack([device.was_on, on[:-1]])
    periods = np.arange(len(on))[:, None]
    last_switch = np.maximum.accumulate(np.where(switches, periods, -np.inf), axis=0)
    held = periods - np.vstack([np.full(on.shape[1], -np.inf), last_switch[:-1]])
    yield "a run is too short", ~switches | on | (held >= device.min_run_periods)
    yield "a rest is too short", ~switches | ~on | (held >= device.min_rest_periods)


def _warmth_c(heater: Heater, power_kw: Floats) -> Floats:
    history_c = [heater.start_c]
    for drift_k, gain_k, is_on in zip(heater.drift_k, heater.gain_k, power_kw != 0, strict=True):
        history_c.append(heater.keep * history_c[-1] + drift_k + np.where(is_on, gain_k, 0))
    return np.array(history_c[1:])
