"""Compare regulated prices with those before them, to catch what was mistyped.

Each price has a key: `poze_czk_mwh`, `cez.D25d.vt`, `cez.D25d.3x25` or `gasnet.gas.to_15.czk_mwh`.
Its first two parts, if it has them, name its group: one rate of an area, or an area's gas.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from statistics import median

from domain.gas_tariffs import GasRegulatedList
from domain.tariffs import RegulatedList

Regulated = RegulatedList | GasRegulatedList
Values = Mapping[str, Decimal]

NATIONAL_KEYS = (
    "vat_pct",
    "electricity_tax_czk_mwh",
    "system_services_czk_mwh",
    "market_operator_czk_month",
    "poze_czk_mwh",
    "poze_czk_amp_month",
)
GAS_KEYS = ("vat_pct", "gas_tax_czk_mwh", "market_operator_czk_mwh", "kwh_per_m3", "capacity_days")
GAS_BAND_KEYS = ("czk_mwh", "czk_month", "capacity_czk_m3_year")
# Laws and decrees set these, so that a change is the surprise.
_STEADY = ("vat_pct", "electricity_tax_czk_mwh", "gas_tax_czk_mwh", "kwh_per_m3", "capacity_days")
LARGE_FACTOR = Decimal("1.5")
# VAT adds 21 %, on top of a true change that may be a small fall.
VAT_LIKE_FACTOR = Decimal("1.15")
# The breaker prices of a rate move together.
OUT_OF_STEP_FACTOR = Decimal("1.1")
_TYPO_FACTOR = Decimal(4)
_WITH_VAT = Decimal("1.21")
_A_YEAR = timedelta(days=366)


@dataclass(frozen=True)
class Doubt:
    key: str
    """Of a price or a group."""
    cause: str
    value: str
    """What is accepted along with the key, so that a later typo in the same place is doubted again."""
    is_mild: bool = False
    """A list that was written by hand may well mean it."""
    looks_like_typo: bool = False
    """It is accepted only by its own key, never along with its rate or area."""

    def __str__(self) -> str:
        return f"{self.key} {self.cause}"


def values_of(prices: Regulated) -> dict[str, Decimal]:
    if isinstance(prices, GasRegulatedList):
        return {f"{prices.area}.gas.{name}": Decimal(getattr(prices, name)) for name in GAS_KEYS} | {
            f"{prices.area}.gas.to_{band.up_to_mwh.normalize():f}.{name}": price
            for band in prices.bands
            for name in GAS_BAND_KEYS
            if (price := getattr(band, name)) or name == "czk_mwh"
        }
    values = {name: getattr(prices, name) for name in NATIONAL_KEYS}
    for area, rates in prices.areas.items():
        for name, rate in rates.items():
            items = {f"3x{amps}": price for amps, price in rate.breaker_bands_czk_month} | {
                "per_amp_3": rate.three_phase_czk_amp_month,
                "per_amp_1": rate.one_phase_czk_amp_month,
                "vt": rate.vt_czk_mwh,
                "nt": rate.nt_czk_mwh,
            }
            values |= {f"{area}.{name}.{item}": price for item, price in items.items() if price is not None}
    return values


def group_of(key: str) -> str:
    """It is empty for the prices that hold in the whole country."""
    return ".".join(key.split(".")[:2]) if "." in key else ""


def by_group(values: Values) -> dict[str, dict[str, Decimal]]:
    groups: defaultdict[str, dict[str, Decimal]] = defaultdict(dict)
    for key, value in values.items():
        groups[group_of(key)][key] = value
    return dict(groups)


def merged_values(lists: Iterable[Regulated]) -> dict[str, Decimal]:
    """Each group from the list that starts last, and of those from the first."""
    groups: dict[str, dict[str, Decimal]] = {}
    for one in sorted(lists, key=lambda one: one.valid_from, reverse=True):
        for group, values in by_group(values_of(one)).items():
            groups.setdefault(group, values)
    return {key: value for values in groups.values() for key, value in values.items()}


def lists_before(lists: Iterable[Regulated], day: date) -> list[Regulated]:
    """Those that held on the eve of `day`, else within the year before, else those that start on it."""
    lists = list(lists)
    earlier = [one for one in lists if one.valid_from < day and day - (one.valid_through or day) <= _A_YEAR]
    on_the_eve = [one for one in earlier if one.covers(day - timedelta(days=1))]
    return on_the_eve or earlier or [one for one in lists if one.valid_from == day]


def compare(new: Values, old: Values, is_new_year: bool) -> Iterator[Doubt]:
    """Doubts about the groups that `new` has. Within a year, prices may stay as they are."""
    old_groups = by_group(old)
    for group, values in by_group(new).items():
        if (before := old_groups.get(group)) is None:
            if group:
                yield Doubt(group, "is new, so nothing checks its prices", _total(values), is_mild=True)
            continue
        for key in before:
            if key not in values:
                yield Doubt(key, f"is missing, and was {before[key]}", "missing")
        for key in values:
            if key not in before:
                yield Doubt(key, f"is {values[key]}, and had no price before", _plain(values[key]), True)
        if shared := {key: value for key, value in values.items() if key in before}:
            yield from _of_group(group, shared, before, is_new_year)


def missing_groups(new: Iterable[str], old: Values) -> Iterator[Doubt]:
    """It is mild unless most rates of the same area and letter are there, since a list may hold only some."""
    present, groups = set(new), [group for group in by_group(old) if group]
    for group in groups:
        if group not in present:
            kin = [one for one in groups if one.startswith(group[: group.index(".") + 2])]
            is_mild = 2 * sum(one in present for one in kin) <= len(kin)
            yield Doubt(group, "is missing, though the list before had it", "missing", is_mild)


def _of_group(group: str, new: Values, old: Values, is_new_year: bool) -> Iterator[Doubt]:
    moving = {key: value for key, value in new.items() if not key.endswith(_STEADY)}
    factors = {key: value / old[key] for key, value in moving.items() if old[key]}
    of_breakers = [factor for key, factor in factors.items() if _is_breaker(key)]
    is_copied = bool(group and factors) and all(value == old[key] for key, value in moving.items())
    usual = median(factors.values()) if group and factors else Decimal(1)
    if is_copied and is_new_year:
        yield Doubt(group, "has last year's prices, unchanged", _total(new), is_mild=True)
    if has_risen := VAT_LIKE_FACTOR <= usual < LARGE_FACTOR:
        yield Doubt(group, f"is up by {usual - 1:.0%} as a whole; are its prices with VAT?", _total(new))
    for key, value in new.items():
        change = f"is {value}, and was {old[key]}"
        factor, cause = factors.get(key), None
        if value == old[key]:
            if is_new_year and factor and not is_copied and not _is_breaker(key):
                yield Doubt(key, f"is {value}, the same as last year", _plain(value), is_mild=True)
            if not (factor and _is_breaker(key)):
                continue
        if key not in moving:
            cause = f"{change}, though it seldom changes" + "; is it with VAT?" * _is_near(
                value, old[key] * _WITH_VAT
            )
        elif not factor:
            cause = change
        elif not 1 / LARGE_FACTOR < factor < LARGE_FACTOR:
            cause = f"{change}: {factor:.3g} times as much"
        elif _is_breaker(key):
            if not 1 / OUT_OF_STEP_FACTOR < factor / (median(of_breakers) or 1) < OUT_OF_STEP_FACTOR:
                cause = f"{change}, out of step with the other breakers of its rate"
            elif not has_risen and _is_whole_crowns_with_vat(value, old[key]) and ".3x" in key:
                cause = f"is {value}, which is {value / _WITH_VAT:.0f} with VAT"
        elif factor >= VAT_LIKE_FACTOR and not has_risen:
            cause = f"{change}, up by {factor - 1:.0%}; is it with VAT?"
        if cause:
            is_far_off = bool(factor and not 1 / _TYPO_FACTOR < factor < _TYPO_FACTOR)
            yield Doubt(key, cause, _plain(value), looks_like_typo=is_far_off)


def _is_breaker(key: str) -> bool:
    return key.rpartition(".")[2].startswith(("3x", "per_amp"))


def _is_whole_crowns_with_vat(value: Decimal, old: Decimal) -> bool:
    """A breaker band costs whole crowns, so this shows VAT even where a fall in price hides it."""
    return not old % 1 and bool(value % 1) and _is_near(value, round(value / _WITH_VAT) * _WITH_VAT)


def _is_near(one: Decimal, other: Decimal) -> bool:
    return abs(one - other) < Decimal("0.006")


def _total(values: Values) -> str:
    return f"sum {_plain(sum(values.values(), Decimal(0)))}"


def _plain(value: Decimal) -> str:
    return f"{value.normalize():f}"
