"""A supply point: its contract and its equipment."""

import re
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from datetime import date
from decimal import Decimal
from typing import Any, Literal

from domain.days import ONE_DAY, quarters_of_day
from domain.errors import InputError
from domain.low_tariff import LowTariff

Category = Literal["household", "business"]
Metering = Literal["A", "B", "C"]

PHASE_KV = 0.23
MAX_BREAKER_AMPS = 1000
EVCC, HOME_ASSISTANT = INTEGRATIONS = ("evcc", "home-assistant")


def check_id(what: str, name: str) -> None:
    if not re.fullmatch(r"[a-z0-9][a-z0-9._-]{0,39}", name):
        raise InputError(f"{what} {name!r} must be up to 40 lower-case letters, digits and dashes")


def are_two_customers(one_id: str | None, other_id: str | None) -> bool:
    return bool(one_id and other_id and one_id != other_id)


@dataclass(frozen=True)
class Breaker:
    phases: int
    amps: int

    @classmethod
    def parse(cls, text: str) -> "Breaker":
        match = re.fullmatch(r"([13])\s*[x×*]\s*([0-9]{1,4})\s*a?", text.strip().lower())
        if match is None or not 0 < int(match[2]) <= MAX_BREAKER_AMPS:
            raise InputError(f"{text!r} is not a main breaker such as 3x25 or 1x32")
        return cls(int(match[1]), int(match[2]))

    @property
    def limit_kw(self) -> float:
        return round(self.phases * self.amps * PHASE_KV, 3)

    @property
    def phase_kw(self) -> float:
        return round(self.amps * PHASE_KV, 3)

    def __str__(self) -> str:
        return f"{self.phases}x{self.amps}"


@dataclass(frozen=True)
class Site:
    ean: str
    category: str
    metering: str
    controller: str
    product: str
    area: str
    rate: str
    breaker: Breaker
    battery_kwh: float = 0.0
    battery_kw: float = 0.0
    pv_kwp: float = 0.0
    low_tariff: LowTariff | None = None
    export_fee_czk_mwh: Decimal | None = None
    """None means that the site has no export contract."""
    export_limit_kw: float | None = None
    """The reserved power in the connection contract. None means `pv_kwp`."""
    battery_min_pct: float = 10.0
    battery_efficiency_pct: float = 95.0
    battery_wear_czk_kwh: float = 0.5
    battery_reserve_pct: float = 0.0
    grid_charging: bool = True
    battery_export: bool = True
    low_tariff_only: tuple[str, ...] = ()
    """The ids and kinds of the devices that a relay blocks in the high tariff, in lower case."""
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    service_ends_on: date | None = None
    """The last day of the service contract that some products need."""
    integrations: tuple[str, ...] = ()
    payload_profile: str | None = None
    """None means our own sample."""
    battery_sign: str | None = None
    """What a positive battery power means, `charge` or `discharge`. None leaves it to the profile."""
    steering: bool = False
    """Whether the customer lets the desk shift the home's plan, for a credit."""
    is_removed: bool = False
    import_limit_kw: float | None = None
    """The most that a plan may draw. None leaves it to the main breaker."""
    customer_id: str | None = None
    """The supplier's own number for the customer. It is text, so leading zeros count."""
    customer_name: str | None = None
    export_ean: str | None = None
    """The production EAN, under which the distributor reports the site's export."""

    @property
    def most_import_kw(self) -> float:
        return min(self.breaker.limit_kw, self.import_limit_kw or self.breaker.limit_kw)

    @property
    def most_export_kw(self) -> float:
        """A distributor charges for each kW over the reserved power, which is usually the PV's size."""
        reserved_kw = self.pv_kwp if self.export_limit_kw is None else self.export_limit_kw
        return min(self.breaker.limit_kw, reserved_kw)

    @property
    def may_export_battery(self) -> bool:
        return self.battery_export and self.export_fee_czk_mwh is not None

    @property
    def lacks_reserved_power(self) -> bool:
        """It has an export contract, but no fact says how much it may export."""
        return self.export_fee_czk_mwh is not None and self.export_limit_kw is None and not self.pv_kwp

    @property
    def served_integrations(self) -> frozenset[str]:
        return frozenset(INTEGRATIONS).intersection((*self.integrations, self.controller))

    @property
    def contract(self) -> tuple[object, ...]:
        """The facts that decide which price lists hold."""
        return self.product, self.area, self.rate, self.metering, self.service_ends_on


DEFAULTS: dict[str, Any] = {one.name: one.default for one in fields(Site) if one.default is not MISSING}
# These facts are the customer's own, so the next customer starts without them.
NEW_CUSTOMER = {
    name: DEFAULTS[name] for name in ("customer_id", "customer_name", "steering", "service_ends_on")
}


