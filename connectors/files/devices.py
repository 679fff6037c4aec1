"""Devices, as the planning file and a site's requests describe them."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from config.validation import is_time_text
from domain.days import QUARTER_HOURS, QUARTERS_PER_PLAIN_DAY

MAX_DEVICES = 16
MAX_PERIODS = 7 * 96 + 4
MAX_RUN_PERIODS = 96
WATER_KWH_L_K = 4.186 / 3600
# Our own estimate for an air-to-water pump with underfloor heating.
DEFAULT_COP = ((-15.0, 2.0), (-7.0, 2.7), (2.0, 3.5), (7.0, 4.3), (15.0, 5.2))


class Strict(BaseModel):
    # Unknown fields are refused, so that a misspelt limit is not silently ignored.
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


def _is_printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError("holds a character that cannot be printed")
    return name


def _is_wall_clock(text: str) -> str:
    if not re.fullmatch(r"([01][0-9]|2[0-3]):(00|15|30|45)", text):
        raise ValueError("must be a quarter-hour of the day, such as 06:30")
    return text


def _digit_as_number(value: object) -> object:
    """A controller's template often sends numbers as text, which the other fields accept too."""
    return int(value) if value in ("1", "2", "3") else value


def _shape(value: object) -> str:
    return "by_period" if isinstance(value, list) else "by_time" if isinstance(value, dict) else "constant"


DeviceId = Annotated[str, Field(min_length=1, max_length=40), AfterValidator(_is_printable)]
Instant = Annotated[AwareDatetime, BeforeValidator(is_time_text)]
Power = Annotated[float, Field(ge=0, le=1000)]
RatedPower = Annotated[float, Field(ge=0.01, le=1000)]
Celsius = Annotated[float, Field(ge=-50, le=110)]
Periods = Annotated[int, Field(ge=0, le=100_000)]
RunLimit = Annotated[int, Field(ge=0, le=MAX_RUN_PERIODS)]
PhaseCount = Annotated[Literal[1, 3], BeforeValidator(_digit_as_number)]
_WallClock = Annotated[str, AfterValidator(_is_wall_clock)]
# One number, a value for each period, or a daily schedule in Prague time.
Series = float | list[float] | dict[str, float]
PowerSeries = Annotated[
    Annotated[Power, Tag("constant")]
    | Annotated[list[Power], Tag("by_period")]
    | Annotated[dict[_WallClock, Power], Field(min_length=1), Tag("by_time")],
    Discriminator(_shape),
]
CelsiusSeries = Annotated[
    Annotated[Celsius, Tag("constant")]
    | Annotated[list[Celsius], Tag("by_period")]
    | Annotated[dict[_WallClock, Celsius], Field(min_length=1), Tag("by_time")],
    Discriminator(_shape),
]


class _DeviceSpec(Strict):
    id: DeviceId
    from_: Instant | None = Field(None, alias="from")
    until: Instant | None = None
    start_cost_czk: Annotated[float, Field(ge=0, le=100)] | None = None
    phases: PhaseCount | None = None
    phase: Annotated[Literal[1, 2, 3], BeforeValidator(_digit_as_number)] | None = None
    # The daemon works these out itself, so only a file gives them.
    blocked: list[bool] | None = None
    previous_kw: list[Power | None] | None = None
    ran_periods: Periods = 0
    rested_periods: Periods | None = None

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.from_ and self.until and self.until < self.from_:
            raise ValueError("until is before from")
        if self.ran_periods and self.rested_periods:
            raise ValueError("only one of ran_periods and rested_periods can be over 0")
        if self.phase and self.phases == 3:
            raise ValueError("phase is for a one-phase device, but phases is 3")
        return self

    def per_period_lists(self) -> dict[str, list[Any]]:
        return {
            name: value
            for name, value in vars(self).items()
            if isinstance(value, list) and name not in ("profile_kw", "cop")
        }


class _JobSpec(_DeviceSpec):
    finish_late: bool | None = None


class _RunLimits(Strict):
    min_run_periods: RunLimit = 1
    min_rest_periods: RunLimit = 1


class EvSpec(_JobSpec):
    kind: Literal["ev"]
    energy_kwh: Annotated[float, Field(ge=0, le=2000)]
    min_kw: Power = 0
    max_kw: RatedPower

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError("min_kw is over max_kw")
        return self


class SwitchedSpec(_JobSpec, _RunLimits):
    kind: Literal["switched"]
    power_kw: RatedPower
    periods: Annotated[int, Field(ge=0, le=MAX_PERIODS)]

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if 0 < self.periods < self.min_run_periods and not self.ran_periods:
            raise ValueError("periods is under min_run_periods")
        return self


class ApplianceSpec(_JobSpec):
    kind: Literal["appliance"]
    profile_kw: list[Power] = Field(min_length=1, max_length=MAX_RUN_PERIODS)


class _HeaterSpec(_DeviceSpec, _RunLimits):
    power_kw: RatedPower
    temperature_c: Celsius | None = None
    min_c: CelsiusSeries
    max_c: CelsiusSeries

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        """A list has no times until it is in a problem, which checks it then."""
        if not isinstance(self.min_c, list) and not isinstance(self.max_c, list):
            slot = self.first_without_band(range(QUARTERS_PER_PLAIN_DAY))
            if slot is not None:
                raise ValueError(f"min_c is over max_c at {slot // 4:02}:{slot % 4 * 15:02}")
        return self

    def first_without_band(self, slots: Sequence[int]) -> int | None:
        """The first period in which `min_c` is over `max_c`, given each period's quarter-hour of the day."""
        bands = zip(series_values(self.min_c, slots), series_values(self.max_c, slots), strict=True)
        return next((period for period, (low, high) in enumerate(bands) if low > high), None)


class TankSpec(_HeaterSpec):
    kind: Literal["tank"]
    volume_l: Annotated[float, Field(ge=10, le=20_000)]
    loss_w_k: Annotated[float, Field(ge=0, le=20)] = 2
    room_c: Celsius = 20
    draw_kw: PowerSeries = 0.0


class HeatPumpSpec(_HeaterSpec):
    kind: Literal["heat_pump"]
    capacity_kwh_k: Annotated[float, Field(ge=0.1, le=10_000)]
    loss_w_k: Annotated[float, Field(ge=10, le=100_000)]
    gains_kw: PowerSeries = 0.0
    outdoor_c: CelsiusSeries | None = None
    cop: list[tuple[Celsius, Annotated[float, Field(ge=0.5, le=10)]]] = Field(
        list(DEFAULT_COP), min_length=1, max_length=50
    )

    @model_validator(mode="after")
    def _holds_heat(self) -> Self:
        if self.loss_w_k / 1000 * QUARTER_HOURS > self.capacity_kwh_k / 2:
            raise ValueError("the building would lose over half its heat in a period; check capacity_kwh_k")
        return self


HeaterSpec = TankSpec | HeatPumpSpec
DeviceSpec = EvSpec | SwitchedSpec | ApplianceSpec | HeaterSpec
AnyDevice = Annotated[DeviceSpec, Field(discriminator="kind")]


def series_values(series: Series, slots: Sequence[int]) -> list[float]:
    """A value for each period, given each period's quarter-hour of the day."""
    if not isinstance(series, dict):
        return series if isinstance(series, list) else [series] * len(slots)
    times = sorted(series)
    starts = [int(time[:2]) * 4 + int(time[3:]) // 15 for time in times]
    # Before the day's first entry, index −1 gives the last entry of the day before.
    return [series[times[bisect_right(starts, slot) - 1]] for slot in slots]
