"""What a reader must know about an electricity statement, beside its figures."""

import re
from collections.abc import Callable, Iterator, Sequence

from domain.billing.commodity import Remark
from domain.billing.electricity_days import DaySums
from domain.billing.statement import Notice, category_notices, days_text
from domain.billing.usage import Basis
from domain.days import QUARTER_HOURS, quarter_start, quarters_of_day, rfc3339
from domain.site_prices import lacks_low_tariff_windows

# A breaker holds somewhat more than its rating for a while.
_OVERLOAD = 1.5
_MISSING = re.compile(f"[{Basis.PART_TELEMETRY}{Basis.GAP}]+")
_FROM_TELEMETRY = {Basis.TELEMETRY, Basis.PART_TELEMETRY}
_FROM_PROFILE = {Basis.PROFILE, Basis.OTHER_YEARS_PROFILE}

# The code, the text after "N quarter-hours", and whether it keeps the statement open.
_BY_BASIS = {
    Basis.GAP: ("gap", "have no data. No energy is billed for them", True),
    Basis.PART_TELEMETRY: (
        "partial_periods",
        "are only partly covered by telemetry. The rest is not billed",
        True,
    ),
    Basis.TELEMETRY: (
        "telemetry",
        "rest on the controller's telemetry, not on the distributor's meter",
        True,
    ),
    Basis.TEMPORARY: ("temporary_values", "hold values that the distributor may still change", True),
    Basis.OTHER_YEARS_PROFILE: ("other_years_profile", "are spread by the TDD profile of another year", True),
    Basis.OUTSIDE: (
        "part_days",
        "lie before or after the meter data. A started day pays its whole daily charges",
        False,
    ),
}
_BY_REMARK: dict[Remark, tuple[str, bool]] = {
    "provisional_rate": ("Prices are provisional on {}: the day's own ČNB rate is not known.", True),
    "provisional_imbalance": (
        "Prices are provisional on {}: OTE's imbalance settlement is not the final one.",
        True,
    ),
    "imbalance_unknown": ("On {}, periods with no system imbalance are at the market price alone.", False),
    "imbalance_price": ("On {}, periods with no market price are at the imbalance price.", False),
    "emergency_price": ("On {}, some periods are at the regulated price of a state of emergency.", False),
}


def _counts_windows(day: DaySums) -> bool:
    return day.given.usage.low_kwh is None and day.import_kwh > 0


_BY_DAY: dict[str, tuple[Callable[[DaySums], object], str, bool]] = {
    "fee_not_settled": (
        lambda day: not day.given.is_fee_settled and day.tariff.product.smart_trade_fee_czk_mwh is not None,
        "The trade fee is not settled on {}. A day with no tag is at the usual fee.",
        True,
    ),
    "no_low_tariff": (
        lambda day: _counts_windows(day) and lacks_low_tariff_windows(day.given.site, day.tariff),
        "No low-tariff windows are known on {}, so all energy is at the high tariff.",
        True,
    ),
    "low_tariff_assumed": (
        lambda day: _counts_windows(day) and day.low_tariff.is_assumed_on(day.given.usage.day),
        "The distributor's low-tariff schedule does not reach {}. Its nearest week is repeated.",
        True,
    ),
    "hourly_values": (
        lambda day: Basis.HOURLY in day.given.usage.basis and day.tariff.product.price_minutes == 15,
        "On {} the meter data is not by the quarter-hour, and is shared evenly among them.",
        True,
    ),
    "zero_days": (
        lambda day: (
            not day.import_kwh and not day.export_kwh and not day.given.usage.basis.strip(Basis.METER)
        ),
        "The meter data is zero throughout {}. A portal can show a day that it has not closed that way.",
        False,
    ),
    "over_breaker": (
        lambda day: (
            max(filter(None, day.given.usage.import_kwh), default=0)
            > day.given.site.breaker.limit_kw * QUARTER_HOURS * _OVERLOAD
        ),
        "On {} there is more energy than the main breaker lets through. Check the file's unit.",
        True,
    ),
    "shared_energy": (
        lambda day: day.shared_kwh,
        "On {}, energy from a sharing group pays distribution and the trade fee, but no commodity or tax.",
        False,
    ),
    "no_export_contract": (
        lambda day: day.export_kwh and day.export_czk is None,
        "Export on {} earns nothing, since no export fee is set.",
        False,
    ),
    "export_unpriced": (
        lambda day: not day.is_export_priced,
        "Some export on {} has no market price, and earns nothing.",
        True,
    ),
    "export_gap": (
        lambda day: day.export_czk is not None and _lacks_export(day),
        "Export is not known throughout {}, and what is unknown earns nothing.",
        True,
    ),
}


def notices_for(days: Sequence[DaySums]) -> list[Notice]:
    products = ((day.tariff.product, day.given.site.category) for day in days)
    return [
        *_basis_notices(days),
        *_day_notices(days),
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
    """The spans whose energy is not wholly known. `days` follow one another."""
    first = quarters_of_day(days[0].given.usage.day).start
    return [
        {
            "start": rfc3339(quarter_start(first + gap.start())),
            "end": rfc3339(quarter_start(first + gap.end())),
        }
        for gap in _MISSING.finditer("".join(day.given.usage.basis for day in days))
    ]


def _basis_notices(days: Sequence[DaySums]) -> Iterator[Notice]:
    letters = "".join(day.given.usage.basis for day in days)
    first = quarters_of_day(days[0].given.usage.day).start
    for basis, (code, text, is_open) in _BY_BASIS.items():
        if count := letters.count(basis):
            start = f"; the first starts at {rfc3339(quarter_start(first + letters.index(basis)))}"
            yield Notice(code, f"{count} of {len(letters)} quarter-hours {text}{start * is_open}.", is_open)


def _day_notices(days: Sequence[DaySums]) -> Iterator[Notice]:
    for remark, (text, is_open) in _BY_REMARK.items():
        if found := [day.given.usage.day for day in days if remark in day.prices.remarks]:
            yield Notice(remark, text.format(days_text(found)), is_open)
    for code, (applies, text, is_open) in _BY_DAY.items():
        if found := [day.given.usage.day for day in days if applies(day)]:
            yield Notice(code, text.format(days_text(found)), is_open)


def _lacks_export(day: DaySums) -> bool:
    """Where the import is unknown too, the gap has its own notice."""
    usage = day.given.usage
    unknown = [at for at, kwh in enumerate(usage.export_kwh or [None] * len(usage.basis)) if kwh is None]
    return any(usage.import_kwh[at] is not None for at in unknown)
