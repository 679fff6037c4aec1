"""A telemetry payload: one sample, or a list of them."""

from copy import deepcopy
from datetime import datetime, timezone
from functools import reduce
from operator import itemgetter
from typing import Annotated, Any

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import from_json

from config.validation import describe, is_time_text
from connectors.files.devices import MAX_DEVICES, Celsius, DeviceId
from domain.errors import InputError
from domain.telemetry import Fault, Sample

MAX_PAYLOAD_BYTES = 2 * 2**20
MAX_LIST_SAMPLES = 10_000


_Counter = Annotated[float, Field(ge=0, le=1e12)]
_MAX_SEQ, _MAX_RUN_CHARS = 2**63 - 1, 64
_Seq = Annotated[int, Field(ge=0, le=_MAX_SEQ)]
_SAMPLE_FIELDS = itemgetter(*Sample._fields)
# Battery controllers report a little over 100 % and under 0 %.
_SOC_SLACK_PCT = 5
_BOM = b"\xef\xbb\xbf"


class DevicePayload(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    power_kw: float | None = None
    temperature_c: Celsius | None = None


class SamplePayload(BaseModel):
    """Unknown fields are ignored. One that breaks this schema is left out, and the rest is kept."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, use_attribute_docstrings=True)

    at: Annotated[AwareDatetime, Field(strict=False), BeforeValidator(is_time_text)]
    """With the EAN, it identifies the sample. The powers hold from here to the next sample."""
    grid_kw: float
    """Positive on import."""
    seq: _Seq | None = None
    """The controller's own count, from 1."""
    seq_run: Annotated[str, Field(max_length=_MAX_RUN_CHARS)] | None = None
    """Any text that changes whenever `seq` starts again."""
    oldest_seq: _Seq | None = None
    """The controller holds nothing before this number, so receipts stop waiting for it."""
    pv_kw: float | None = None
    battery_kw: float | None = None
    """Positive on charge."""
    load_kw: float | None = None
    """The whole home's load, if it is measured. It only checks the signs."""
    battery_soc_pct: Annotated[float, Field(ge=0, le=100)] | None = None
    import_kwh: _Counter | None = None
    """The meter's running total."""
    export_kwh: _Counter | None = None
    """The meter's running total."""
    devices: Annotated[dict[DeviceId, DevicePayload], Field(max_length=MAX_DEVICES)] | None = None


_validate_sample = SamplePayload.__pydantic_validator__.validate_python


def is_list(payload: bytes) -> bool:
    return payload.removeprefix(_BOM).lstrip()[:1] == b"["


def read_numbering(entry: Any) -> tuple[int | None, str | None, int | None]:
    """`seq`, `seq_run` and `oldest_seq`, of a sample that may be bad in other ways."""
    if not isinstance(entry, dict):
        return None, None, None
    seq, run, oldest = entry.get("seq"), entry.get("seq_run"), entry.get("oldest_seq")
    is_run = run is None or (isinstance(run, str) and len(run) <= _MAX_RUN_CHARS)
    if not (is_run and type(seq) is int and 0 <= seq <= _MAX_SEQ):
        return None, None, None
    return seq, run, oldest if type(oldest) is int else None


def split_payload(payload: bytes, max_entries: int = MAX_LIST_SAMPLES) -> list[Any]:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"the message has {len(payload)} bytes; the limit is {MAX_PAYLOAD_BYTES}")
    try:
        value = from_json(payload.removeprefix(_BOM))
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None
    entries = value if isinstance(value, list) else [value]
    if len(entries) > max_entries:
        raise InputError(f"the list has {len(entries)} entries; the limit is {max_entries}")
    return entries


def parse_sample(entry: Any) -> tuple[Sample, list[Fault]]:
    """A field that cannot be read is left out and named. Raises where no time or no energy is left."""
    if not isinstance(entry, dict):
        raise InputError("a sample must be a JSON object")
    faults: list[Fault] = []
    try:
        fields = vars(_validate_sample(entry))
    except ValidationError as error:
        fields, faults = _without_bad_fields(entry, error)
    if fields["devices"] is not None:
        fields["devices"] = {
            name: one.model_dump(exclude_none=True) for name, one in fields["devices"].items()
        }
    # Every use of a time in pydantic's own kind of zone takes five times as long.
    at = fields["at"]
    fields["at"] = datetime.combine(at, at.time(), timezone(at.utcoffset()))
    sample = Sample._make(_SAMPLE_FIELDS(fields))
    if faults and not sample.has_energy:
        raise InputError("; ".join(fault.reason for fault in faults))
    return sample, faults


def _without_bad_fields(entry: dict[str, Any], error: ValidationError) -> tuple[dict[str, Any], list[Fault]]:
    found = [(one["loc"], reason) for one, reason in zip(error.errors(), describe(error), strict=True)]
    if any(place[0] == "at" for place, _ in found):
        raise InputError("; ".join(reason for _, reason in found))
    mended, faults = deepcopy({name: entry[name] for name in entry.keys() & SamplePayload.model_fields}), []
    for place, reason in found:
        value: Any = mended.get(str(place[0]))
        if (
            place[0] == "battery_soc_pct"
            and type(value) in (int, float)
            and abs(value - 50) <= 50 + _SOC_SLACK_PCT
        ):
            mended["battery_soc_pct"] = min(max(value, 0), 100)
            continue
        # A bad device id is reported as (devices, id, "[key]").
        *parents, leaf = (str(part) for part in place if part != "[key]")
        reduce(lambda outer, name: outer.get(name, {}), parents, mended).pop(leaf, None)
        faults.append(Fault(f"bad_{place[0]}", reason))
    has_grid_power = "grid_kw" in mended
    try:
        fields = vars(_validate_sample({"grid_kw": 0.0} | mended))
    except ValidationError:
        # Such as too many devices, which shows only once each of them is sound.
        fields = vars(_validate_sample({"grid_kw": 0.0} | mended | {"devices": None}))
    return fields if has_grid_power else fields | {"grid_kw": None}, faults
