"""Made-up prices, rates and homes. They are shaped like the real ones, and measure nothing."""

from datetime import date
from decimal import Decimal

import numpy as np

from domain.days import QUARTERS_PER_PLAIN_DAY, quarters_of_day
from domain.ean import check_digit
from domain.low_tariff import LowTariff
from domain.prices import MarketDay
from domain.rates import Fixing
from domain.sites import Breaker, Site
from optimizer.model import Floats
from optimizer.profiles import clear_sky_pv_kw_per_kwp, typical_load_kw, wall_clock_slots

_AREA_DIGITS = {"cez": "4", "egd": "1", "pre": "3"}
_WINDOWS = {
    "D02d": None,
    "D25d": LowTariff.parse("00:00-06:00,13:00-15:00"),
    "D57d": LowTariff.parse("00:00-08:00,09:00-12:00,13:00-15:00,16:00-19:00,20:00-24:00"),
}


def market_day(day: date) -> MarketDay:
    """A morning and an evening peak, and a noon dip that grows with the sun."""
    quarters, random = quarters_of_day(day), np.random.default_rng(day.toordinal())
    hour = wall_clock_slots(quarters) / 4
    peaks = 45 * np.exp(-(((hour - 8) / 1.5) ** 2)) + 95 * np.exp(-(((hour - 18.5) / 2) ** 2))
    eur_mwh = 90 + peaks - 135 * clear_sky_pv_kw_per_kwp(quarters) ** 2 + random.normal(0, 4, len(quarters))
    return MarketDay(day, tuple(Decimal(f"{price:.2f}") for price in eur_mwh))


def fixing(day: date) -> Fixing:
    return Fixing(day, Decimal("24.200") + Decimal("0.015") * (day.toordinal() % 13))


def sites(count: int) -> list[Site]:
    """Every tenth has a controller that does not earn the lower fee."""
    random = np.random.default_rng(1)
    result = []
    for number in range(count):
        area, rate = list(_AREA_DIGITS)[number // 3 % 3], list(_WINDOWS)[number % 3]
        digits = f"859182400{_AREA_DIGITS[area]}{number + 1:07}"
        battery_kwh = float(random.choice([7, 10, 10, 14]))
        result.append(
            Site(
                ean=digits + check_digit(digits),
                category="household",
                metering="B",
                controller="evcc" if number % 10 == 9 else ("infigy", "cubee")[number % 2],
                product="bezdodavatele-spot",
                area=area,
                rate=rate,
                breaker=Breaker(3, 25),
                battery_kwh=battery_kwh,
                battery_kw=battery_kwh / 2,
                pv_kwp=float(random.choice([4, 6, 8, 10])),
                low_tariff=_WINDOWS[rate],
                export_fee_czk_mwh=Decimal(500),
            )
        )
    return result


def load_and_pv_kw(homes: list[Site], quarters: range) -> tuple[Floats, Floats]:
    """(quarters, homes). The homes share the weather, and each has its own size and chance."""
    random = np.random.default_rng(quarters.start)
    shape = (len(quarters), len(homes))
    load_kw = typical_load_kw(quarters, [home.rate for home in homes]) * random.uniform(0.7, 1.4, len(homes))
    day_number = np.array(quarters) // QUARTERS_PER_PLAIN_DAY - quarters.start // QUARTERS_PER_PLAIN_DAY
    sky = clear_sky_pv_kw_per_kwp(quarters) * random.uniform(0.35, 0.75, day_number[-1] + 1)[day_number]
    pv_kw = np.outer(sky, [home.pv_kwp for home in homes]) * random.uniform(0.8, 1.2, shape)
    return load_kw * random.gamma(6, 1 / 6, shape), pv_kw
