"""The shapes of what we publish. They give the JSON Schemas, and a test holds real messages to them."""

import datetime
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict

_Status = Literal["provisional", "final"]
_Mode = Literal["grid_charge", "solar_charge", "discharge", "export", "hold", "idle", "self_consumption"]


class _Published(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class SpotPeriod(_Published):
    start: AwareDatetime
    eur_mwh: float | None
    czk_mwh: float | None
    flag: Literal["emergency", "missing"] | None = None
    """Only on a period with no price."""


class SpotPrices(_Published):
    """A delivery day's market prices."""

    date: datetime.date
    status: _Status
    """Final once the day's own ČNB rate is known."""
    czk_per_eur: float | None
    rate_date: datetime.date | None
    source: str
    revision: int
    """Rises when OTE corrects the day."""
    resolution_minutes: int
    missing_periods: int
    periods: list[SpotPeriod]
    """92, 96 or 100 quarter-hours."""


class SiteDay(_Published):
    date: datetime.date
    status: _Status
    estimated: bool
    trade_fee_czk_mwh: float


class SitePeriod(_Published):
    start: AwareDatetime
    buy_czk_kwh: float | None
    """With fees, distribution, tax and VAT."""
    sell_czk_kwh: float | None


class SitePrices(_Published):
    """The site's all-in prices, from today's midnight."""

    export_contract: bool
    days: list[SiteDay]
    periods: list[SitePeriod]


class Levels(_Published):
    """Follow these against the real load. Each compares with the stored energy."""

    grid_charge_below_kwh: list[float]
    solar_charge_below_kwh: list[float]
    discharge_above_kwh: list[float]
    export_above_kwh: list[float]


class Shortfall(_Published):
    id: str
    kind: str
    energy_kwh: float | None
    message: str


class Plan(_Published):
    """Each list has a value for every quarter-hour from `start`."""

    id: str
    start: AwareDatetime
    valid_until: AwareDatetime
    """With no valid plan, run self-consumption."""
    created_at: AwareDatetime
    strategy: Literal["optimised", "self_consumption"]
    battery_charge_assumed: bool
    unpriced_periods: int
    estimated_periods: int
    cost_czk: float
    grid_kw: list[float]
    pv_kw: list[float]
    battery_kw: list[float]
    battery_kwh: list[float]
    """At each period's end."""
    curtail: list[Literal["none", "export", "all", "for_battery"]]
    mode: list[_Mode]
    reason: list[str]
    levels: Levels
    import_limit_kw: list[float]
    """The most to import in all, so that no phase is overloaded. It outranks the levels."""
    export_limit_kw: list[float]
    """The most to export in all. It outranks the levels and `curtail`."""
    battery_export: bool
    """Whether the battery may discharge into the grid. The levels hold it already."""
    devices: dict[str, list[float]]
    """By id, the power to run it at, in kW."""
    temperatures_c: dict[str, list[float]]
    shortfalls: list[Shortfall]
    signal_czk_kwh: list[float] | None = None
    """Only while the site is steered: what was added to its prices. The levels hold it already."""


class Fee(_Published):
    """Today's trade fee, and why."""

    date: datetime.date
    eligible: bool
    trade_fee_czk_mwh: float
    reasons: list[str]
    reason_codes: list[str]
    provisional: bool
    tagged_at: AwareDatetime


class Refusal(_Published):
    seq: int | None
    kind: str
    reason: str


class Doubt(_Published):
    kind: str
    reason: str


class RequestAnswer(_Published):
    id: str | None
    """Null where the request's id could not be read."""
    accepted: bool
    reason: str | None
    """Why it was refused."""
    at: AwareDatetime


class Receipt(_Published):
    """What the controller may forget."""

    stored_through_seq: int
    """Every sample from 1 to here is stored, or was refused for good."""
    stored_through_at: AwareDatetime | None
    """The latest time among them. A sample with a later one is not covered."""
    highest_seq: int
    """If it is over `stored_through_seq` there is a hole: resend."""
    seq_run: str | None
    """Ignore a receipt of another run."""
    refused: list[Refusal]
    """The last ten. One whose `seq` is over `stored_through_seq` may still be taken, so keep it."""
    doubted: list[Doubt]
    """What is wrong with the site's data at present."""
    requests: list[RequestAnswer]
    """The answer to each device's last request."""
    at: AwareDatetime


class EvccSlot(_Published):
    start: AwareDatetime
    end: AwareDatetime
    value: float
    """In Kč/kWh."""


class Figures(_Published):
    """Net energy, with import positive."""

    forecast_kwh: float | None
    """As frozen on the day before."""
    planned_kwh: float | None
    measured_kwh: float | None
    """With an estimate for silent sites. Null until the period is over."""
    deviation_kwh: float | None
    """Measured less forecast."""
    reporting_pct: float | None


class PositionPeriod(Figures):
    start: AwareDatetime
    areas: dict[str, Figures]


class PositionDay(_Published):
    date: datetime.date
    sites: int
    forecast_frozen_at: AwareDatetime | None
    forecast_is_late: bool | None
    """It was frozen after the auction had closed."""


class Position(_Published):
    """The whole fleet, today and tomorrow."""

    days: list[PositionDay]
    periods: list[PositionPeriod]


class Alert(_Published):
    id: str
    kind: str
    severity: Literal["warning", "critical"]
    state: Literal["firing", "resolved"]
    message: str
    at: AwareDatetime


class Status(_Published):
    status: Literal["online", "offline"]
