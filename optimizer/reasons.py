"""A mode for each period, and why.

A reason is read off the finished plan. It names a later time only if the plan uses the battery then, and
the gain covers losses and wear. Where no such time is found, it says what happens and at what price.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.model import CURTAIL_ALL, CURTAIL_NONE, Codes, Device, Flags, Floats, Heater, Plans, Problems
from optimizer.reason_texts import LATER_KINDS, Reason

__all__ = ["DEVICE_REASONS", "Reason", "cheapest_times", "explain", "explain_device"]

_SMALL = 1e-4
_KIND = {name: kind for kind, name in enumerate(LATER_KINDS)}
DEVICE_REASONS = (
    "already running",
    "catching up",
    "on solar",
    "its cheapest time",
    "needed to finish",
    "storing heat",
)


class _Later(NamedTuple):
    """For each period, the later one that it acts for. Kind 0 is none."""

    kind: Codes | int = 0
    period: Codes | int = 0
    czk_kwh: Floats | float = 0.0


class _Rule(NamedTuple):
    holds: Flags | np.bool_
    mode: str
    code: str
    czk_kwh: Floats | float = np.nan
    later: _Later = _Later()


def explain(
    problems: Problems,
    plans: Plans,
    first_quarters: Sequence[int] | None = None,
    estimated_periods: Sequence[int] | int = 0,
    signal_czk_kwh: Floats | None = None,
) -> tuple[list[Reason], Codes]:
    """A reason for each run of like periods, and each period's place in that list.

    `signal_czk_kwh` is the part of the prices that only steers, and that no home pays.
    """
    periods, homes = shape = plans.grid_kw.shape
    is_estimated = np.broadcast_to(
        np.arange(periods)[:, None] >= periods - np.array(estimated_periods), shape
    )
    signal = np.zeros(shape) if signal_czk_kwh is None else signal_czk_kwh
    rules = _rules(problems, plans)
    rule = np.array([np.broadcast_to(one.holds, shape) for one in rules]).argmax(axis=0)
    price, later_czk_kwh = np.empty(shape), np.empty(shape)
    kind, later_period = np.empty_like(rule), np.empty_like(rule)
    for position in np.flatnonzero(np.bincount(rule.ravel())).tolist():
        is_chosen, chosen = rule == position, rules[position]
        for into, values in zip(
            (price, kind, later_period, later_czk_kwh), (chosen.czk_kwh, *chosen.later), strict=True
        ):
            np.copyto(into, values, where=is_chosen)

    # A steered price is not one that the home pays, so the signal is named in its place.
    asked = np.sign(signal).astype(np.intp) * ~np.isnan(problems.buy_czk_kwh)
    asked_later = _at(asked, later_period) * ((kind == _KIND["price"]) | (kind == _KIND["spare_solar"]))
    kind[(kind == _KIND["price"]) & _at(is_estimated, later_period)] = _KIND["estimate"]
    kind[asked_later > 0], kind[asked_later < 0] = _KIND["asked_for_less"], _KIND["asked_for_more"]
    kind[asked != 0] = 0
    price, is_estimated = np.where(asked, signal, price), is_estimated & (asked == 0)

    starts_run = np.zeros(shape, dtype=bool)
    starts_run[0] = True
    for part in (rule, asked, is_estimated, kind, later_period * (kind > 0)):
        starts_run[1:] |= part[1:] != part[:-1]
    home, period = np.nonzero(starts_run.T)
    cells, prices = home * periods + period, price.T.ravel()
    of_runs = [rules[position] for position in rule[period, home].tolist()]
    signal_codes = ("", "asked_for_less", "asked_for_more")
    reasons = map(
        Reason,
        [one.mode for one in of_runs],
        [
            signal_codes[sign] or one.code
            for one, sign in zip(of_runs, asked[period, home].tolist(), strict=True)
        ],
        np.minimum.reduceat(prices, cells).tolist(),
        np.maximum.reduceat(prices, cells).tolist(),
        is_estimated[period, home].tolist(),
        [LATER_KINDS[one] for one in kind[period, home].tolist()],
        later_period[period, home].tolist(),
        later_czk_kwh[period, home].tolist(),
        [first_quarters[one] if first_quarters else None for one in home.tolist()],
    )
    return list(reasons), starts_run.T.cumsum().reshape(homes, periods).T - 1


def explain_device(device: Device, plans: Plans, is_cheapest: Flags | bool = False) -> Codes:
    """An index into `DEVICE_REASONS`, for the periods in which it runs."""
    on_solar = (plans.pv_kw > _SMALL) & (plans.grid_kw < _SMALL) & (plans.battery_kw > -_SMALL)
    otherwise = DEVICE_REASONS.index("storing heat" if isinstance(device, Heater) else "needed to finish")
    return np.select([device.committed_kw > 0, device.late, on_solar, is_cheapest], [0, 1, 2, 3], otherwise)


def cheapest_times(device: Device, power_kw: Floats, buy_czk_kwh: Floats) -> Flags:
    """The periods that are no dearer than any in which it could run in time, and does not."""
    is_unused = device.allowed & ~device.late & (power_kw == 0) & ~np.isnan(buy_czk_kwh)
    return np.asarray(buy_czk_kwh <= np.where(is_unused, buy_czk_kwh, np.inf).min(axis=0))


def _rules(problems: Problems, plans: Plans) -> list[_Rule]:
    """The first that holds in a period is its reason."""
    battery, grid, buy, sell = problems.battery, problems.grid, problems.buy_czk_kwh, problems.sell_czk_kwh
    charges, discharges = plans.battery_kw > _SMALL, plans.battery_kw < -_SMALL
    buys, sells = plans.grid_kw > _SMALL, plans.grid_kw < -_SMALL
    has_energy = plans.battery_kwh > battery.min_kwh + _SMALL
    has_room = plans.battery_kwh < battery.capacity_kwh - _SMALL
    is_curtailed = plans.pv_kw < problems.pv_kw - _SMALL
    relieves = discharges & (plans.grid_kw > grid.import_limit_kw - _SMALL)
    is_spare = ~buys & ((plans.curtail != CURTAIL_NONE) | (plans.grid_kw < _SMALL - grid.export_limit_kw))
    feeds_devices = (sum(plans.device_kw) > 0) & (
        plans.battery_kw < -_SMALL - np.maximum(problems.load_kw - plans.pv_kw, 0)
    )

    def cost(czk_kwh: Floats) -> Floats:
        """It and `gain` are for one stored kWh."""
        return czk_kwh / battery.charge_efficiency

    def gain(czk_kwh: Floats) -> Floats:
        return (czk_kwh - battery.wear_czk_kwh) * battery.discharge_efficiency

    in_czk_kwh = np.where(buys, buy, np.where(is_spare, 0, sell))
    out_czk_kwh = np.where(sells, sell, buy)
    use, use_czk_kwh = _best_later(out_czk_kwh, discharges & ~is_curtailed, has_energy)
    relief, has_relief = _best_later(np.zeros_like(buy), relieves, has_energy)
    refill, refill_czk_kwh = _best_later(-in_czk_kwh, charges & ~np.isnan(buy), has_room)
    refill_czk_kwh = -refill_czk_kwh
    never_empties, never_fills = (
        np.logical_and.accumulate(one[::-1])[::-1] for one in (has_energy, has_room)
    )
    end_czk_kwh = battery.end_value_czk_kwh

    def kept_for(worth_czk_kwh: Floats) -> _Later:
        pays = gain(use_czk_kwh) >= worth_czk_kwh - _SMALL
        relieves_later = np.isfinite(has_relief)
        kinds = [_KIND["price"], _KIND["import_limit"], _KIND["plan_end"]]
        kind = np.select(
            [pays, relieves_later, never_empties & (end_czk_kwh >= worth_czk_kwh - _SMALL)], kinds
        )
        period = np.where(pays, use, relief * relieves_later)
        return _Later(kind, period, np.where(pays, use_czk_kwh, end_czk_kwh))

    def room_for(worth_czk_kwh: Floats) -> _Later:
        kind = np.where(_at(is_spare, refill), _KIND["spare_solar"], _KIND["price"])
        return _Later(kind * (cost(refill_czk_kwh) <= worth_czk_kwh + _SMALL), refill, refill_czk_kwh)

    stored_for, room = (
        kept_for(cost(in_czk_kwh)),
        room_for(gain(np.where(is_curtailed & ~sells & (buy >= 0), 0, out_czk_kwh))),
    )
    is_leftover = (room.kind == 0) & never_fills & (gain(sell) >= end_czk_kwh - _SMALL)
    is_no_lower = (room.kind == _KIND["price"]) & (refill_czk_kwh > buy - _SMALL)
    is_under_reserve = plans.battery_kwh <= battery.reserve_kwh + _SMALL
    is_export_unpaid = (sell < 0) & (grid.export_limit_kw > 0) & (plans.curtail != CURTAIL_NONE)
    plan_end = _Later(_KIND["plan_end"], 0, end_czk_kwh)
    return [
        _Rule(np.isnan(buy), "self_consumption", "no_price"),
        _Rule(charges & buys & is_under_reserve, "grid_charge", "refill_reserve", buy),
        _Rule(charges & buys & (buy < 0), "grid_charge", "paid_to_charge", buy),
        _Rule(charges & buys, "grid_charge", "grid_charge", buy, stored_for),
        _Rule(charges, "solar_charge", "solar_charge", later=stored_for),
        _Rule(discharges & sells & is_leftover, "export", "export_leftover", sell, plan_end),
        _Rule(discharges & sells, "export", "export", sell, room),
        _Rule(relieves & ~is_curtailed, "discharge", "relieve_limit"),
        _Rule(discharges & (buy < 0) & is_no_lower, "discharge", "earn_on_losses", buy, room),
        _Rule(discharges & (buy < 0), "discharge", "make_room", buy, room),
        _Rule(discharges & is_curtailed, "discharge", "replace_solar", later=room),
        _Rule(discharges & feeds_devices, "discharge", "feed_devices", buy),
        _Rule(discharges, "discharge", "feed_home", buy),
        _Rule(is_curtailed & (plans.curtail == CURTAIL_ALL), "idle", "solar_off", buy),
        _Rule(buys & has_energy & (buy <= battery.wear_czk_kwh), "hold", "under_wear", buy),
        _Rule(buys & has_energy, "hold", "hold", buy, kept_for(gain(buy))),
        _Rule(is_curtailed & is_export_unpaid, "idle", "export_costs", sell),
        _Rule(is_curtailed, "idle", "export_limit"),
        _Rule(sells & has_room, "hold", "leave_room", sell, room_for(cost(sell))),
        _Rule(sells, "idle", "export_solar", sell),
        _Rule(buys & (battery.capacity_kwh > 0), "idle", "battery_low", buy),
        _Rule(buys, "idle", "buy", buy),
        _Rule(np.True_, "idle", "nothing"),
    ]


def _best_later(values: Floats, counts: Flags, carries_on: Flags) -> tuple[Codes, Floats]:
    """For each period, the later one with the highest value that counts, and that value; or else −inf.

    The search ends with the first period that does not carry on.
    """
    values = np.where(counts & ~np.isnan(values), values, -np.inf)
    periods, best = np.zeros(values.shape, dtype=np.intp), np.full(values.shape, -np.inf)
    last = np.flatnonzero(counts.any(axis=1)).max(initial=0)
    for t in range(last - 1, -1, -1):
        periods[t] = np.where(values[t + 1] >= best[t + 1], t + 1, periods[t + 1])
        np.maximum(values[t + 1], best[t + 1], out=best[t], where=carries_on[t])
    return periods, best


def _at(values: NDArray[Any], periods: Codes) -> NDArray[Any]:
    return np.take_along_axis(values, periods, axis=0)
