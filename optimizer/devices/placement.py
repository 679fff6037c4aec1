"""The power of every device in every period."""

import numpy as np

from optimizer.devices.search import Trial, adopt, committed_placing, search, try_out
from optimizer.devices.turns import Terms, take_turns, unmet_czk
from optimizer.model import Appliance, Car, Floats, Heater, Problems, Switched, of_homes
from optimizer.phases import is_on_one_phase

# What a new plan must save to replace the old one.
CLEAR_WIN_CZK = 0.5
# Over any difference between real prices, and far under the price of lateness.
_LOYAL_PULL_CZK_KWH = 200.0
# The least flexible devices are placed first.
_KINDS_IN_TURN = (Appliance, Heater, Switched, Car)


def place_devices(problems: Problems) -> Floats:
    """(devices, periods, homes)"""
    slots = range(len(problems.devices))
    order = sorted(slots, key=lambda slot: _KINDS_IN_TURN.index(type(problems.devices[slot])))
    best = search(problems, order)
    _retry_crowded(problems, order[::-1], best)
    _keep_previous(problems, order, best)
    return best.placing.power_kw


def _retry_crowded(problems: Problems, order: list[int], best: Trial) -> None:
    """Under a tight breaker an early device can take the only room that a later one had.

    A one-phase device can take a car's cheapest time: it costs the car three times its own power.
    """
    devices = problems.devices
    is_short = sum(map(unmet_czk, devices, best.placing.power_kw)) > 1
    has_car = sum(device.is_present for device in devices if isinstance(device, Car)) > 0
    is_uneven = sum(is_on_one_phase(problems, device) for device in devices) > 0
    homes = np.flatnonzero(
        (is_short | has_car & is_uneven) & (sum(device.is_present for device in devices) > 1)
    )
    if homes.size:
        trial = search(of_homes(problems, homes), order)
        wins = np.flatnonzero(trial.score_czk < best.score_czk[homes])
        adopt(best, homes[wins], of_homes(trial, wins))


def _keep_previous(problems: Problems, order: list[int], best: Trial) -> None:
    """Adapt the previous plan as little as possible, and keep it unless a new one is clearly cheaper."""
    previous_kw = np.stack([device.previous_kw for device in problems.devices])
    is_known = ~np.isnan(previous_kw)
    homes = np.flatnonzero((is_known & (np.abs(previous_kw - best.placing.power_kw) > 1e-6)).any(axis=(0, 1)))
    if not homes.size:
        return
    anchor_kw = np.where(is_known, previous_kw, best.placing.power_kw)
    some, new, anchor_kw = of_homes((problems, best, anchor_kw), homes)
    support_kw = np.zeros_like(some.load_kw) + some.battery.discharge_kw
    terms = Terms(new.worth_czk_kwh, support_kw, anchor_kw, np.full(len(homes), _LOYAL_PULL_CZK_KWH))
    trial = try_out(some, take_turns(some, order, committed_placing(some), terms)[0])
    stays = np.flatnonzero(~trial.overloads & (trial.score_czk < new.score_czk + CLEAR_WIN_CZK))
    adopt(best, homes[stays], of_homes(trial, stays))
