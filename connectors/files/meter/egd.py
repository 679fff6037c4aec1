"""A reply of EG.D's meter data API. Its stamps are the starts of quarter-hours."""

from decimal import Decimal

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from config.validation import describe
from connectors.files.meter.layout import EGD_PROFILES
from connectors.files.meter.series import Hints, Series, parse_value, settle_unit, unit_among
from connectors.files.text import parse_json
from connectors.files.times import first_quarters, parse_stamp
from domain.errors import InputError, located


class _Value(BaseModel):
    timestamp: str
    value: Decimal | str | None = Field(union_mode="left_to_right")
    status: str | None = None


class _Profile(BaseModel):
    ean: str | int | None = Field(None, alias="ean/eic")
    profile: str
    units: str | None = None
    data: list[_Value]


_REPLY = TypeAdapter(list[_Profile])


def read_series(text: str, hints: Hints) -> tuple[list[Series], list[str]]:
    if hints.column:
        raise InputError("has profiles and no columns, so leave out --column")
    reply = parse_json(text, Decimal)
    try:
        profiles = _REPLY.validate_python(reply if isinstance(reply, list) else [reply])
    except ValidationError as error:
        raise InputError(f"is not a reply of EG.D's meter data: {describe(error)[0]}") from None
    known = [one for one in profiles if one.profile.lower() in EGD_PROFILES]
    if not any(one.data for one in known):
        raise InputError(f"holds no values of the profiles {', '.join(EGD_PROFILES).upper()}")
    notes = [f"the profile {one.profile[:40]} was ignored" for one in profiles if one not in known]
    return [_series(one, hints) for one in known], notes


def _series(profile: _Profile, hints: Hints) -> Series:
    channel, unit = EGD_PROFILES[profile.profile.lower()]
    series = Series(str(profile.ean) if profile.ean else None, channel)
    with located(f"profile {profile.profile}"):
        if unit_among([(profile.units or "").lower()]) not in (unit, None):
            raise InputError(f"its values are in {unit}, but units says {profile.units}")
        settle_unit(unit, hints, "it")
        stamps = []
        for number, entry in enumerate(profile.data, 1):
            with located(f"value {number}"):
                stamps.append((number, parse_stamp(entry.timestamp)))
        for entry, first in zip(profile.data, first_quarters(stamps, hints.stamps == "end"), strict=True):
            with located(entry.timestamp):
                value = None if entry.value is None else parse_value(str(entry.value))
                series.put(first, value, unit, entry.status or "")
    return series
