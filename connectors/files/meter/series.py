"""What a meter file holds, whatever its layout."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal

from connectors.files.cells import column_key
from connectors.files.values import parse_decimal
from domain.errors import InputError

Channel = Literal["import", "export", "import_after_sharing", "export_after_sharing", "import_low_tariff"]
Unit = Literal["kwh", "kw", "wh", "w", "mwh"]
Edge = Literal["start", "end"]

MAX_KWH = 100_000
_KWH: dict[Unit, Decimal] = {"kwh": Decimal(1), "wh": Decimal("0.001"), "mwh": Decimal(1000)}
_KW: dict[Unit, Decimal] = {"kw": Decimal(1), "w": Decimal("0.001")}
_NO_VALUE = ("", "-", "–", "n/a", "#n/a", "na", "nan", "null", "none")
# ČEZ's words, then EG.D's codes. B, E, M and N are substitutes that will not change.
_VALID_STATUSES = ("ok", "w", "iu012", "b", "e", "m", "n")
_TEMPORARY_STATUSES = ("odhad", "g", "v", "iu020")
_INVALID_STATUSES = ("neplatna_data", "neznama_hodnota", "n_a", "f")


@dataclass(frozen=True)
class Hints:
    """What the user says where the file does not."""

    unit: Unit | None = None
    stamps: Edge | None = None
    column: str | None = None


@dataclass
class Series:
    """One direction at one supply point. A quarter that the file lists with no value is None."""

    ean: str | None
    channel: Channel
    kwh: dict[int, Decimal | None] = field(default_factory=dict)
    temporary: set[int] = field(default_factory=set)
    step_quarters: int = 1
    is_daily: bool = False
    """Each value is then a whole day's, and stands at the day's first quarter."""

    def put(self, first: int, value: Decimal | None, unit: Unit, status: str) -> None:
        is_valid, is_temporary = _judge(status) if value is not None else (False, False)
        kwh = None
        if value is not None and is_valid:
            kwh = value * _KW[unit] / 4 if unit in _KW else value * _KWH[unit] / self.step_quarters
            if not 0 <= kwh <= MAX_KWH:
                raise InputError(f"{value} is outside 0 to {MAX_KWH} kWh in a quarter-hour")
        quarters = range(first, first + self.step_quarters)
        self.kwh.update(dict.fromkeys(quarters, kwh))
        if is_temporary:
            self.temporary.update(quarters)


def parse_value(text: str) -> Decimal | None:
    return None if text.lower() in _NO_VALUE else parse_decimal(text)


def settle_unit(named: Unit | None, hints: Hints, what: str) -> Unit:
    if named and hints.unit and named != hints.unit:
        raise InputError(f"{what} is in {named}, but --unit says {hints.unit}")
    if unit := named or hints.unit:
        return unit
    raise InputError(f"{what} could be in kW or kWh; --unit kw or --unit kwh settles it")


def unit_among(words: Iterable[str]) -> Unit | None:
    return next((unit for word in words for unit in (*_KWH, *_KW) if word == unit), None)


def _judge(status: str) -> tuple[bool, bool]:
    """Whether a value counts, and whether it may still change."""
    key = column_key(status) if status else "ok"
    if key in _VALID_STATUSES or key.startswith("namerena_data"):
        return True, False
    if key in _TEMPORARY_STATUSES or key in _INVALID_STATUSES:
        return key in _TEMPORARY_STATUSES, key in _TEMPORARY_STATUSES
    raise InputError(
        f"the status {status[:40]!r} is unknown; empty it if the value counts, or the value if not"
    )
