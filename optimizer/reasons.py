"""A mode for each period, and why, in words for the home's owner."""

from typing import NamedTuple

import numpy as np

from optimizer.model import CURTAIL_ALL, Codes, Device, Plans, Problems

_SMALL = 1e-4


class Reason(NamedTuple):
    mode: str
    text: str


def explain(problems: Problems, plans: Plans) -> tuple[list[Reason], Codes]:
    """The reasons, and for each period the first of them that holds."""
    battery, grid = problems.battery, problems.grid
    charges, discharges = plans.battery_kw > _SMALL, plans.battery_kw < -_SMALL
    buys, sells = plans.grid_kw > _SMALL, plans.grid_kw < -_SMALL
    has_energy = plans.battery_kwh > battery.min_kwh + _SMALL
    has_room = plans.battery_kwh < battery.capacity_kwh - _SMALL
    refills = charges & (plans.battery_kwh <= battery.reserve_kwh + _SMALL)
    is_paid = problems.buy_czk_kwh < 0
    is_curtailed = plans.pv_kw < problems.pv_kw - _SMALL
    at_breaker = plans.grid_kw > grid.import_limit_kw - _SMALL
    table = [
        (np.isnan(problems.buy_czk_kwh), "self_consumption", "No price is known; own power is used first."),
        (refills & buys, "grid_charge", "Refilling the backup reserve."),
        (charges & buys & is_paid, "grid_charge", "Charging: the price is negative."),
        (charges & buys, "grid_charge", "Charging from the grid: cheaper now than later."),
        (charges, "solar_charge", "Storing surplus solar for later."),
        (discharges & sells, "export", "Selling stored power: it earns more than it would save later."),
        (discharges & at_breaker, "discharge", "The battery relieves the main breaker."),
        (discharges & is_paid, "discharge", "Making room for a still lower price."),
        (discharges, "discharge", "The battery powers the home instead of the grid."),
        (is_curtailed & (plans.curtail == CURTAIL_ALL), "idle", "Solar is off: the price is negative."),
        (buys & has_energy, "hold", "Buying now costs less than using the battery."),
        (
            is_curtailed & (problems.sell_czk_kwh < 0),
            "idle",
            "Solar is turned down: export would cost money.",
        ),
        (is_curtailed, "idle", "Solar is turned down to the export limit."),
        (sells & has_room, "hold", "Exporting solar now is better than storing it."),
        (sells, "idle", "Surplus solar goes to the grid."),
        (buys & (battery.capacity_kwh > 0), "idle", "The battery is at its minimum; the grid supplies."),
        (buys, "idle", "The grid supplies the home."),
        (np.True_, "idle", "Nothing needs to be bought or stored."),
    ]
    codes = np.zeros(plans.grid_kw.shape, dtype=np.intp)
    for code, (holds, _, _) in reversed(list(enumerate(table))):
        np.copyto(codes, code, where=holds)
    return [Reason(mode, text) for _, mode, text in table], codes


DEVICE_REASONS = ("already running", "catching up", "on solar", "its cheapest time")


def explain_device(device: Device, plans: Plans) -> Codes:
    """An index into `DEVICE_REASONS`, for the periods in which it runs."""
    on_solar = (plans.pv_kw > _SMALL) & (plans.grid_kw < _SMALL) & (plans.battery_kw > -_SMALL)
    return np.select([device.committed_kw > 0, device.late, on_solar], [0, 1, 2], 3)
