"""A device that runs its profile once, unbroken."""

import numpy as np

from domain.days import QUARTER_HOURS
from optimizer.devices.offer import Offer
from optimizer.model import Appliance, Floats


def respond(device: Appliance, offer: Offer) -> Floats:
    periods, homes = device.allowed.shape
    start_czk = np.zeros((periods, homes))
    for step, power_kw in enumerate(device.profile_kw):
        step_czk = np.full((periods, homes), np.inf)
        step_czk[: max(periods - step, 0)] = offer.on_cost_czk(device, power_kw)[step:]
        start_czk += np.where(np.isnan(power_kw), 0, step_czk)
    best_czk = start_czk.min(axis=0)
    step = np.arange(periods)[:, None] - (start_czk <= best_czk + 1e-9).argmax(axis=0)
    profile_kw = np.nan_to_num(device.profile_kw)
    runs = np.isfinite(best_czk) & (step >= 0) & (step < len(profile_kw))
    chosen_kw: Floats = runs * np.take_along_axis(profile_kw, step % len(profile_kw), axis=0)
    return device.committed_kw + chosen_kw


def unmet_kwh(device: Appliance, power_kw: Floats) -> Floats:
    return np.where(
        (power_kw > device.committed_kw).any(axis=0), 0, QUARTER_HOURS * np.nansum(device.profile_kw, axis=0)
    )
