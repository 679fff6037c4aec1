"""A request: a device's need, or its withdrawal."""

from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from config.validation import describe
from connectors.files.devices import AnyDevice, ApplianceSpec, DeviceId, DeviceSpec, HeaterSpec, Strict
from domain.errors import InputError

_DEVICE: TypeAdapter[DeviceSpec] = TypeAdapter(AnyDevice)
SET_BY_THE_SERVICE = frozenset({"blocked", "previous_kw", "ran_periods", "rested_periods"})


class Cancel(Strict):
    id: DeviceId
    cancel: Literal[True]


def parse_request(entry: Any) -> DeviceSpec | Cancel:
    if not isinstance(entry, dict):
        raise InputError("a request must be a JSON object")
    try:
        if "cancel" in entry:
            return Cancel.model_validate(entry)
        spec = _DEVICE.validate_python(entry)
    except ValidationError as error:
        raise InputError("; ".join(describe(error))) from None
    _check_fit_for_a_request(spec)
    return spec


def _check_fit_for_a_request(spec: DeviceSpec) -> None:
    if given := sorted(SET_BY_THE_SERVICE & spec.model_fields_set):
        raise InputError(f"{given[0]}: the service works this out itself")
    if lists := sorted(spec.per_period_lists()):
        raise InputError(f'{lists[0]}: give one number, or times of day such as {{"06:00": 1}}, not a list')
    if isinstance(spec, HeaterSpec):
        if spec.from_ or spec.until:
            raise InputError(f"a {spec.kind} stands until it is cancelled, so it takes no from or until")
    elif spec.until is None:
        raise InputError("until: a deadline is required")
    if isinstance(spec, ApplianceSpec) and not spec.profile_kw[0]:
        raise InputError("profile_kw: the first power must be over 0, so that a plan shows the start")
