"""Regulated prices out to a spreadsheet, and back from it as price lists."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

from config.list_writing import as_toml
from config.tariffs import ListFile, clashes, list_paths, load_files
from connectors.files.price_sheet import DATE_KEYS, PriceSheet
from connectors.files.price_sheet_form import Row, form_rows
from domain.dated import check_vat
from domain.days import ONE_DAY
from domain.errors import InputError
from domain.gas_tariffs import GasBand, GasRegulatedList
from domain.list_comparison import (
    GAS_KEYS,
    NATIONAL_KEYS,
    Doubt,
    Regulated,
    Values,
    by_group,
    compare,
    group_of,
    lists_before,
    merged_values,
    missing_groups,
)
from domain.tariffs import DistributionRate, RegulatedList


@dataclass
class Entry:
    """What a sheet comes to. Its files may be written only if it has no faults and no doubts."""

    files: list[ListFile] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    accepted: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    changes_pct: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The least and the greatest change in each area."""


def form_for(first: date, files: Sequence[ListFile]) -> list[Row]:
    """Prices that were already entered for `first` are filled in, so that they can be amended."""
    lists = _regulated(files)
    if not (before := _before(lists, first)):
        raise InputError(f"no regulated prices hold in the year before {first}; enter that year first")
    entered = [one for one in lists if one.valid_from == first]
    last = next((one.valid_through for one in entered if one.valid_through), date(first.year, 12, 31))
    old_year = max(one.valid_from.year for one in before)
    return form_rows(first, last, old_year, merged_values(before), merged_values(entered))


def entry_of(sheet: PriceSheet, folder: Path, accept: Sequence[str]) -> Entry:
    for key in DATE_KEYS:
        if key not in sheet.dates:
            sheet.refuse(key, "needs a date")
    if len(sheet.dates) == len(DATE_KEYS) and sheet.dates["valid_through"] < sheet.dates["valid_from"]:
        sheet.refuse("valid_through", "is before valid_from")
    if any(key in sheet.faults for key in DATE_KEYS):
        return Entry(faults=list(sheet.faults.values()))
    first, entry = sheet.dates["valid_from"], Entry()
    filled = dict.fromkeys(
        _part_of(key) for key in sheet.cells if key not in DATE_KEYS and _is_filled(sheet, key)
    )
    if not filled:
        return Entry(faults=["no price is filled in; they go in the columns with [square brackets]"])
    paths = {part: folder / _file_name(part, first) for part in filled}
    others = load_files([path for path in list_paths(folder) if path not in paths.values()])
    before = _before(_regulated(others), first)
    old = merged_values(before)
    for part in dict.fromkeys(map(_part_of, old)):
        if part not in filled:
            entry.notes.append(f"{f'the gas of {part}' if part else 'electricity'} is empty, and is left out")
    for part, path in paths.items():
        new, was = ({k: v for k, v in one.items() if _part_of(k) == part} for one in (sheet.values, old))
        _check_cells(sheet, part, new, was)
        of_part = [one for one in before if _part_of_list(one) == part]
        doubts = list(_doubts(sheet, part, new, was, of_part))
        accepted = _sort_doubts(sheet, doubts, accept, _accepted_before(path), entry)
        prices = _gas_list(sheet, part, new) if part else _electricity_list(sheet, new, of_part)
        if prices:
            kind = "gas_regulated" if part else "regulated"
            entry.files.append(ListFile(path, kind, prices, as_toml(kind, prices, accepted), accepted))
    entry.faults = [*sheet.faults.values(), *clashes([*others, *entry.files])]
    entry.changes_pct = _changes_pct(sheet.values, old)
    return entry


def _regulated(files: Sequence[ListFile]) -> list[Regulated]:
    return [file.prices for file in files if isinstance(file.prices, Regulated)]


def _before(lists: list[Regulated], first: date) -> list[Regulated]:
    parts = dict.fromkeys(map(_part_of_list, lists))
    return [
        one for part in parts for one in lists_before((x for x in lists if _part_of_list(x) == part), first)
    ]


