"""A supply point: its contract and its equipment."""

import re
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal

from domain.errors import InputError
from domain.low_tariff import LowTariff

Category = Literal["household", "business"]
Metering = Literal["A", "B", "C"]

PHASE_KV = 0.23
MAX_BREAKER_AMPS = 1000


def check_id(what: str, name: str) -> None:
    if not re.fullmatch(r"[a-z0-9][a-z0-9._-]{0,39}", name):
        raise InputError(f"{what} {name!r} must be up to 40 lower-case letters, digits and dashes")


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
    """None means the main breaker's limit."""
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

    @property
    def contract(self) -> tuple[object, ...]:
        """The facts that decide which price lists hold."""
        return self.product, self.area, self.rate, self.metering, self.service_ends_on


@dataclass(frozen=True)
class SiteHistory:
    """A site's facts and the day from which each set holds, oldest first."""

    versions: tuple[tuple[date, Site], ...]

    @property
    def ean(self) -> str:
        return self.versions[0][1].ean

    @property
    def enrolled_on(self) -> date:
        return self.versions[0][0]

    def is_from(self, day: date, site: Site) -> bool:
        """Whether `site` holds on `day` and on every day after it."""
        later = [version for since, version in self.versions if since > day]
        return self.enrolled_on <= day and all(version == site for version in (self.on(day), *later))

    def on(self, day: date) -> Site:
        """Days before enrolment take the facts that the site was enrolled with."""
        day = max(day, self.enrolled_on)
        return next(site for since, site in reversed(self.versions) if since <= day)
