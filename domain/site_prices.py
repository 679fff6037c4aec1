"""What one more kWh costs or earns a site, quarter-hour by quarter-hour."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from domain.days import quarters_of_day, wall_clock_slot
from domain.prices import PricedDay
from domain.sites import Site
from domain.tariffs import Tariff

KWH_PER_MWH = 1000


@dataclass(frozen=True)
class SiteDayPrices:
    day: date
    is_final: bool
    estimated: bool
    trade_fee_czk_mwh: Decimal
    buy_czk_kwh: tuple[Decimal | None, ...]
    """With VAT. Charges by the day or month are left out: no plan can change them."""
    sell_czk_kwh: tuple[Decimal | None, ...]


def site_day_prices(site: Site, spot: PricedDay, tariff: Tariff, trade_fee_czk_mwh: Decimal) -> SiteDayPrices:
    regulated = tariff.regulated
    distribution = regulated.distribution(site)
    # POZE is the lower of a sum by the breaker and a sum by energy, so it is nil if either is.
    poze_czk_mwh = regulated.poze_czk_mwh if regulated.poze_czk_amp_month else 0
    added_czk_mwh = (
        trade_fee_czk_mwh
        + regulated.system_services_czk_mwh
        + regulated.electricity_tax_czk_mwh
        + poze_czk_mwh
    )
    with_vat = 1 + regulated.vat_pct / 100

    def buy_czk_kwh(quarter: int, spot_czk_mwh: Decimal) -> Decimal:
        distribution_czk_mwh = distribution.vt_czk_mwh
        if distribution.nt_czk_mwh is not None and site.low_tariff is not None:
            low_minutes = site.low_tariff.minutes_by_slot[wall_clock_slot(quarter)]
            distribution_czk_mwh -= (distribution.vt_czk_mwh - distribution.nt_czk_mwh) * low_minutes / 15
        return (spot_czk_mwh + added_czk_mwh + distribution_czk_mwh) * with_vat / KWH_PER_MWH

    def sell_czk_kwh(spot_czk_mwh: Decimal) -> Decimal:
        if site.export_fee_czk_mwh is None:
            return Decimal(0)
        return (spot_czk_mwh - site.export_fee_czk_mwh) / KWH_PER_MWH

    periods = zip(quarters_of_day(spot.day), spot.czk_mwh, strict=True)
    return SiteDayPrices(
        day=spot.day,
        is_final=spot.is_final,
        estimated=tariff.estimated or lacks_low_tariff_windows(site, tariff),
        trade_fee_czk_mwh=trade_fee_czk_mwh,
        buy_czk_kwh=tuple(
            None if price is None else buy_czk_kwh(quarter, price) for quarter, price in periods
        ),
        sell_czk_kwh=tuple(None if price is None else sell_czk_kwh(price) for price in spot.czk_mwh),
    )


def lacks_low_tariff_windows(site: Site, tariff: Tariff) -> bool:
    """Such a site is priced at the high tariff all day."""
    return site.low_tariff is None and tariff.regulated.distribution(site).nt_czk_mwh is not None
