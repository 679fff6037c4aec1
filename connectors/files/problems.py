"""The planning-problem file."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, ValidationError, model_validator

from config.validation import describe
from connectors.files.devices import (
    MAX_DEVICES,
    MAX_PERIODS,
    AnyDevice,
    HeaterSpec,
    Instant,
    PhaseCount,
    Strict,
)
from connectors.files.text import parse_json, read_text
from domain.days import QUARTER_S, quarter_of, wall_clock_slot
from domain.errors import InputError, list_faults, located

Amount = Annotated[float, Field(ge=0, le=100_000)]
Price = Annotated[float, Field(ge=-1000, le=1000)]
Efficiency = Annotated[float, Field(ge=0.1, le=1)]


class GridSpec(Strict):
    import_limit_kw: Amount
    export_limit_kw: Amount
    phases: PhaseCount | None = None


class BatterySpec(Strict):
    capacity_kwh: Amount
    min_kwh: Amount = 0
    energy_kwh: Amount
    charge_kw: Amount
    discharge_kw: Amount
    charge_efficiency: Efficiency
    discharge_efficiency: Efficiency
    wear_czk_kwh: Annotated[float, Field(ge=0, le=1000)] = 0
    end_value_czk_kwh: Price | None = None
    reserve_kwh: Amount = 0
    grid_charging: bool = True
    export: bool = True

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for name in ("min_kwh", "energy_kwh", "reserve_kwh"):
            if getattr(self, name) > self.capacity_kwh:
                raise ValueError(f"{name} is over capacity_kwh")
        return self


class ProblemSpec(Strict):
    id: str | int
    start: Instant
    buy_czk_kwh: list[Price | None] = Field(min_length=1, max_length=MAX_PERIODS)
    sell_czk_kwh: list[Price | None]
    load_kw: list[Amount]
    pv_kw: list[Amount]
    grid: GridSpec
    battery: BatterySpec | None = None
    devices: list[AnyDevice] | None = Field(None, max_length=MAX_DEVICES)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.start.timestamp() % QUARTER_S:
            raise ValueError("start is not on a quarter-hour")
        periods = len(self.buy_czk_kwh)
        lists = {name: getattr(self, name) for name in ("sell_czk_kwh", "load_kw", "pv_kw")}
        for device in self.devices or ():
            lists |= {f"device {device.id!r}: {name}": one for name, one in device.per_period_lists().items()}
        for name, values in lists.items():
            if len(values) != periods:
                raise ValueError(f"{name} has {len(values)} values, but buy_czk_kwh has {periods}")
        return self

    @model_validator(mode="after")
    def _has_known_devices(self) -> Self:
        ids = [device.id for device in self.devices or ()]
        for device in self.devices or ():
            if ids.count(device.id) > 1:
                raise ValueError(f"two devices have the id {device.id!r}")
            for name in ("temperature_c", "outdoor_c"):
                if getattr(device, name, 0) is None:
                    raise ValueError(f"device {device.id!r}: {name} is required")
        return self

    @model_validator(mode="after")
    def _has_sound_bands(self) -> Self:
        first = quarter_of(self.start)
        for device in self.devices or ():
            if isinstance(device, HeaterSpec):
                slots = [wall_clock_slot(first + period) for period in range(len(self.load_kw))]
                if (period := device.first_without_band(slots)) is not None:
                    raise ValueError(f"device {device.id!r}: min_c is over max_c in period {period + 1}")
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
    # Homes with like devices go together, since a batch takes as long as its hardest kind.
    kinds = [sorted(device.kind for device in problem.devices or ()) for problem in problems]
    for position in sorted(range(len(problems)), key=kinds.__getitem__):
        by_length[len(problems[position].load_kw)].append(position)
    for positions in by_length.values():
        yield from (positions[first : first + size] for first in range(0, len(positions), size))
