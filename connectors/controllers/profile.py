"""A payload profile: how one controller's JSON becomes our sample."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from connectors.controllers.paths import UnreadableError, number_at, value_at
from connectors.files.devices import MAX_DEVICES, DeviceId, Strict
from domain.errors import InputError

_Path = Annotated[str, Field(min_length=1, max_length=200)]
_Paths = Annotated[list[_Path], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
_UNIX_PER_S = {"unix_s": 1, "unix_ms": 1000}
_YEAR_2001_S = 1e9
_LIVE = timedelta(minutes=30)
# The ends of 16-bit and 32-bit registers stand for "no reading", also where the box has scaled them.
# They are caught as they come, since a unit or a sum could make them believable.
_SENTINELS = frozenset(
    end / scale
    for end in (2**16 - 1, 2**15 - 1, -(2**15), 2**32 - 1, 2**31 - 1, -(2**31))
    for scale in (1, 10, 100, 1000)
)
_UNPLUGGED_PROBE_C = -127


class _Measure(Strict):
    """The sum of `path`, less that of `minus`. It is unknown if any part is."""

    SCALES: ClassVar[Mapping[str, float]]
    SENTINELS: ClassVar[frozenset[float]] = _SENTINELS

    path: Annotated[_Paths, Field(min_length=1)]
    minus: _Paths = Field(default_factory=list)
    unit: str

    @model_validator(mode="after")
    def _has_a_known_unit(self) -> Self:
        if self.unit not in self.SCALES:
            raise ValueError(f"unit must be one of {', '.join(self.SCALES)}")
        return self

    @property
    def sign(self) -> int:
        return 1

    def read(self, entry: object) -> float | None:
        total = 0.0
        for paths, sign in ((self.path, 1), (self.minus, -1)):
            for path in paths:
                if (part := number_at(entry, path, self.SENTINELS)) is None:
                    return None
                total += sign * part
        return round(total * self.sign * self.SCALES[self.unit], 6) + 0.0


class _Power(_Measure):
    SCALES: ClassVar = {"kW": 1, "W": 0.001}


class _Energy(_Measure):
    SCALES: ClassVar = {"kWh": 1, "Wh": 0.001, "MWh": 1000}


class _Charge(_Measure):
    SCALES: ClassVar = {"%": 1, "fraction": 100}


class _Temperature(_Measure):
    SCALES: ClassVar = {"C": 1, "0.1C": 0.1}
    SENTINELS: ClassVar = _SENTINELS | {_UNPLUGGED_PROBE_C}


class _GridPower(_Power):
    positive: Literal["import", "export"]

    @property
    def sign(self) -> int:
        return 1 if self.positive == "import" else -1


class _PvPower(_Power):
    positive: Literal["production", "consumption"] = "production"

    @property
    def sign(self) -> int:
        return 1 if self.positive == "production" else -1


class _BatteryPower(_Power):
    positive: Literal["charge", "discharge"]


class _Device(Strict):
    power_kw: _Power | None = None
    temperature_c: _Temperature | None = None


class _Field(Strict):
    path: _Path


class _Time(_Field):
    format: str
    """`rfc3339`, `unix_s`, `unix_ms`, or a strptime pattern."""
    zone: ZoneInfo | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.format not in ("rfc3339", *_UNIX_PER_S):
            if "%" not in self.format:
                raise ValueError(
                    "format must be rfc3339, unix_s, unix_ms or a pattern such as %d.%m.%Y %H:%M:%S"
                )
            if self.zone is None and "%z" not in self.format:
                raise ValueError("a pattern with no %z needs a zone, such as Europe/Prague or UTC")
        return self

    def read(self, entry: object, now: datetime) -> datetime:
        if (value := value_at(entry, self.path)) is None:
            raise InputError(f"{self.path}: the time is absent")
        try:
            if self.format in _UNIX_PER_S:
                # Seconds that are read as milliseconds land in 1970.
                if (at_s := float(str(value)) / _UNIX_PER_S[self.format]) < _YEAR_2001_S:
                    raise ValueError
                return datetime.fromtimestamp(at_s, UTC)
            if self.format == "rfc3339":
                at = datetime.fromisoformat(value)
            else:
                at = datetime.strptime(value, self.format)  # noqa: DTZ007
            readings = [at] if at.tzinfo or not self.zone else _in_zone(at, self.zone)
        except (ValueError, TypeError, OverflowError, OSError):
            raise InputError(
                f"{self.path}: {str(value)[:40]!r} is not a time in the format {self.format}"
            ) from None
        if len(readings) > 1:
            readings = [one for one in readings if abs(now - one) < _LIVE]
        if not readings:
            raise InputError(
                f"{self.path}: {value} is doubled or skipped by the change of clocks; send an offset"
            )
        return readings[0]


def _in_zone(wall_clock: datetime, zone: ZoneInfo) -> list[datetime]:
    return sorted({wall_clock.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1)})


class Profile(Strict):
    description: str = ""
    at: _Time
    seq: _Field | None = None
    seq_run: _Field | None = None
    oldest_seq: _Field | None = None
    grid_kw: _GridPower
    pv_kw: _PvPower | None = None
    battery_kw: _BatteryPower | None = None
    load_kw: _Power | None = None
    battery_soc_pct: _Charge | None = None
    import_kwh: _Energy | None = None
    export_kwh: _Energy | None = None
    devices: Annotated[dict[DeviceId, _Device], Field(max_length=MAX_DEVICES)] = Field(default_factory=dict)

    def translate(self, entry: object, now: datetime, battery_sign: str | None = None) -> dict[str, Any]:
        at = self.at.read(entry, now)
        return {"at": at.isoformat(), **self.numbering(entry), **self.measures(entry, battery_sign)}

    def numbering(self, entry: object) -> dict[str, Any]:
        fields = ((name, one) for name, one in self if type(one) is _Field)
        found = {name: value for name, one in fields if (value := value_at(entry, one.path)) is not None}
        return {name: value if name == "seq_run" else _whole(value) for name, value in found.items()}

    def measures(self, entry: object, battery_sign: str | None = None) -> dict[str, Any]:
        """A value that is no reading stays as its text, so that intake drops and reports it.

        `battery_sign` goes before the profile's own.
        """
        measures: dict[str, Any] = _read_measures(self, entry)
        # The counters can stand in for the power.
        if measures.keys().isdisjoint(("grid_kw", "import_kwh", "export_kwh")):
            raise InputError(f"{', '.join(self.grid_kw.path + self.grid_kw.minus)}: the grid power is absent")
        is_turned = (battery_sign or self.battery_sign) == "discharge"
        if is_turned and isinstance(measures.get("battery_kw"), float):
            measures["battery_kw"] = 0.0 - measures["battery_kw"]
        if devices := {
            name: read for name, one in self.devices.items() if (read := _read_measures(one, entry))
        }:
            measures["devices"] = devices
        return measures

    @property
    def battery_sign(self) -> str:
        return self.battery_kw.positive if self.battery_kw else "charge"


def _whole(value: object) -> object:
    """Some send 7 as 7.0 or as text."""
    match = re.fullmatch(r"([0-9]{1,18})(\.0*)?", str(value)) if isinstance(value, str | float) else None
    return int(match[1]) if match else value


def _read_measures(table: Strict, entry: object) -> dict[str, float | str]:
    values = ((name, _number_or_text(one, entry)) for name, one in table if isinstance(one, _Measure))
    return {name: value for name, value in values if value is not None}


def _number_or_text(measure: _Measure, entry: object) -> float | str | None:
    try:
        return measure.read(entry)
    except UnreadableError as error:
        return error.text
