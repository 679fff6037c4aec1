"""What a real home's main breaker leaves for a plan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from domain.sites import Site
from optimizer.model import Car, Device, Floats, Phases, Problems
from optimizer.phases import busiest_phase_kw, least_power_kw, most_power_kw

# Kept free on every phase, for a load that no forecast foresees.
KETTLE_KW = 2.0
# Under 25 A a whole kettle would leave too little to plan with.
MOST_MARGIN_SHARE = 0.35
# 16 A, the most that an ordinary circuit gives, and 32 A, the most that a one-phase charger takes.
ONE_PHASE_DEVICE_KW, ONE_PHASE_CAR_KW = 3.7, 7.5
# A charger's least current is 6 A, which on three phases is about 4.1 kW.
THREE_PHASE_LEAST_KW = (4.0, 4.3)


def fit_to_breakers(problems: Problems, sites: Sequence[Site], devices: Sequence[Device] = ()) -> Problems:
    """The problems with their devices, and with a limit on each phase."""
    count = np.array([site.breaker.phases for site in sites])
    breaker_kw = np.array([site.breaker.phase_kw for site in sites])
    free_kw = breaker_kw - problems.load_kw / count
    phases = Phases(
        count=count,
        import_kw=breaker_kw,
        export_kw=breaker_kw,
        # A cloud or an empty battery must not trip the breaker.
        devices_kw=np.maximum(free_kw, 0),
    )
    wired = tuple(_with_assumed_phases(device, breaker_kw) for device in devices)
    problems = replace(problems, devices=wired, phases=phases)
    margin_kw = np.minimum(KETTLE_KW, MOST_MARGIN_SHARE * breaker_kw)
    margin_kw = np.clip(free_kw - _needed_kw(problems, free_kw), 0, margin_kw)
    return replace(problems, phases=replace(phases, import_kw=breaker_kw - margin_kw))


def _with_assumed_phases(device: Device, breaker_kw: Floats) -> Device:
    """One phase is the guess that cannot hurt, unless the device could never have run on one here."""
    least_kw, most_kw = least_power_kw(device), most_power_kw(device)
    if isinstance(device, Car):
        starts_on_three = (least_kw >= THREE_PHASE_LEAST_KW[0]) & (least_kw <= THREE_PHASE_LEAST_KW[1])
        is_small = (most_kw <= ONE_PHASE_CAR_KW) & ~starts_on_three
    else:
        is_small = most_kw <= ONE_PHASE_DEVICE_KW
    assumed = np.where(is_small & (least_kw < breaker_kw), 1, 3)
    return replace(device, phases=np.where(device.phases == 0, assumed, device.phases))


def _needed_kw(problems: Problems, free_kw: Floats) -> Floats:
    """The room on a phase that the margin must leave: for what already runs, or for any one device."""
    needed_kw = busiest_phase_kw(problems, [device.committed_kw for device in problems.devices])
    for device in problems.devices:
        alone_kw = least_power_kw(device) / np.where(device.phases == 1, 1, problems.phases.count)
        needed_kw = np.maximum(needed_kw, alone_kw * (device.allowed & (alone_kw <= free_kw)))
    return needed_kw
