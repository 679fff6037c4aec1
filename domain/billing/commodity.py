"""What a product charges for the electricity itself, quarter-hour by quarter-hour."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Literal

from domain.days import day_of_quarter, quarter_start, quarters_of_day, rfc3339
from domain.errors import InputError
from domain.prices import PricedDay
from domain.tariffs import ProductList

Remark = Literal[
    "provisional_rate", "provisional_imbalance", "imbalance_unknown", "imbalance_price", "emergency_price"
]


@dataclass(frozen=True)
class Imbalance:
    system_mwh: Decimal | None
    price_czk_mwh: Decimal | None
    is_final: bool
    is_emergency: bool = False


@dataclass(frozen=True)
class CommodityDay:
    czk_mwh: tuple[Decimal | None, ...]
    spot_czk_mwh: tuple[Decimal | None, ...]
    """The plain market price, which export earns."""
    czk_per_eur: Decimal | None
    remarks: frozenset[Remark]
    lacks: Mapping[int, str]
    """Why a period has no price. That matters only if energy was used in it."""

    @cached_property
    def without_spot(self) -> list[int]:
        return [position for position, price in enumerate(self.spot_czk_mwh) if price is None]


@dataclass(frozen=True)
class Market:
    days: Mapping[date, PricedDay]
    imbalance: Mapping[int, Imbalance] = field(default_factory=dict)
    """By quarter."""
    emergency_czk_mwh: Decimal | None = None
    absences: Mapping[int, str] = field(default_factory=dict)
    """By quarter, why we lack a price that the market may well have had."""
    imbalance_absence: str = ""
    unchecked_days: frozenset[date] = frozenset()
    """Those whose stored prices OTE did not confirm."""
    _priced: dict[object, CommodityDay] = field(default_factory=dict)

    def commodity(self, product: ProductList, day: date) -> CommodityDay:
        key = product.price_minutes, product.imbalance_share, day
        if key not in self._priced:
            self._priced[key] = self._work_out(product, day)
        return self._priced[key]

    def _work_out(self, product: ProductList, day: date) -> CommodityDay:
        quarters = quarters_of_day(day)
        lacks = {position: self.absences[at] for position, at in enumerate(quarters) if at in self.absences}
        if (spot := self.days.get(day)) is None:
            nothing = (None,) * len(quarters)
            unexplained = dict.fromkeys(range(len(quarters)), f"there are no prices for {day}")
            return CommodityDay(nothing, nothing, None, frozenset(), unexplained | lacks)
        spot = spot.at_resolution(product.price_minutes)
        remarks: set[Remark] = set() if spot.is_final else {"provisional_rate"}
        prices: list[Decimal | None] = []
        for position, quarter in enumerate(quarters):
            if position in lacks:
                prices.append(None)
                continue
            try:
                is_emergency = position in spot.market.emergency_positions
                prices.append(self._price(product, quarter, spot.czk_mwh[position], is_emergency, remarks))
            except InputError as error:
                prices.append(None)
                lacks[position] = f"{rfc3339(quarter_start(quarter))} {error}"
        rate = spot.fixing.czk_per_eur if spot.fixing else None
        return CommodityDay(tuple(prices), spot.czk_mwh, rate, frozenset(remarks), lacks)

    def _price(
        self,
        product: ProductList,
        quarter: int,
        spot_czk_mwh: Decimal | None,
        is_emergency: bool,
        remarks: set[Remark],
    ) -> Decimal:
        if product.imbalance_share is None:
            return self._emergency_price(is_emergency, remarks) if spot_czk_mwh is None else spot_czk_mwh
        imbalance = self.imbalance.get(quarter)
        if is_emergency or (imbalance and imbalance.is_emergency):
            return self._emergency_price(True, remarks)
        if imbalance is None or (
            imbalance.price_czk_mwh is None and (spot_czk_mwh is None or imbalance.system_mwh)
        ):
            raise InputError(f"has no imbalance price, which {product.name} needs{self.imbalance_absence}")
        if not imbalance.is_final or (imbalance.system_mwh is None and self._is_blank_day(quarter)):
            remarks.add("provisional_imbalance")
        if spot_czk_mwh is None:
            assert imbalance.price_czk_mwh is not None
            remarks.add("imbalance_price")
            return imbalance.price_czk_mwh
        if imbalance.system_mwh is None or imbalance.price_czk_mwh is None:
            remarks.add("imbalance_unknown")
            return spot_czk_mwh
        if imbalance.system_mwh < 0:
            return spot_czk_mwh + product.imbalance_share * imbalance.price_czk_mwh
        if imbalance.system_mwh > 0:
            return spot_czk_mwh + product.imbalance_share * (spot_czk_mwh - imbalance.price_czk_mwh)
        return spot_czk_mwh

    def _is_blank_day(self, quarter: int) -> bool:
        """A few periods can have no system imbalance. A whole day of them has not been settled."""
        of_day = map(self.imbalance.get, quarters_of_day(day_of_quarter(quarter)))
        return all(one is None or one.system_mwh is None for one in of_day)

    def _emergency_price(self, is_emergency: bool, remarks: set[Remark]) -> Decimal:
        if self.emergency_czk_mwh is None:
            cause = "is in a state of emergency" if is_emergency else "has no market price"
            raise InputError(f"{cause}; --emergency-price gives the regulated price in Kč/MWh")
        remarks.add("emergency_price")
        return self.emergency_czk_mwh
