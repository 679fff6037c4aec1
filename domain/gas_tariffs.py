"""Gas price lists: a supplier's product, and the regulated prices of one distribution area."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from domain.dated import DatedList, Prices, check_rising, check_vat
from domain.errors import InputError
from domain.sites import Category, check_id


@dataclass(frozen=True, kw_only=True)
class GasBand(Prices):
    """The prices for a yearly consumption over the band before, and up to this one's limit."""

    up_to_mwh: Decimal
    czk_mwh: Decimal
    czk_month: Decimal = Decimal(0)
    capacity_czk_m3_year: Decimal = Decimal(0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_per_mwh("czk_mwh")


@dataclass(frozen=True, kw_only=True)
class MonthFuture(Prices):
    factor: Decimal
    trading_day: int
    months_ahead: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (1 <= self.trading_day <= 28 and 1 <= self.months_ahead <= 24):
            raise InputError("trading_day must be from 1 to 28, and months_ahead from 1 to 24")


@dataclass(frozen=True, kw_only=True)
class Allowance(Prices):
    tonnes_per_mwh: Decimal
    not_before: date


@dataclass(frozen=True, kw_only=True)
class GasProductList(DatedList):
    product: str
    name: str
    categories: tuple[Category, ...] = ("household", "business")
    bands: tuple[GasBand, ...]
    month_future: MonthFuture | None = None
    """Without it, gas is at OTE's daily index."""
    allowance: Allowance | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_id("product", self.product)
        check_rising("bands", [band.up_to_mwh for band in self.bands])


@dataclass(frozen=True, kw_only=True)
class GasRegulatedList(DatedList):
    area: str
    vat_pct: Decimal
    gas_tax_czk_mwh: Decimal
    market_operator_czk_mwh: Decimal
    kwh_per_m3: Decimal
    capacity_days: int
    """The reserved capacity is the yearly m³ over this."""
    bands: tuple[GasBand, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_id("area", self.area)
        check_vat(self.vat_pct)
        check_kwh_per_m3(self.kwh_per_m3)
        check_rising("bands", [band.up_to_mwh for band in self.bands])
        if not 1 <= self.capacity_days <= 366:
            raise InputError("capacity_days must be from 1 to 366")


@dataclass(frozen=True)
class GasTariff:
    product: GasProductList
    regulated: GasRegulatedList


def band_of(bands: Sequence[GasBand], annual_mwh: Decimal) -> GasBand:
    for band in bands:
        if annual_mwh <= band.up_to_mwh:
            return band
    raise InputError(
        f"{annual_mwh:.3f} MWh a year is over the price list's last band, {bands[-1].up_to_mwh} MWh"
    )


def check_kwh_per_m3(kwh_per_m3: Decimal) -> None:
    if not 8 <= kwh_per_m3 <= 14:
        raise InputError(f"{kwh_per_m3} is not a believable number of kWh in 1 m³ of gas (8 to 14)")
