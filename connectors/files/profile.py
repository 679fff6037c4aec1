"""A home's load and PV through time, from the files of its distributor and of its own devices."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from connectors.files.cells import column_key
from connectors.files.home.balance import load_and_pv_kw
from connectors.files.home.flows import Flow, advice, to_flow, with_counters_marked
from connectors.files.home.layouts import read_sensors
from connectors.files.home.roles import are_parts, choose
from connectors.files.home.sensor import (
    ROLES,
    Floats,
    ReadAs,
    Role,
    Sensor,
    is_of_battery,
    role_named,
    said_of,
)
from connectors.files.meter.reader import MAX_METER_BYTES, MAX_SPAN_DAYS, read_meters
from connectors.files.meter.series import Channel, Hints
from connectors.files.text import is_json, read_document
from domain.days import QUARTER_HOURS, quarter_start, rfc3339
from domain.errors import InputError, located

_PHASE = re.compile(r"(?<![a-z0-9])(?:l|phase_)([123abc])(?![a-z0-9])|_wh_([abc])$|^([abc])_total")


@dataclass(frozen=True)
class Profile:
    """A value for each quarter-hour, NaN in a gap."""

    quarters: range
    load_kw: Floats
    pv_kw: Floats
    notes: list[str]
    phases: frozenset[str] = frozenset()
    """Those that were measured one by one."""


@dataclass(frozen=True)
class _Source:
    file: str
    name: str
    roles: tuple[Role, ...]
    flow: Flow
    is_part: bool = False
    """The layout or the user says that it adds to others in its role."""


def read_profile(
    paths: Path | Sequence[Path],
    load_column: str | None = None,
    pv_column: str | None = None,
    pv_kwp: float = 0,
    hints: Hints | None = None,
    ean: str | None = None,
    read_as: Sequence[ReadAs] = (),
) -> Profile:
    """With a meter alone, its import stands for the load, and its export for the PV."""
    hints = hints or Hints()
    told = [*read_as, *_column_options(load_column, pv_column, hints.column)]
    sources: list[_Source] = []
    notes: list[str] = []
    names: list[str] = []
    meter_paths = []
    for path in dict.fromkeys([paths] if isinstance(paths, Path) else paths):
        with located(path):
            document = read_document(path, MAX_METER_BYTES)
            if (found := None if is_json(document) else read_sensors(document, told)) is None:
                meter_paths.append(path)
                continue
            sensors, file_notes = found
            names += [one.name for one in sensors]
            sources += _device_sources(path.name, sensors, told, hints, pv_kwp, file_notes)
        notes += [f"{path.name}: {text}" for text in dict.fromkeys(file_notes)]
    if meter_paths:
        sources += _meter_sources(meter_paths, hints, ean, bool(sources), notes)
    _check_names([one for one in told if not (meter_paths and one.name == hints.column)], names)
    if not sources:
        raise InputError(
            f"no load or import was found among {', '.join(names) or 'no rows'}; --read-as NAME=load names it"
        )
    quarters, flows_kw = _join(sources, notes)
    if pv_kwp and not meter_paths and not {"pv", "export"} & {*flows_kw} and not _goes_both_ways(flows_kw):
        raise InputError("--pv-kwp needs a column of PV in the file; --pv-column names it")
    load_kw, pv_kw, balance_notes = load_and_pv_kw(flows_kw)
    if not {"load", "charge", "discharge"} & {*flows_kw} and any(map(is_of_battery, names)):
        notes.append("the file names a battery but not its flows, so its work stays in the load")
    found_phases = (
        _PHASE.search(column_key(one.name)) for one in sources if {"load", "import"} & {*one.roles}
    )
    phases = frozenset(match[match.lastindex or 0].upper() for match in found_phases if match)
    return Profile(quarters, load_kw, pv_kw, notes + balance_notes, phases)


def _goes_both_ways(flows_kw: dict[Role, Floats]) -> bool:
    return any((power_kw < 0).any() for power_kw in flows_kw.values())


def _column_options(load: str | None, pv: str | None, taken: str | None) -> list[ReadAs]:
    roles = [
        (load, "import" if role_named(load or "") == "import" else "load"),
        (pv, "export" if role_named(pv or "") == "export" else "pv"),
        (taken, "import"),
    ]
    return [ReadAs(name, frozenset([role])) for name, role in roles if name]


def _check_names(told: list[ReadAs], names: list[str]) -> None:
    for one in told:
        if one.words != {"utc"} and column_key(one.name) not in map(column_key, names):
            has = (
                f"it has {', '.join(dict.fromkeys(names))}"
                if names
                else "a distributor's file takes --column"
            )
            raise InputError(f"the home's data lacks {one.name}; {has}")


def _device_sources(
    file: str, sensors: list[Sensor], told: list[ReadAs], hints: Hints, pv_kwp: float, notes: list[str]
) -> list[_Source]:
    sources, unused = [], []
    for given, sensor in zip(sensors, with_counters_marked(choose(sensors, told)), strict=True):
        if not sensor.roles:
            unused.append(sensor.name)
            continue
        said = said_of(sensor.name, told)
        flow = to_flow(sensor, said, hints, pv_kwp)
        notes += [f"{sensor.name} is the {' and '.join(sensor.roles)}: {flow.notes[0]}", *flow.notes[1:]]
        sources.append(_Source(file, sensor.name, sensor.roles, flow, bool(given.roles or said & {*ROLES})))
    notes += [f"these columns were ignored: {', '.join(unused)}"] * bool(unused)
    return sources


def _meter_sources(
    paths: list[Path], hints: Hints, ean: str | None, has_others: bool, notes: list[str]
) -> list[_Source]:
    files = read_meters(paths, hints)
    _, data = files.one(ean, needs_import=not has_others)
    file, span, sources = ", ".join(path.name for path in paths), data.quarters, []
    if data.has_daily_shares:
        raise InputError(
            f"{file}: some days have only daily totals, which tell nothing of the time of day; "
            "a backtest needs quarter-hours or hours"
        )
    channels: dict[Channel, Role] = {"import": "import", "export": "export"}
    notes += files.notes
    for channel, role in channels.items():
        if channel in data.channels:
            kwh = np.array([data.channels[channel].get(at) for at in span], dtype=float)
            sources.append(
                _Source(file, f"the meter's {role}", (role,), Flow(span.start, kwh / QUARTER_HOURS, []))
            )
            notes.append(f"{file}: read as a meter's {role}, {np.nansum(kwh):.1f} kWh in all")
    return sources


def _join(sources: list[_Source], notes: list[str]) -> tuple[range, dict[Role, Floats]]:
    """Files of one sensor follow each other in time. The parts of a flow, such as phases, add up."""
    quarters = range(
        min(one.flow.first_quarter for one in sources),
        max(one.flow.first_quarter + len(one.flow.power_kw) for one in sources),
    )
    if len(quarters) > 96 * MAX_SPAN_DAYS:
        raise InputError(f"the files span over {MAX_SPAN_DAYS} days")
    flows_kw = {}
    for role in ROLES:
        by_name: dict[str, list[_Source]] = defaultdict(list)
        for one in sources:
            if role in one.roles:
                by_name[column_key(one.name)].append(one)
        if not by_name:
            continue
        firsts = [some[0] for some in by_name.values()]
        if all(one.is_part for one in firsts) or are_parts([one.name for one in firsts]):
            flows_kw[role] = np.sum([_in_turn(some, quarters, notes) for some in by_name.values()], axis=0)
        else:
            flows_kw[role] = _in_turn([one for some in by_name.values() for one in some], quarters, notes)
    return quarters, flows_kw


def _in_turn(sources: list[_Source], quarters: range, notes: list[str]) -> Floats:
    joined_kw = np.full(len(quarters), np.nan)
    for one in sources:
        start, power_kw = one.flow.first_quarter - quarters.start, one.flow.power_kw
        known_kw = joined_kw[start : start + len(power_kw)]
        apart_kw = np.abs(known_kw - power_kw)
        overlap, differing = int(np.isfinite(apart_kw).sum()), np.flatnonzero(apart_kw > 0.001)
        # Where two files meet, each may hold a part of the same quarter-hour.
        if len(differing) > min(2, overlap // 2):
            raise InputError(
                f"{one.file}: {one.name} gives another {one.roles[0]} for "
                f"{rfc3339(quarter_start(one.flow.first_quarter + int(differing[0])))} than an earlier file; "
                "leave one out, or give the columns different names, "
                f"each with {advice('NAME', one.roles[0])}, to add them up"
            )
        if overlap:
            notes.append(
                f"{one.file}: {overlap} quarter-hours of {one.name} were given before, and count once"
            )
        np.copyto(known_kw, power_kw, where=np.isnan(known_kw))
    return joined_kw
