"""The planning-problem file."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError, model_validator

from config.validation import describe
from connectors.files.text import parse_json, read_text
from domain.days import QUARTER_S
from domain.errors import InputError, list_faults, located

MAX_PERIODS = 7 * 96 + 4

Amount = Annotated[float, Field(ge=0, le=100_000)]
Price = Annotated[float, Field(ge=-1000, le=1000)]
Efficiency = Annotated[float, Field(ge=0.1, le=1)]


class _Strict(BaseModel):
    # A misspelt limit must not pass for no limit.
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class GridSpec(_Strict):
    import_limit_kw: Amount
    export_limit_kw: Amount


class BatterySpec(_Strict):
    capacity_kwh: Amount
    min_kwh: Amount = 0
    energy_kwh: Amount
    charge_kw: Amount
    discharge_kw: Amount
    charge_efficiency: Efficiency
    discharge_efficiency: Efficiency
    wear_czk_kwh: Annotated[float, Field(ge=0, le=1000)] = 0
    end_value_czk_kwh: Price | None = None

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for name in ("min_kwh", "energy_kwh"):
            if getattr(self, name) > self.capacity_kwh:
                raise ValueError(f"{name} is over capacity_kwh")
        return self


class ProblemSpec(_Strict):
    id: str | int
    start: AwareDatetime
    buy_czk_kwh: list[Price | None] = Field(min_length=1, max_length=MAX_PERIODS)
    sell_czk_kwh: list[Price | None]
    load_kw: list[Amount]
    pv_kw: list[Amount]
    grid: GridSpec
    battery: BatterySpec | None = None
    devices: list[Any] | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.start.timestamp() % QUARTER_S:
            raise ValueError("start is not on a quarter-hour")
        periods = len(self.buy_czk_kwh)
        for name in ("sell_czk_kwh", "load_kw", "pv_kw"):
            if (length := len(getattr(self, name))) != periods:
                raise ValueError(f"{name} has {length} values, but buy_czk_kwh has {periods}")
        if self.devices:
            raise ValueError("devices are not planned yet; add their power to load_kw")
        return self


def read_problems(path: Path) -> list[ProblemSpec]:
    with located(path):
        entries = parse_json(read_text(path))
        if not isinstance(entries, list):
            raise InputError("must hold a list of problems, in square brackets")
        problems, faults = [], []
        for number, entry in enumerate(entries, 1):
            try:
                problems.append(ProblemSpec.model_validate(entry))
            except ValidationError as error:
                name = f" ({entry['id']!r})" if isinstance(entry, dict) and "id" in entry else ""
                faults += [f"problem {number}{name}: {fault}" for fault in describe(error)]
        if faults:
            raise InputError(list_faults(faults))
    return problems


def batches(problems: Sequence[ProblemSpec], size: int) -> Iterator[list[int]]:
    """Positions of problems that can be planned in one call."""
    by_length = defaultdict(list)
    for position, problem in enumerate(problems):
        by_length[len(problem.load_kw)].append(position)
    for positions in by_length.values():
        yield from (positions[first : first + size] for first in range(0, len(positions), size))
