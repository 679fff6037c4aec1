"""What one more kWh costs or earns a site, quarter-hour by quarter-hour."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from domain.low_tariff import LowTariff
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
    regulated, distribution = tariff.regulated, tariff.distribution
    spot = spot.at_resolution(tariff.product.price_minutes)
    # POZE is the lower of a sum by the breaker and a sum by energy, so it is nil if either is.
    poze_czk_mwh = regulated.poze_czk_mwh if regulated.poze_czk_amp_month else 0
    added_czk_mwh = (
        trade_fee_czk_mwh
        + regulated.system_services_czk_mwh
        + regulated.electricity_tax_czk_mwh
        + poze_czk_mwh
    )
    with_vat = 1 + regulated.vat_pct / 100

    def buy_czk_kwh(low_minutes: int, spot_czk_mwh: Decimal) -> Decimal:
        distribution_czk_mwh = distribution.vt_czk_mwh
        if distribution.nt_czk_mwh is not None:
            distribution_czk_mwh -= (distribution.vt_czk_mwh - distribution.nt_czk_mwh) * low_minutes / 15
        return (spot_czk_mwh + added_czk_mwh + distribution_czk_mwh) * with_vat / KWH_PER_MWH

    def sell_czk_kwh(spot_czk_mwh: Decimal) -> Decimal:
        if site.export_fee_czk_mwh is None:
            return Decimal(0)
        return (spot_czk_mwh - site.export_fee_czk_mwh) / KWH_PER_MWH

    low_tariff = low_tariff_of(site, tariff)
    periods = zip(low_tariff.minutes_on(spot.day), spot.czk_mwh, strict=True)
    return SiteDayPrices(
        day=spot.day,
        is_final=spot.is_final,
        estimated=tariff.lack is not None
        # The imbalance term is known only afterwards.
        or tariff.product.imbalance_share is not None
        or lacks_low_tariff_windows(site, tariff)
        or low_tariff.is_assumed_on(spot.day),
        trade_fee_czk_mwh=trade_fee_czk_mwh,
        buy_czk_kwh=tuple(
            None if price is None else buy_czk_kwh(minutes, price) for minutes, price in periods
        ),
        sell_czk_kwh=tuple(None if price is None else sell_czk_kwh(price) for price in spot.czk_mwh),
    )


def low_tariff_of(site: Site, tariff: Tariff) -> LowTariff:
    """The site's own windows, else those that the regulator fixes for its rate."""
    if tariff.distribution.nt_czk_mwh is None:
        return LowTariff()
    terms = tariff.regulated.rate_terms.get(site.rate)
    return site.low_tariff or LowTariff.parse(terms.low_tariff if terms else "")


def lacks_low_tariff_windows(site: Site, tariff: Tariff) -> bool:
    """Such a site is priced at the high tariff all day."""
    return tariff.distribution.nt_czk_mwh is not None and low_tariff_of(site, tariff) == LowTariff()
