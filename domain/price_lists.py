"""All the price lists, and which of them hold for a site on a day."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date

from domain.dated import nearest
from domain.days import ONE_DAY, last_of_month
from domain.errors import InputError, did_you_mean, not_one_of
from domain.gas_tariffs import GasProductList, GasRegulatedList, GasTariff
from domain.sites import Site, SiteHistory
from domain.tariffs import ProductList, RegulatedList, Successor, Tariff


@dataclass(frozen=True)
class Move:
    day: date
    successor: Successor
    cause: str


@dataclass(frozen=True)
class PriceLists:
    products: tuple[ProductList, ...]
    regulated: tuple[RegulatedList, ...]
    gas_products: tuple[GasProductList, ...]
    gas_regulated: tuple[GasRegulatedList, ...]

    def nearest_product(self, site: Site, day: date) -> tuple[ProductList, str | None]:
        """The site's own product or its successor, and why the list is only an estimate."""
        product = nearest(self.lists_of(site.product), day)
        if product.successor and (cause := product.cause_of_move(site, day)):
            successor = product.successor
            lists = [one for one in self.products if one.product == successor.product and one.covers(day)]
            if lists:
                return nearest(lists, day), None
            return product, (
                f"the site has moved from {product.name} to {successor.name}, since {cause}, "
                f"and no price list gives {successor.product} for {day}"
            )
        return product, None if product.covers(day) else f"no price list gives {site.product} for {day}"

    def nearest_tariff(self, site: Site, day: date) -> Tariff:
        """For planning, which must go on: a day without lists borrows the nearest."""
        product, lack = self.nearest_product(site, day)
        if not (lists := [one for one in self.regulated if site.rate in one.areas.get(site.area, ())]):
            self.check_place(site.area, site.rate or "?")
        regulated = nearest(lists, day)
        lack = lack or product.lack_of_rate(site.rate)
        if not regulated.covers(day):
            lack = lack or f"no price list gives the regulated prices for {day} in {site.area}"
        return Tariff(product, regulated, regulated.areas[site.area][site.rate], lack)

    def exact_tariff(self, site: Site, day: date) -> Tariff:
        """For statements, which must not rest on an estimate."""
        if (tariff := self.nearest_tariff(site, day)).lack:
            raise InputError(tariff.lack)
        return tariff

    def gas_tariff(self, product: str, area: str, day: date) -> GasTariff:
        _check_known("gas product", product, (one.product for one in self.gas_products))
        _check_known("gas area", area, (one.area for one in self.gas_regulated))
        supplier = nearest((one for one in self.gas_products if one.product == product), day)
        regulated = nearest((one for one in self.gas_regulated if one.area == area), day)
        if not (supplier.covers(day) and regulated.covers(day)):
            lacking = f"the regulated gas prices of {area}" if supplier.covers(day) else product
            raise InputError(f"no price list gives {lacking} for {day}")
        return GasTariff(supplier, regulated)

    def moves(self, history: SiteHistory) -> Iterator[Move]:
        """Each day on which the site's recorded facts put it on a successor product."""
        days = {since for since, _ in history.versions}
        for _, site in history.versions:
            if site.service_ends_on:
                days.add(last_of_month(site.service_ends_on) + ONE_DAY)
        had_moved = False
        for day in sorted(days):
            site = history.on(day)
            product = nearest(self.lists_of(site.product), day)
            cause = product.cause_of_move(site, day)
            if cause and product.successor and not had_moved:
                yield Move(day, product.successor, cause)
            had_moved = cause is not None

    def needs_imbalance(self, products: Collection[str]) -> bool:
        """Whether any of these products, or a successor of one, is priced with the imbalance."""
        successors = {
            one.successor.product for one in self.products if one.product in products and one.successor
        }
        return any(
            one.imbalance_share is not None
            for one in self.products
            if one.product in {*products, *successors}
        )

    def check_place(self, area: str, rate: str) -> None:
        """The rate may be empty."""
        _check_known("area", area, (name for one in self.regulated for name in one.areas))
        if rate and rate not in (
            rates := {name for one in self.regulated for name in one.areas.get(area, ())}
        ):
            raise InputError(
                f"no price list gives the rate {rate!r}; they give {', '.join(sorted(rates))}"
                + did_you_mean(rate, rates)
            )

    def lists_of(self, product: str) -> list[ProductList]:
        if any(one.product == product for one in self.gas_products):
            raise InputError(f"{product} is a gas product, which `spotpilot bill-gas` prices")
        _check_known("product", product, (one.product for one in self.products))
        return [one for one in self.products if one.product == product]


def _check_known(what: str, name: str, names: Iterable[str]) -> None:
    if name not in (known := set(names)):
        raise InputError(f"{what} {not_one_of(name, sorted(known))}")
