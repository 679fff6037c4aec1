"""One round in which each device in turn answers the offer that the others leave it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.devices import appliance, car, heater, switched
from optimizer.devices.offer import UNMET_CZK_KWH, MeritOrder, Offer, home_sources, late_czk_kwh, merit_order
from optimizer.devices.runs import count_starts
from optimizer.model import Appliance, Car, Device, Floats, Heater, Problems, Switched, of_homes
from optimizer.phases import grid_beside, headroom_kw, is_on_one_phase, most_power_kw


@dataclass(frozen=True)
class Placing:
    power_kw: Floats
    """(devices, periods, homes)"""
    last_czk_kwh: Floats
    """(devices, homes): for a car, the price of the last kWh that it takes."""


@dataclass(frozen=True)
class Terms:
    worth_czk_kwh: Floats
    support_kw: Floats
    """What the battery is trusted to add to the breaker's limit."""
    anchor_kw: Floats
    pull_czk_kwh: Floats


def take_turns(
    problems: Problems, order: Sequence[int], now: Placing, terms: Terms
) -> tuple[Placing, Floats]:
    """The new placement, and the saving that the price curves predict for it."""
    new = Placing(now.power_kw.copy(), now.last_czk_kwh.copy())
    gain_czk = np.zeros(problems.load_kw.shape[1])
    for turn, slot in enumerate(order):
        homes = np.flatnonzero(problems.devices[slot].is_present)
        if not homes.size:
            continue
        parts = (
            problems.devices[slot],
            _offer(problems, slot, order[turn + 1 :], new, terms),
            now.power_kw[slot],
        )
        device, offer, before_kw = parts if homes.size == gain_czk.size else of_homes(parts, homes)
        after_kw, new.last_czk_kwh[slot, homes] = _respond(device, offer)
        new.power_kw[slot][:, homes] = after_kw
        for sign, power_kw in ((1, before_kw), (-1, after_kw)):
            gain_czk[homes] += sign * (offer.cost_czk(power_kw).sum(axis=0) + goal_cost_czk(device, power_kw))
    return new, gain_czk


def goal_cost_czk(device: Device, power_kw: Floats) -> Floats:
    """What is not on the bill: starts, and unmet goals."""
    return device.start_cost_czk * count_starts(device, power_kw) + unmet_czk(device, power_kw)


def unmet_czk(device: Device, power_kw: Floats) -> Floats:
    if isinstance(device, Heater):
        return np.asarray(heater.COLD_CZK_K * heater.cold_k(device, power_kw).sum(axis=0))
    return UNMET_CZK_KWH * unmet_kwh(device, power_kw)


def unmet_kwh(device: Device, power_kw: Floats) -> Floats:
    match device:
        case Car():
            return car.unmet_kwh(device, power_kw)
        case Switched():
            return switched.unmet_kwh(device, power_kw)
    assert isinstance(device, Appliance)
    return appliance.unmet_kwh(device, power_kw)


def late_czk(device: Device, power_kw: Floats) -> Floats:
    return np.asarray(QUARTER_HOURS * (late_czk_kwh(device) * power_kw).sum(axis=0))


def _respond(device: Device, offer: Offer) -> tuple[Floats, Floats | float]:
    match device:
        case Car():
            return car.respond(device, offer)
        case Switched():
            return switched.respond(device, offer), 0
        case Appliance():
            return appliance.respond(device, offer), 0
    assert isinstance(device, Heater)
    return heater.respond(device, offer), 0


def _offer(problems: Problems, slot: int, later: Sequence[int], now: Placing, terms: Terms) -> Offer:
    """A car that is placed later can still move. Every other device stays where it is."""
    device, others_kw, cars = problems.devices[slot], list(now.power_kw), []
    others_kw[slot] = np.zeros_like(problems.load_kw)
    for other in later:
        if isinstance(one := problems.devices[other], Car):
            cars.append(car.as_source(one, now.power_kw[other], now.last_czk_kwh[other]))
            others_kw[other] = one.committed_kw
    load_kw = problems.load_kw + sum(others_kw)

    def merit_order_with(own_kw: Floats) -> MeritOrder:
        grid = grid_beside(problems, [own_kw if one == slot else kw for one, kw in enumerate(others_kw)])
        return merit_order([*home_sources(replace(problems, grid=grid), terms.worth_czk_kwh), *cars], load_kw)

    most_kw = headroom_kw(problems, device, others_kw, problems.pv_kw + terms.support_kw)
    order = while_off = merit_order_with(others_kw[slot])
    price_czk_kwh = late_czk_kwh(device)
    if is_on_one_phase(problems, device).any():
        # While it runs, its phase fills first and the home may import less. It pays for what that displaces.
        running_kw = np.clip(most_kw, 1e-3, np.maximum(most_power_kw(device), 1e-3))
        order = merit_order_with(running_kw)
        price_czk_kwh = price_czk_kwh + np.maximum(order.load_czk_h - while_off.load_czk_h, 0) / running_kw
    return Offer(
        from_kw=np.maximum(order.from_kw, 0),
        until_kw=np.maximum(order.until_kw, 0),
        price_czk_kwh=order.price_czk_kwh + price_czk_kwh,
        headroom_kw=most_kw,
        anchor_kw=terms.anchor_kw[slot],
        pull_czk_kwh=terms.pull_czk_kwh,
    )
