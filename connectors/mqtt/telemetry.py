"""A telemetry payload: one sample, or a list of them."""

from typing import Annotated, Any

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import from_json

from config.validation import describe, is_time_text
from connectors.files.devices import MAX_DEVICES, Celsius, DeviceId
from domain.errors import InputError
from domain.telemetry import Sample

MAX_PAYLOAD_BYTES = 2 * 2**20
MAX_LIST_SAMPLES = 10_000


_Counter = Annotated[float, Field(ge=0, le=1e12)]


class DevicePayload(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    power_kw: float | None = None
    temperature_c: Celsius | None = None


class SamplePayload(BaseModel):
    """Fields that we do not know are ignored."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    at: Annotated[AwareDatetime, Field(strict=False), BeforeValidator(is_time_text)]
    grid_kw: float
    seq: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    pv_kw: float | None = None
    battery_kw: float | None = None
    battery_soc_pct: Annotated[float, Field(ge=0, le=100)] | None = None
    import_kwh: _Counter | None = None
    export_kwh: _Counter | None = None
    devices: Annotated[dict[DeviceId, DevicePayload], Field(max_length=MAX_DEVICES)] | None = None


def split_payload(payload: bytes, max_entries: int = MAX_LIST_SAMPLES) -> list[Any]:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"the message has {len(payload)} bytes; the limit is {MAX_PAYLOAD_BYTES}")
    try:
        value = from_json(payload.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None
    entries = value if isinstance(value, list) else [value]
    if len(entries) > max_entries:
        raise InputError(f"the list has {len(entries)} entries; the limit is {max_entries}")
    return entries


def parse_sample(entry: Any) -> Sample:
    if not isinstance(entry, dict):
        raise InputError("a sample must be a JSON object")
    try:
        return Sample(**SamplePayload.model_validate(entry).model_dump(exclude_none=True))
    except ValidationError as error:
        raise InputError("; ".join(describe(error))) from None
