"""What a Czech home is assumed to do until it has a history. These are our own round estimates."""

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from domain.days import QUARTERS_PER_PLAIN_DAY, wall_clock_slot
from optimizer.model import Codes, Floats

HOURS_PER_YEAR = 8766
LATITUDE_RAD, LONGITUDE_DEG, PANEL_TILT_DEG = np.radians(49.8), 15.5, 35
SYSTEM_EFFICIENCY = 0.82

# A distribution rate is granted for certain equipment, so it hints at the year's use:
# (kWh for living, kWh for heating).
_ANNUAL_KWH = {
    "D01d": (1200, 0),
    "D25d": (5000, 0),
    "D26d": (4000, 6000),
    "D27d": (6000, 0),
    "D35d": (4000, 8000),
    "D45d": (4000, 9000),
    "D56d": (4000, 5000),
    "D57d": (4000, 5000),
    "D61d": (1500, 0),
}
_DEFAULT_ANNUAL_KWH = (3500, 0)
# The kinds of device that make a rate's living use higher than the default.
_LIVING_KINDS = {"D25d": ("tank", "switched"), "D27d": ("ev",)}
_SHAPE_BY_HOUR = np.array(
    [6, 5, 5, 5, 5, 6, 9, 12, 11, 10, 10, 11, 11, 10, 10, 10, 12, 15, 17, 17, 16, 14, 11, 8]
)
# A tank is sized for its household: 200 l give 6 kWh a day. One of over 400 l is mostly a store.
DAILY_DRAW_KWH_PER_L, MOST_DAILY_DRAW_KWH = 0.03, 12
_DRAW_BY_HOUR = np.array([2, 2, 1, 1, 1, 3, 9, 10, 5, 4, 3, 3, 4, 3, 3, 3, 3, 4, 7, 10, 10, 8, 4, 2])


def typical_load_kw(
    quarters: range, rates: Sequence[str], planned_kinds: Sequence[Collection[str]] = ()
) -> Floats:
    """Without the equipment that a rate hints at, where a home has such a kind of device planned."""
    homes = zip(rates, planned_kinds or [()] * len(rates), strict=True)
    living_kwh, heating_kwh = np.array([_annual_kwh(rate, kinds) for rate, kinds in homes]).T
    winter = _winter(quarters)
    living = _SHAPE_BY_HOUR[wall_clock_slots(quarters) // 4] / _SHAPE_BY_HOUR.mean() * (1 + 0.15 * winter)
    return np.asarray((np.outer(living, living_kwh) + np.outer(1 + winter, heating_kwh)) / HOURS_PER_YEAR)


def typical_draw_kw(volume_l: float) -> Floats:
    """The heat that leaves a tank with its water, in each wall-clock hour."""
    daily_kwh = min(DAILY_DRAW_KWH_PER_L * volume_l, MOST_DAILY_DRAW_KWH)
    return np.asarray(daily_kwh * _DRAW_BY_HOUR / _DRAW_BY_HOUR.sum())


def clear_sky_pv_kw_per_kwp(quarters: range) -> Floats:
    """A south-facing roof in the middle of the country."""
    days = _days_since_1970(quarters)
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (days + 10) / 365.25)
    hour_angle = np.radians((days % 1 - 0.5) * 360 + LONGITUDE_DEG)

    def sun_height(latitude_rad: float) -> Floats:
        overhead = np.sin(latitude_rad) * np.sin(declination)
        height: Floats = overhead + np.cos(latitude_rad) * np.cos(declination) * np.cos(hour_angle)
        return np.maximum(height, 0)

    ground, panel = sun_height(LATITUDE_RAD), sun_height(LATITUDE_RAD - np.radians(PANEL_TILT_DEG))
    # The Meinel model of sunlight through air mass 1 / ground, plus a diffuse part, less system losses.
    direct = 1.353 * 0.7 ** (np.maximum(ground, 1e-6) ** -0.678)
    return np.asarray(SYSTEM_EFFICIENCY * (direct * panel + 0.12 * np.sqrt(ground)))


def typical_pv_kw_per_kwp(quarters: range) -> Floats:
    """Clear sky less the season's usual cloud: about 1,000 kWh per kWp in a year."""
    return clear_sky_pv_kw_per_kwp(quarters) * (0.52 - 0.13 * _winter(quarters))


def typical_outdoor_c(quarters: range) -> Floats:
    """About −1 °C in January and 19 °C in July, warmest in the early afternoon."""
    days = _days_since_1970(quarters)
    season = np.cos(2 * np.pi * (days - 18) / 365.25)
    return np.asarray(9 - 10 * season + (3.5 - 1.5 * season) * np.cos(2 * np.pi * (days % 1 - 13.5 / 24)))


@lru_cache(maxsize=16)
def wall_clock_slots(quarters: range) -> Codes:
    return np.array([wall_clock_slot(quarter) for quarter in quarters], dtype=np.intp)


def _annual_kwh(rate: str, planned_kinds: Collection[str]) -> tuple[int, int]:
    living_kwh, heating_kwh = _ANNUAL_KWH.get(rate, _DEFAULT_ANNUAL_KWH)
    if any(kind in planned_kinds for kind in _LIVING_KINDS.get(rate, ())):
        living_kwh = _DEFAULT_ANNUAL_KWH[0]
    return living_kwh, 0 if "heat_pump" in planned_kinds else heating_kwh


def _days_since_1970(quarters: range) -> Floats:
    return (np.arange(quarters.start, quarters.stop) + 0.5) / QUARTERS_PER_PLAIN_DAY


def _winter(quarters: range) -> Floats:
    """1 in early January and −1 in early July."""
    return np.cos(2 * np.pi * (_days_since_1970(quarters) - 5) / 365.25)
