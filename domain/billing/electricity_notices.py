"""What a reader must know about an electricity statement, beside its figures."""

import re
from collections.abc import Callable, Iterator, Sequence

from domain.billing.electricity_days import DaySums
from domain.billing.notices import KINDS, Notice, notice
from domain.billing.plausibility import exceeds_breaker, low_hours_notices, use_notices
from domain.billing.statement import category_notices
from domain.billing.usage import Basis
from domain.days import quarter_start, quarters_of_day, rfc3339
from domain.site_prices import lacks_low_tariff_windows

_NOT_BILLED = "."
_MISSING = re.compile(f"[{Basis.PART_TELEMETRY}{Basis.GAP}]+")
_FROM_TELEMETRY = {Basis.TELEMETRY, Basis.PART_TELEMETRY}
_FROM_PROFILE = {Basis.PROFILE, Basis.OTHER_YEARS_PROFILE}

_BY_BASIS = {
    Basis.GAP: "gap",
    Basis.PART_TELEMETRY: "partial_periods",
    Basis.TELEMETRY: "telemetry",
    Basis.TEMPORARY: "temporary_values",
    Basis.OTHER_YEARS_PROFILE: "other_years_profile",
    Basis.OUTSIDE: "part_days",
}


def _counts_windows(day: DaySums) -> bool:
    return day.given.usage.low_kwh is None and day.import_kwh > 0


_BY_DAY: dict[str, Callable[[DaySums], object]] = {
    "fee_not_settled": lambda day: (
        not day.given.is_fee_settled and day.tariff.product.smart_trade_fee_czk_mwh is not None
    ),
    "no_low_tariff": lambda day: (
        _counts_windows(day) and lacks_low_tariff_windows(day.given.site, day.tariff)
    ),
    "low_tariff_assumed": lambda day: (
        _counts_windows(day) and day.low_tariff.is_assumed_on(day.given.usage.day)
    ),
    "hourly_values": lambda day: (
        Basis.HOURLY in day.given.usage.basis
        and (day.tariff.product.price_minutes == 15 or day.given.usage.is_daily_total)
    ),
    "zero_days": lambda day: (
        not day.import_kwh and not day.export_kwh and not day.given.usage.basis.strip(Basis.METER)
    ),
    "over_breaker": lambda day: exceeds_breaker(
        day.given.usage.import_kwh, day.import_kwh, day.given.site.breaker
    ),
    "export_over_breaker": lambda day: exceeds_breaker(
        day.given.usage.export_kwh, day.export_kwh, day.given.site.breaker
    ),
    "low_register_unused": lambda day: day.given.usage.low_kwh and day.tariff.distribution.nt_czk_mwh is None,
    "shared_energy": lambda day: day.shared_kwh,
    "no_export_contract": lambda day: day.export_kwh and day.export_czk is None,
    "export_unpriced": lambda day: not day.is_export_priced,
    "export_gap": lambda day: day.export_czk is not None and _lacks_export(day),
}


def notices_for(days: Sequence[DaySums]) -> list[Notice]:
    products = ((day.tariff.product, day.given.site.category) for day in days)
    return [
        *_basis_notices(days),
        *_day_notices(days),
        *use_notices(days),
        *low_hours_notices(days),
        *category_notices((product.name, product.categories, category) for product, category in products),
    ]


def source_of(days: Sequence[DaySums]) -> str:
    found = set("".join(day.given.usage.basis for day in days)) - {Basis.GAP, Basis.OUTSIDE}
    if not found:
        return "none"
    if found & _FROM_TELEMETRY:
        return "telemetry" if found <= _FROM_TELEMETRY else "meter_and_telemetry"
    return "meter_readings" if found <= _FROM_PROFILE else "meter"


def find_gaps(days: Sequence[DaySums]) -> list[dict[str, str]]:
    """The spans whose energy is not wholly known."""
    first, letters = _timeline(days)
    return [
        {
            "start": rfc3339(quarter_start(first + gap.start())),
            "end": rfc3339(quarter_start(first + gap.end())),
        }
        for gap in _MISSING.finditer(letters)
    ]


def _timeline(days: Sequence[DaySums]) -> tuple[int, str]:
    """The first quarter-hour, and the basis of each from it on. Days that are not billed keep their place."""
    first, letters = quarters_of_day(days[0].given.usage.day).start, ""
    for day in days:
        usage = day.given.usage
        letters = letters.ljust(quarters_of_day(usage.day).start - first, _NOT_BILLED) + usage.basis
    return first, letters


def _basis_notices(days: Sequence[DaySums]) -> Iterator[Notice]:
    first, letters = _timeline(days)
    total = len(letters) - letters.count(_NOT_BILLED)
    for basis, code in _BY_BASIS.items():
        if count := letters.count(basis):
            start = rfc3339(quarter_start(first + letters.index(basis)))
            yield notice(code, count=count, total=total, start=start)


def _day_notices(days: Sequence[DaySums]) -> Iterator[Notice]:
    remarks = {remark for day in days for remark in day.prices.remarks}
    for remark in sorted(remarks, key=list(KINDS).index):
        yield notice(remark, [day.given.usage.day for day in days if remark in day.prices.remarks])
    for code, applies in _BY_DAY.items():
        if found := [day.given.usage.day for day in days if applies(day)]:
            yield notice(code, found)
    if borrowed := [day for day in days if day.lists_of]:
        yield notice(
            "other_periods_lists", [day.given.usage.day for day in borrowed], day=borrowed[0].lists_of
        )


def _lacks_export(day: DaySums) -> bool:
    """Where the import is unknown too, the gap has its own notice."""
    usage = day.given.usage
    unknown = [at for at, kwh in enumerate(usage.export_kwh or [None] * len(usage.basis)) if kwh is None]
    return any(usage.import_kwh[at] is not None for at in unknown)
