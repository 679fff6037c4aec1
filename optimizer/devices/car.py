"""A car takes its energy at no power or between two. One period may be lower, where it stops part-way."""

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.devices.offer import UNMET_CZK_KWH, Offer, Source, late_czk_kwh
from optimizer.devices.runs import count_starts
from optimizer.devices.switched import cheapest_periods
from optimizer.model import Car, Flags, Floats

_TINY_KW = 1e-7


def respond(car: Car, offer: Offer) -> tuple[Floats, Floats]:
    """The car's power in each period, and the price of the last kWh that it takes."""
    most_kw = np.minimum(car.max_kw, offer.headroom_kw)
    can_run = car.allowed & (car.committed_kw == 0) & (most_kw >= np.maximum(car.min_kw, _TINY_KW))
    most_kw = most_kw * can_run
    loose_kw, price_czk_kwh = _fill(car, offer, most_kw, np.zeros_like(can_run))
    joined = _join_runs(car, offer, most_kw, loose_kw, price_czk_kwh)
    joined_kw, _ = _fill(car, offer, most_kw * joined, joined)

    def total_czk(power_kw: Floats) -> Floats:
        other_czk = car.start_cost_czk * count_starts(car, power_kw) + UNMET_CZK_KWH * unmet_kwh(
            car, power_kw
        )
        return np.asarray(offer.pulled_cost_czk(power_kw).sum(axis=0) + other_czk)

    return np.where(total_czk(joined_kw) < total_czk(loose_kw), joined_kw, loose_kw), price_czk_kwh


def unmet_kwh(car: Car, power_kw: Floats) -> Floats:
    missing_kwh = car.energy_kwh - QUARTER_HOURS * power_kw.sum(axis=0)
    return np.where(missing_kwh > 1e-6, missing_kwh, 0)


def as_source(car: Car, power_kw: Floats, price_czk_kwh: Floats) -> Source:
    """While it charges, it makes way for other devices at the price of charging at another time."""
    charges = (power_kw > 0) & (car.committed_kw == 0)
    return Source(charges * car.max_kw, price_czk_kwh - late_czk_kwh(car), True)


def _fill(car: Car, offer: Offer, most_kw: Floats, goes_first: Flags) -> tuple[Floats, Floats]:
    """Take the cheapest blocks of power. A period's first block is the car's minimum, and is taken first."""
    least_kw = np.minimum(car.min_kw, most_kw)
    from_kw, until_kw = np.clip(offer.from_kw, least_kw, most_kw), np.clip(offer.until_kw, least_kw, most_kw)
    anchor_kw = np.clip(offer.anchor_kw, from_kw, until_kw)
    first_czk_kwh = offer.pulled_cost_czk(least_kw) / (QUARTER_HOURS * np.maximum(least_kw, _TINY_KW))
    price = np.vstack(
        [
            [first_czk_kwh - 1e-8 - 2 * UNMET_CZK_KWH * goes_first],
            offer.price_czk_kwh - offer.pull_czk_kwh,
            offer.price_czk_kwh + offer.pull_czk_kwh,
        ]
    )
    size_kw = np.vstack([[least_kw], anchor_kw - from_kw, until_kw - anchor_kw])
    exists = np.append(True, size_kw[1:].any(axis=(1, 2)))
    periods, homes = most_kw.shape
    # Among equals the earlier period goes first.
    price = (price[exists] + 1e-7 * np.arange(periods)[:, None]).reshape(-1, homes).T
    size_kw = size_kw[exists].reshape(-1, homes).T

    order = price.argsort(axis=1, kind="stable")
    size_kw = np.take_along_axis(size_kw, order, axis=1)
    wanted_kw = car.energy_kwh / QUARTER_HOURS - car.committed_kw.sum(axis=0)
    left_kw = wanted_kw[:, None] - (size_kw.cumsum(axis=1) - size_kw)
    taken_kw = np.empty_like(size_kw)
    np.put_along_axis(taken_kw, order, np.where(left_kw > _TINY_KW, np.minimum(left_kw, size_kw), 0), axis=1)
    last_czk_kwh = np.where(taken_kw > 0, price, -UNMET_CZK_KWH).max(axis=1)
    power_kw = car.committed_kw + taken_kw.T.reshape(-1, periods, homes).sum(axis=0)
    return power_kw, np.where(unmet_kwh(car, power_kw) > 0, UNMET_CZK_KWH, last_czk_kwh)


def _join_runs(car: Car, offer: Offer, most_kw: Floats, power_kw: Floats, price_czk_kwh: Floats) -> Flags:
    """As many periods as `power_kw` uses, chosen with the cost of starts in mind."""
    least_kw = np.minimum(np.maximum(car.min_kw, 0.1), most_kw)
    choices_kw = np.clip([*offer.until_kw, offer.anchor_kw], least_kw, most_kw)
    net_czk = [offer.pulled_cost_czk(kw) - QUARTER_HOURS * price_czk_kwh * kw for kw in choices_kw]
    on_czk = np.where(most_kw > 0, np.min(net_czk, axis=0), np.inf)
    missed_czk = 3 * UNMET_CZK_KWH * QUARTER_HOURS * car.max_kw
    return cheapest_periods(car, on_czk, (power_kw > 0).sum(axis=0), missed_czk)
