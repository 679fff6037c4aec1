"""The energy of one supply point on one day, and what each quarter-hour of it rests on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from enum import StrEnum
from itertools import compress
from operator import not_

from domain.days import quarters_of_day

Kwh = Sequence[Decimal | None]
# How far a day's total and the sum of its quarter-hours can differ by rounding.
DAY_ROUNDING_KWH = Decimal("0.05")


class Basis(StrEnum):
    """These letters are stored."""

    METER = "m"
    TEMPORARY = "v"
    """A substitute that the distributor may still change."""
    HOURLY = "h"
    """An even share of a longer period."""
    PROFILE = "p"
    OTHER_YEARS_PROFILE = "q"
    TELEMETRY = "t"
    PART_TELEMETRY = "u"
    """Telemetry that covers only a part of the quarter-hour."""
    GAP = "-"
    OUTSIDE = " "
    """Before a meter file's first row or after its last."""


@dataclass(frozen=True, slots=True)
class DayUsage:
    day: date
    import_kwh: Kwh
    export_kwh: Kwh
    """Empty where export is not measured."""
    basis: str
    """A `Basis` for each quarter-hour."""
    shared_kwh: Sequence[Decimal] = ()
    """The part of the import that came from a sharing group. Empty where there was none."""
    low_kwh: Decimal | None = None
    """The day's low tariff by the meter's own register."""

    @classmethod
    def unknown(cls, day: date) -> "DayUsage":
        count = len(quarters_of_day(day))
        return cls(day, [None] * count, (), Basis.GAP * count)

    def is_same_as(self, other: "DayUsage") -> bool:
        def figures(usage: DayUsage) -> tuple[object, ...]:
            return (
                *map(list, (usage.import_kwh, usage.export_kwh, usage.shared_kwh)),
                usage.basis,
                usage.low_kwh,
            )

        return figures(self) == figures(other)

    def within(self, span: range) -> "DayUsage":
        quarters = zip(quarters_of_day(self.day), self.basis, strict=True)
        return replace(self, basis="".join(basis if at in span else Basis.OUTSIDE for at, basis in quarters))

    def filled_from(self, other: "DayUsage") -> "DayUsage":
        """This day, with what it lacks taken from `other`."""
        if not self.basis.strip(Basis.GAP) or self._is_total_of(other):
            return replace(other, export_kwh=_filled(self.export_kwh, other.export_kwh))
        is_own = [basis != Basis.GAP for basis in self.basis]
        nothing = [Decimal(0)] * len(is_own)
        shared = zip(is_own, self.shared_kwh or nothing, other.shared_kwh or nothing, strict=True)
        shared_kwh = [own if is_kept else theirs for is_kept, own, theirs in shared]
        return replace(
            self,
            import_kwh=_filled(self.import_kwh, other.import_kwh),
            export_kwh=_filled(self.export_kwh, other.export_kwh),
            basis="".join(
                self.basis[at] if is_kept else other.basis[at] for at, is_kept in enumerate(is_own)
            ),
            shared_kwh=shared_kwh if any(shared_kwh) else (),
            # The register says nothing of the energy that was filled in.
            low_kwh=None if any(compress(other.import_kwh, map(not_, is_own))) else self.low_kwh,
        )

    @property
    def is_daily_total(self) -> bool:
        """Whether the import is one total, shared evenly through the day."""
        if self.basis.strip(Basis.HOURLY):
            return False
        shares = [kwh or Decimal(0) for kwh in self.import_kwh]
        return max(shares) - min(shares) < Decimal("1e-6")

    def _is_total_of(self, other: "DayUsage") -> bool:
        """A daily total that only confirms the meter's periods must not replace them."""
        if not self.is_daily_total or other.basis.strip(Basis.METER + Basis.HOURLY):
            return False
        return abs(total_kwh(self.import_kwh) - total_kwh(other.import_kwh)) <= DAY_ROUNDING_KWH


def total_kwh(kwh: Kwh) -> Decimal:
    return sum(filter(None, kwh), Decimal(0))


def _filled(own: Kwh, other: Kwh) -> Kwh:
    if not own or not other:
        return own or other
    return [theirs if kwh is None else kwh for kwh, theirs in zip(own, other, strict=True)]