def _part_of(key: str) -> str:
    """Each part of a sheet becomes a file: the gas of an area, by its name, and electricity, which is ""."""
    return key.partition(".")[0] if group_of(key).endswith(".gas") else ""


def _part_of_list(prices: Regulated) -> str:
    return prices.area if isinstance(prices, GasRegulatedList) else ""


def _file_name(part: str, first: date) -> str:
    start = first.year if (first.month, first.day) == (1, 1) else first
    return f"gas-regulated-{start}-{part}.toml" if part else f"regulated-{start}.toml"


def _is_filled(sheet: PriceSheet, key: str) -> bool:
    return key in sheet.values or key in sheet.faults


def _check_cells(sheet: PriceSheet, part: str, new: Values, old: Values) -> None:
    """The lists check their order too, but cannot name a cell."""
    groups = by_group(new)
    needed = [f"{part}.gas.{key}" for key in GAS_KEYS] if part else [*NATIONAL_KEYS]
    needed += [key for key in old if key in sheet.cells and group_of(key) in groups]
    for group, values in groups.items():
        if part or not group:
            continue
        needed += [f"{group}.{item}" for item in ("vt", "per_amp_3", "per_amp_1")]
        if values.get(f"{group}.nt", 0) > values.get(f"{group}.vt", Decimal("inf")):
            sheet.refuse(f"{group}.nt", f"is above VT in {sheet.place(f'{group}.vt')}; are they swapped?")
        for (below, low), (amps, high) in pairwise(_bands(values)):
            if high < low:
                smaller = f"the smaller breaker's {low} in {sheet.place(f'{group}.3x{below}')}"
                sheet.refuse(f"{group}.3x{amps}", f"is {high}, less than {smaller}")
    for key in needed:
        if key not in new:
            sheet.refuse(key, "is empty" if key in sheet.cells else "is needed")
        elif key.endswith("vat_pct"):
            with _blaming(sheet, key):
                check_vat(new[key])


def _doubts(
    sheet: PriceSheet, part: str, new: Values, old: Values, before: list[Regulated]
) -> Iterator[Doubt]:
    first, last = (sheet.dates[key] for key in DATE_KEYS)
    if not any(one.valid_through == first - ONE_DAY for one in before):
        cause = (
            "it takes over from a list that is still valid"
            if any(one.covers(first) for one in before)
            else "no list ends on the day before"
        )
        yield Doubt("valid_from", f"is {first}, and {cause}", str(first))
    if last != date(first.year, 12, 31):
        yield Doubt("valid_through", f"is {last}, not the end of {first.year}", str(last))
    yield from compare(new, old, all(one.valid_from.year < first.year for one in before))
    if not part:
        yield from missing_groups((group_of(key) for key in sheet.cells if _is_filled(sheet, key)), old)


def _sort_doubts(
    sheet: PriceSheet, doubts: list[Doubt], accept: Sequence[str], before: Mapping[str, str], entry: Entry
) -> dict[str, str]:
    """Adds each to the entry's doubts or to its accepted ones. Returns what the file must remember."""
    accepted = {}
    for doubt in doubts:
        if doubt.key in sheet.faults:
            continue
        is_covered = any(fnmatchcase(doubt.key, name) or doubt.key.startswith(f"{name}.") for name in accept)
        is_named = doubt.key in accept or (is_covered and not doubt.looks_like_typo)
        if is_accepted := is_named or before.get(doubt.key) == doubt.value:
            accepted[doubt.key] = doubt.value
        lines = entry.accepted if is_accepted else entry.doubts
        if (line := f"{sheet.place(doubt.key)}: {doubt}") not in lines:
            lines.append(line)
    return accepted


def _accepted_before(path: Path) -> Mapping[str, str]:
    """An import may replace a faulty file."""
    with suppress(InputError):
        return load_files([path])[0].accepted
    return {}


