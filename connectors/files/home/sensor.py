"""One column or entity of a file, and what its name says that it measures."""

import re
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from connectors.files.cells import column_key
from domain.errors import InputError, not_one_of

Floats = NDArray[np.float64]
Role = Literal["load", "pv", "import", "export", "charge", "discharge"]
Kind = Literal["power", "counter", "per-row"]

ROLES: tuple[Role, ...] = get_args(Role)
KW_OF_UNIT = {"kw": 1, "w": 0.001, "kw_per_kwp": 1}
KWH_OF_UNIT = {"kwh": 1, "wh": 0.001, "mwh": 1000}
_READ_AS_WORDS = (*ROLES, "ignore", "w", "kw", "wh", "kwh", "mwh", "counter", "per-row", "utc")
_BATTERY = r"batt?(ery|erie)?"
# The first that fits counts, so that `grid_consumption` is import and `pv_to_grid` is export.
_ROLE_PATTERNS: dict[Role, str] = {
    "discharge": rf"discharg\w*|vybijeni|{_BATTERY}_out(put)?|from_{_BATTERY}",
    "charge": rf"{_BATTERY}_(\w+_)?(charg\w*|in(put)?)|(charg\w*|nabijeni|to)_{_BATTERY}|^charged?_k?wh?",
    "export": r"export(ed)?|feed_?in|to_grid|grid_(out|return)|returned|sold|sell|dodavka|pretoky?",
    "import": r"import(ed)?|from_grid|grid_(in|consumption)|purchased|bought|buy|odber|nakup",
    "pv": r"pv\d?|solar|fve|yield|production|produced|generation|vyroba",
    "load": r"load|consumption|consumed|spotreba",
}
_NOT_ENERGY = (
    r"soc|state_of_charge|level|pct|percent|voltage|current(?!_power)|temp(erature)?|frequency|price|cost|czk|kc"
    r"|eur|max|min|forecast|reactive|k?varh?|gas|water|m3"
)
# These hold a part of a flow, or a single appliance.
_NOT_WHOLE = r"self|own|direct|ev|car|wallbox|boiler|pump|backup|eps"
_PART = r"(?<![a-z0-9])(l[123]|(phase_)?[abc]|phase_[123]|(t|tariff?_?)[12]|vt|nt)(?![a-z0-9])|(?<=pv)\d"


@dataclass(frozen=True)
class Sensor:
    """Its readings, in order of time. NaN stands where it had none."""

    name: str
    times_s: Floats
    values: Floats
    lines: NDArray[np.int64]
    roles: tuple[Role, ...] = ()
    """Set where the layout says so. `PV to consumers` has two."""
    unit: str | None = None
    kind: Kind | None = None
    edge: str | None = None
    """Which end of its row a time is, if the file says so."""
    usual_edge: str | None = None
    logs_changes: bool = False
    """A value holds until the next row, as in Home Assistant's history."""


@dataclass(frozen=True)
class ReadAs:
    """What the user says of one column or entity."""

    name: str
    words: frozenset[str]

    @classmethod
    def parse(cls, text: str) -> "ReadAs":
        name, _, said = text.rpartition("=")
        if not name.strip():
            raise InputError(f"{text!r} is not NAME=WORDS, such as sensor.house=load,W")
        words = frozenset(word.strip().lower() for word in said.split(","))
        if unknown := words.difference(_READ_AS_WORDS):
            raise InputError(not_one_of(min(unknown), _READ_AS_WORDS))
        return cls(name.strip(), words)


def said_of(name: str, read_as: list[ReadAs]) -> set[str]:
    words = {word for one in read_as if column_key(one.name) == column_key(name) for word in one.words}
    for rivals in ({*ROLES, "ignore"}, {*KW_OF_UNIT, *KWH_OF_UNIT}, {*KW_OF_UNIT, "counter", "per-row"}):
        if len(both := sorted(words & rivals)) > 1:
            raise InputError(f"--read-as: {name} cannot be both {both[0]} and {both[1]}")
    return words


def has_word(name: str, pattern: str) -> bool:
    return re.search(rf"(?<![a-z0-9])({pattern})(?![a-z0-9])", column_key(name)) is not None


def is_not_energy(name: str) -> bool:
    return "%" in name or has_word(name, _NOT_ENERGY)


def is_of_battery(name: str) -> bool:
    return has_word(name, rf"{_BATTERY}|soc|(dis)?charged?")


def role_named(name: str) -> Role | None:
    if is_not_energy(name) or has_word(name, _NOT_WHOLE):
        return None
    # An inverter's entities all bear its name, such as `solar_house_load`.
    roles = [role for role, pattern in _ROLE_PATTERNS.items() if has_word(name, pattern)]
    if not roles or roles == ["pv", "load"] or {"import", "export"} <= {*roles}:
        return None
    if roles[0] not in ("charge", "discharge") and is_of_battery(name):
        return None
    return None if roles[0] in ("pv", "load") and has_word(name, "grid") else roles[0]


def unit_named(name: str) -> str | None:
    key = column_key(name)
    if key.endswith("kw_per_kwp"):
        return "kw_per_kwp"
    units = {word for word in key.split("_") if word in KW_OF_UNIT or word in KWH_OF_UNIT}
    return units.pop() if len(units) == 1 else None


def whole_of(name: str) -> str | None:
    """For one phase, tariff or PV string, the name that it shares with the others."""
    whole, count = re.subn(_PART, "#", column_key(name))
    return whole if count else None
