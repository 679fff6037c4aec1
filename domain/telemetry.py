"""A controller's sample, and whether to believe it."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from domain.sites import PHASE_KV, Site

OFFLINE_AFTER = timedelta(minutes=20)
# A heater is not planned from an older temperature.
MAX_TEMPERATURE_AGE = timedelta(hours=1)
# A breaker carries up to 1.45 times its rating for a while before it trips.
OVERLOAD_FACTOR = 1.5
# Under this, losses and readings taken a moment apart hide the sign.
CLEAR_BATTERY_KW = 0.5
WRONG_BATTERY_SIGN = "the power balance holds only with the battery's sign turned round"


class Sample(NamedTuple):
    at: datetime
    grid_kw: float | None
    """None where it was absent or unreadable, and other fields were sound."""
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

    @property
    def has_energy(self) -> bool:
        """Whether it has a power or a counter of the whole home."""
        return any(
            one is not None
            for one in (self.grid_kw, self.pv_kw, self.battery_kw, self.import_kwh, self.export_kwh)
        )


@dataclass(frozen=True)
class Fault:
    kind: str
    reason: str


def max_believable_kw(site: Site, rated_kw: float = 0.0) -> float:
    return OVERLOAD_FACTOR * max(site.breaker.limit_kw, rated_kw)


def balanced_battery_sign(sample: Sample) -> int | None:
    """1 if the powers add up as they are, −1 if only with the battery's turned round, else None."""
    if sample.grid_kw is None or sample.battery_kw is None or sample.pv_kw is None:
        return None
    if abs(sample.battery_kw) < CLEAR_BATTERY_KW:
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


def without_impossible_powers(sample: Sample, site: Site) -> tuple[Sample, list[Fault]]:
    """A power that the site cannot have is left out, and the other fields stay."""
    powers_kw = sample.grid_kw or 0, sample.pv_kw or 0, sample.battery_kw or 0, sample.load_kw or 0
    # Nearly every sample is far under the breaker's limit.
    if not sample.devices and max(map(abs, powers_kw)) < site.breaker.amps * site.breaker.phases * PHASE_KV:
        return sample, []
    faults = []

    def is_impossible(name: str, power_kw: float | None, rated_kw: float = 0.0) -> bool:
        if power_kw is None or abs(power_kw) <= (limit_kw := max_believable_kw(site, rated_kw)):
            return False
        reason = f"{name}: {power_kw:g} kW is over the {limit_kw:.1f} kW possible here; is it in watts?"
        faults.append(Fault("implausible_power", reason))
        return True

    all_sources_kw = site.breaker.limit_kw + site.pv_kwp + site.battery_kw
    rated_kw = {
        "grid_kw": 0.0,
        "pv_kw": site.pv_kwp,
        "battery_kw": site.battery_kw,
        "load_kw": all_sources_kw,
    }
    changes: dict[str, Any] = {
        name: None for name in rated_kw if is_impossible(name, getattr(sample, name), rated_kw[name])
    }
    devices = sample.devices or {}
    for device, readings in devices.items():
        if is_impossible(f"devices.{device}.power_kw", readings.get("power_kw")):
            rest = {name: value for name, value in readings.items() if name != "power_kw"}
            changes["devices"] = {**changes.get("devices", devices), device: rest}
    return sample._replace(**changes) if changes else sample, faults
