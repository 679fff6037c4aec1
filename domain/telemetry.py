"""A controller's sample, and whether to believe it."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from domain.days import rfc3339
from domain.sites import PHASE_KV, Site

OFFLINE_AFTER = timedelta(minutes=20)
MAX_CLOCK_LEAD = timedelta(minutes=5)
# A breaker carries up to 1.45 times its rating for a while before it trips.
OVERLOAD_FACTOR = 1.5
# Under this, losses and readings taken a moment apart hide the sign.
CLEAR_BATTERY_KW = 0.5
WRONG_BATTERY_SIGN = "the power balance holds only with the battery's sign turned round"


class Sample(NamedTuple):
    at: datetime
    grid_kw: float
    seq: int | None = None
    pv_kw: float | None = None
    battery_kw: float | None = None
    battery_soc_pct: float | None = None
    import_kwh: float | None = None
    export_kwh: float | None = None
    devices: dict[str, dict[str, float]] | None = None
    """By device id: its `power_kw`, its `temperature_c`, or both."""
    load_kw: float | None = None
    """The home's own measure of its load. It only checks the other powers."""


@dataclass(frozen=True)
class Fault:
    kind: str
    reason: str


def max_believable_kw(site: Site, rated_kw: float = 0.0) -> float:
    return OVERLOAD_FACTOR * max(site.breaker.limit_kw, rated_kw)


def balanced_battery_sign(sample: Sample) -> int | None:
    """1 if the powers add up as they are, −1 if only with the battery's turned round, else None."""
    if sample.battery_kw is None or sample.pv_kw is None or abs(sample.battery_kw) < CLEAR_BATTERY_KW:
        return None

    # The load that the powers leave, with the battery's as it is and turned round.
    as_sent_kw = sample.grid_kw + sample.pv_kw - sample.battery_kw
    turned_kw = sample.grid_kw + sample.pv_kw + sample.battery_kw
    if sample.load_kw is None:
        # With no measured load, only a negative one is impossible.
        misfit_kw, turned_misfit_kw = -as_sent_kw * (as_sent_kw < 0), -turned_kw * (turned_kw < 0)
    else:
        misfit_kw, turned_misfit_kw = abs(as_sent_kw - sample.load_kw), abs(turned_kw - sample.load_kw)
    if turned_misfit_kw > CLEAR_BATTERY_KW and misfit_kw < turned_misfit_kw / 4:
        return 1
    return -1 if misfit_kw > CLEAR_BATTERY_KW and turned_misfit_kw < misfit_kw / 4 else None


def find_fault(sample: Sample, site: Site, now: datetime, max_age: timedelta) -> Fault | None:
    if not now - max_age <= sample.at <= now + MAX_CLOCK_LEAD:
        where = "in the future" if sample.at > now else f"over {max_age.days} days old"
        return Fault(
            "wrong_clock",
            f"at: {sample.at.isoformat()} is {where} at {rfc3339(now)}; check the controller's clock",
        )
    # Nearly every sample is far under the breaker's limit.
    largest_kw = max(abs(sample.grid_kw), abs(sample.pv_kw or 0), abs(sample.battery_kw or 0))
    if not sample.devices and largest_kw < site.breaker.amps * site.breaker.phases * PHASE_KV:
        return None
    for name, power_kw, rated_kw in (
        ("grid_kw", sample.grid_kw, 0.0),
        ("pv_kw", sample.pv_kw, site.pv_kwp),
        ("battery_kw", sample.battery_kw, site.battery_kw),
        *(
            (f"devices.{name}.power_kw", one.get("power_kw"), 0.0)
            for name, one in (sample.devices or {}).items()
        ),
    ):
        if power_kw is not None and abs(power_kw) > (limit_kw := max_believable_kw(site, rated_kw)):
            return Fault(
                "implausible_power",
                f"{name}: {power_kw:g} kW is over the {limit_kw:.1f} kW possible here; is it in watts?",
            )
    return None