def _bands(values: Values) -> list[tuple[int, Decimal]]:
    return sorted((int(key.partition(".3x")[2]), price) for key, price in values.items() if ".3x" in key)


def _electricity_list(sheet: PriceSheet, new: Values, before: list[Regulated]) -> RegulatedList | None:
    areas: dict[str, dict[str, DistributionRate]] = {}
    faulty = {group_of(key) for key in sheet.faults}
    for group, values in by_group(new).items():
        if group and group not in faulty:
            area, rate = group.split(".")
            with _blaming(sheet, group):
                areas.setdefault(area, {})[rate] = DistributionRate(
                    vt_czk_mwh=values[f"{group}.vt"],
                    nt_czk_mwh=values.get(f"{group}.nt"),
                    breaker_bands_czk_month=tuple(_bands(values)),
                    three_phase_czk_amp_month=values[f"{group}.per_amp_3"],
                    one_phase_czk_amp_month=values[f"{group}.per_amp_1"],
                )
    if sheet.faults:
        return None
    # The list that holds comes last, so that its terms win.
    ranked = sorted(before, key=lambda one: one.valid_from, reverse=True)
    terms = {
        rate: terms
        for one in reversed(ranked)
        if isinstance(one, RegulatedList)
        for rate, terms in one.rate_terms.items()
    }
    with _blaming(sheet, ""):
        return RegulatedList(
            valid_from=sheet.dates["valid_from"],
            valid_through=sheet.dates["valid_through"],
            areas=areas,
            rate_terms=terms,
            **{key: new[key] for key in NATIONAL_KEYS},
        )
    return None


def _gas_list(sheet: PriceSheet, area: str, new: Values) -> GasRegulatedList | None:
    group, bands = f"{area}.gas", dict[Decimal, dict[str, Decimal]]()
    for key, price in new.items():
        if key.startswith(f"{group}.to_"):
            limit, _, name = key.removeprefix(f"{group}.to_").rpartition(".")
            bands.setdefault(Decimal(limit), {})[name] = price
            if (per_mwh := f"{group}.to_{limit}.czk_mwh") not in new:
                sheet.refuse(per_mwh, "is needed")
    if new.get(days := f"{group}.capacity_days", 0) % 1:
        sheet.refuse(days, "is not a whole number")
    if sheet.faults:
        return None
    with _blaming(sheet, group):
        return GasRegulatedList(
            valid_from=sheet.dates["valid_from"],
            valid_through=sheet.dates["valid_through"],
            area=area,
            vat_pct=new[f"{group}.vat_pct"],
            gas_tax_czk_mwh=new[f"{group}.gas_tax_czk_mwh"],
            market_operator_czk_mwh=new[f"{group}.market_operator_czk_mwh"],
            kwh_per_m3=new[f"{group}.kwh_per_m3"],
            capacity_days=int(new[days]),
            bands=tuple(GasBand(up_to_mwh=limit, **prices) for limit, prices in sorted(bands.items())),
        )
    return None


@contextmanager
def _blaming(sheet: PriceSheet, key: str) -> Iterator[None]:
    """An input error becomes a fault of that price or group, or of the price that its message starts with."""
    try:
        yield
    except InputError as error:
        name = str(error).split()[0]
        keys = (name, f"{key}.{name}", f"{key}.{name.removesuffix('_czk_mwh')}")
        sheet.refuse(next((one for one in keys if one in sheet.cells), key), f"is refused: {error}")


def _changes_pct(new: Values, old: Values) -> dict[str, tuple[float, float]]:
    changes: dict[str, list[float]] = {}
    for key, price in new.items():
        if old.get(key):
            area = key.partition(".")[0] if "." in key else "whole country"
            changes.setdefault(area, []).append(round(float(100 * (price / old[key] - 1)), 1))
    return {area: (min(found), max(found)) for area, found in changes.items()}