@dataclass(frozen=True)
class Supply:
    """The days on which a site is supplied to one customer. `last_day` is None until an end is known."""

    ean: str
    customer_id: str | None
    first_day: date
    last_day: date | None = None

    def covers(self, day: date) -> bool:
        return self.first_day <= day <= (self.last_day or date.max)

    def __str__(self) -> str:
        who = f"customer {self.customer_id}" if self.customer_id else "a customer with no id"
        return f"{who} from {self.first_day}" + (f" to {self.last_day}" if self.last_day else "")


@dataclass(frozen=True)
class SiteHistory:
    """A site's facts and the day from which each set holds, oldest first.

    A removal and a return can share a day. The removal then holds for no day, but parts two supplies.
    """

    versions: tuple[tuple[date, Site], ...]
    past_integrations: frozenset[str] = field(default=frozenset(), compare=False)
    """Every integration that the site ever had, since its retained topics must be cleared."""

    @property
    def ean(self) -> str:
        return self.versions[0][1].ean

    @property
    def enrolled_on(self) -> date:
        return self.versions[0][0]

    @property
    def is_removed(self) -> bool:
        return self.versions[-1][1].is_removed

    @property
    def last_day(self) -> date | None:
        """The last day of supply, if the site is removed."""
        return self.versions[-1][0] - ONE_DAY if self.is_removed else None

    def is_supplied(self, day: date) -> bool:
        return day >= self.enrolled_on and not self.on(day).is_removed

    @property
    def supplies(self) -> tuple[Supply, ...]:
        """Oldest first. One starts with each enrolment, and when one `customer_id` gives way to another.

        To give an id where there was none, or to leave it out, does not change the customer.
        """
        ended: list[Supply] = []
        current: Supply | None = None
        for since, site in self.versions:
            if current and (site.is_removed or are_two_customers(current.customer_id, site.customer_id)):
                ended.append(replace(current, last_day=since - ONE_DAY))
                current = None
            if current and site.customer_id and not current.customer_id:
                current = replace(current, customer_id=site.customer_id)
            elif not current and not site.is_removed:
                current = Supply(site.ean, site.customer_id, since)
        return (*ended, current) if current else tuple(ended)

    def supply_on(self, day: date) -> Supply | None:
        """None before enrolment, and while the site is removed."""
        return next((supply for supply in self.supplies if supply.covers(day)), None)

    def handed_over_on(self, day: date) -> date | None:
        """When the last supply up to `day` began, unless it is the one that the site was enrolled with."""
        if len(self.versions) == 1:
            return None
        starts = (one.first_day for one in self.supplies if self.enrolled_on < one.first_day <= day)
        return max(starts, default=None)

    def first_own_quarter(self, day: date) -> int:
        """What the site did before this quarter-hour was done by an earlier customer than that of `day`."""
        return quarters_of_day(first_day).start if (first_day := self.handed_over_on(day)) else 0

    def with_version(self, day: date, site: Site) -> "SiteHistory":
        """The new version replaces any that were to start on `day` or later, but for a removal on `day`."""
        kept = [version for version in self.versions if version[0] < day]
        if kept and not kept[-1][1].is_removed and not site.is_removed:
            kept += [(since, old) for since, old in self.versions if since == day and old.is_removed]
        return SiteHistory((*kept, (day, site)), self.past_integrations | site.served_integrations)

    def amended(self, day: date, changes: Mapping[str, Any]) -> list[tuple[date, Site]]:
        """The versions from `day` on. Each new value holds until a later version changes that fact.

        A customer's own facts end with their supply. Another `customer_id` starts a new customer, except on
        a supply's first day, where it corrects the id.
        """
        before, supply = self.on(day), self.supply_on(day)
        # These hold for the rest of the supply, whatever was dated later.
        fixed = {name: new for name, new in changes.items() if name == "customer_id"}
        if (
            supply
            and supply.first_day < day
            and are_two_customers(before.customer_id, fixed.get("customer_id"))
        ):
            fixed = {name: changes.get(name, default) for name, default in NEW_CUSTOMER.items()}
        versions = [(day, replace(before, **{**changes, **fixed}))]
        for since, site in self.versions:
            if since > day:
                changes = {
                    name: new for name, new in changes.items() if vars(site)[name] == vars(before)[name]
                }
                if supply and not supply.covers(since - ONE_DAY * site.is_removed):
                    changes, fixed = (
                        {name: changes[name] for name in changes.keys() - NEW_CUSTOMER.keys()},
                        {},
                    )
                if (amended := replace(site, **{**changes, **fixed})) != versions[-1][1]:
                    versions.append((since, amended))
        return versions

    def is_from(self, day: date, site: Site) -> bool:
        """Whether `site` holds on `day` and on every day after it."""
        later = [version for since, version in self.versions if since > day]
        return self.enrolled_on <= day and all(version == site for version in (self.on(day), *later))

    def on(self, day: date) -> Site:
        """Days before enrolment take the facts that the site was enrolled with."""
        day = max(day, self.enrolled_on)
        return next(site for since, site in reversed(self.versions) if since <= day)
