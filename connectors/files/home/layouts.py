"""The sensors in a file: Home Assistant's two exports, and tables with a column of times."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from connectors.files.cells import column_key
from connectors.files.home.clock import parse_time, unix_times_s
from connectors.files.home.sensor import ReadAs, Role, Sensor, has_word, role_named, said_of, unit_named
from connectors.files.meter.layout import time_role
from connectors.files.table import NoHeaderError, Row, Table, find_table
from connectors.files.text import Document
from connectors.files.values import parse_decimal
from domain.days import PRAGUE
from domain.errors import InputError, located

_NO_VALUE = ("", "-", "--", "–", "n/a", "#n/a", "na", "nan", "null", "none", "unavailable", "unknown")
_TIME = r"(date_?time|time_?stamp|time|update_time|cas|datum_(a_)?cas)(_utc)?"
# Headings that only a distributor's file has.
_DISTRIBUTOR = r"status|ean|\d{18}|[id][cs][cq][012c]|vt|nt"
_DASHBOARD_ROLES: dict[str, Role] = {
    "grid_consumption": "import",
    "grid_return": "export",
    "solar_production": "pv",
    "battery_in": "charge",
    "battery_out": "discharge",
}
_SHELLY = re.compile(r"(active|returned)_energy_wh(_[abc\d])?|([abc]_)?total_act(_ret)?_energy")
_VICTRON = re.compile(r"(grid|pv|solar|battery|genset)_to_(consumers|battery|grid)(_kwh)?")
_VICTRON_SOURCES: dict[str, Role] = {"grid": "import", "pv": "pv", "solar": "pv", "battery": "discharge"}
_VICTRON_SINKS: dict[str, Role] = {"consumers": "load", "battery": "charge", "grid": "export"}

Found = tuple[list[Sensor], list[str]]
"""The sensors, and notes on how the file was read."""


def read_sensors(document: Document, read_as: list[ReadAs]) -> Found | None:
    """None for a file that is left to the readers of distributors' files."""
    try:
        table = find_table(document, _name_columns, "a time")
    except NoHeaderError:
        return None
    if "entity_id" in table.columns:
        return _from_history(table, read_as) if "state" in table.columns else _from_dashboard(table, read_as)
    return None if _is_distributors(table) else _from_columns(table, read_as)


def _name_columns(titles: list[str]) -> list[str]:
    keys = [column_key(title) for title in titles]
    if "entity_id" in keys:
        return [title if key[:1].isdigit() else key for title, key in zip(titles, keys, strict=True)]
    if not any(map(_time_role, titles)) or any(re.search(r"(^|[\s'])[-+−]\s?A\b", one) for one in titles):
        return []
    # A title above the header, such as `Date;12.5.2026`, has no second name.
    names = [" ".join(title.split()) if re.search(r"[^\W\d]", title) else "" for title in titles]
    return [] if "status" in keys and keys.count("status") > 1 else names


def _time_role(name: str) -> str | None:
    return time_role(name) or ("time" if re.fullmatch(_TIME, column_key(name)) else None)


def _is_distributors(table: Table) -> bool:
    if any(has_word(name, "load|pv") for name in table.columns):
        return False
    clocks = [table.rows[0].cells.get(name, "") for name in table.columns if table.rows and _time_role(name)]
    return any(has_word(name, _DISTRIBUTOR) or _time_role(name) == "end" for name in table.columns) or any(
        re.fullmatch(r"\d\d?:\d\d\s?[-–]\s?\d\d?:\d\d", clock) for clock in clocks
    )


def _parse_value(text: str) -> float:
    return np.nan if text.lower() in _NO_VALUE else float(parse_decimal(text))


def _values(rows: Sequence[Row], column: str) -> list[float]:
    for row in rows:
        row.require(column)
    return [row.parse(column, _parse_value) for row in rows]


def _sensor(
    name: str, times_s: Sequence[float], values: Sequence[float], lines: Sequence[int], **known: Any
) -> Sensor:
    order = np.argsort(times_s, kind="stable")
    return Sensor(name, np.array(times_s)[order], np.array(values)[order], np.array(lines)[order], **known)


def _from_history(table: Table, read_as: list[ReadAs]) -> Found:
    column = table.first_of(("last_changed", "last_updated"))
    by_entity = defaultdict(list)
    for row in table.rows:
        by_entity[row.cells.get("entity_id", "")].append(row)
    sensors = []
    for name, rows in by_entity.items():
        if not name:
            raise InputError(f"line {rows[0].line}: the entity_id is empty")
        # Home Assistant writes UTC, and a spreadsheet drops the Z.
        times_s = unix_times_s([(row.line, row.parse(column, parse_time)) for row in rows], UTC, column)
        is_number = name.startswith("sensor.") or role_named(name) or said_of(name, read_as)
        is_read = is_number and "ignore" not in said_of(name, read_as)
        try:
            values = _values(rows, "state") if is_read else [np.nan] * len(rows)
        except InputError as error:
            raise InputError(f"{error}; --read-as {name}=ignore skips the entity") from None
        sensors.append(_sensor(name, times_s, values, [row.line for row in rows], logs_changes=True))
    end_s = max((one.times_s[-1] for one in sensors), default=0)
    return [_held_until(one, end_s) for one in sensors], ["read as Home Assistant's history, in UTC"]


def _held_until(sensor: Sensor, end_s: float) -> Sensor:
    """An entity that stopped changing, as export does at dusk, keeps its state to the end of that day."""
    if not 0 < end_s - sensor.times_s[-1] <= 86400:
        return sensor
    return replace(
        sensor,
        times_s=np.append(sensor.times_s, end_s),
        values=np.append(sensor.values, sensor.values[-1]),
        lines=np.append(sensor.lines, sensor.lines[-1]),
    )


def _from_dashboard(table: Table, read_as: list[ReadAs]) -> Found:
    """A row for each entity, and a column for each hour."""
    hours = [name for name in table.columns if name[0].isdigit()]
    table.first_of(["type"])
    if len(hours) < 2:
        raise InputError("the header has fewer than two hours; download the dashboard with one day selected")
    with located("the header"):
        times_s = unix_times_s([(1, parse_time(hour)) for hour in hours], UTC, "")
    if np.median(np.abs(np.diff(times_s))) > 3600:
        raise InputError(
            "has a column for each day or month, and a backtest needs hours; "
            "download the dashboard a day at a time, or the same entities from History"
        )
    sensors, unused = [], []
    for row in table.rows:
        kind = row.cells.get("type", "")
        name, role = row.cells.get("entity_id") or kind, _DASHBOARD_ROLES.get(kind)
        if role is None and not said_of(name, read_as):
            unused.append(name)
            continue
        values = [_values([row], hour)[0] for hour in hours]
        known = {"roles": (role,) if role else (), "unit": unit_named(row.cells.get("unit", ""))}
        lines = [row.line] * len(hours)
        sensors.append(_sensor(name, times_s, values, lines, kind="per-row", edge="start", **known))
    notes = ["read as Home Assistant's energy dashboard, in UTC"]
    return sensors, notes + [f"these rows were ignored: {', '.join(unused)}"] * bool(unused)


def _from_columns(table: Table, read_as: list[ReadAs]) -> Found:
    by_role = {role: name for name in reversed(table.columns) if (role := _time_role(name))}
    role = next(role for role in ("start", "time", "end", "day") if role in by_role)
    column, rows = by_role[role], table.rows
    names = [name for name in table.columns if not _time_role(name)]
    zone: tzinfo = UTC if has_word(column, "utc") or "utc" in said_of(column, read_as) else PRAGUE
    units: dict[str, str] = {}
    if rows and (named_zone := _zone_named(rows[0].cells.get(column, ""))):
        zone, units, rows = named_zone, rows[0].cells, rows[1:]
    if len(rows) < 2:
        raise InputError("there are fewer than two rows under the header")

    def stamp(row: Row) -> datetime:
        day = row.cells.get(by_role.get("day", ""), "").removesuffix(" 00:00:00")
        is_clock = re.match(r"\d\d?:", row.cells.get(column, ""))
        return row.parse(column, lambda text: parse_time(f"{day} {text}".strip() if is_clock else text))

    stamps = [(row.line, stamp(row)) for row in rows]
    times_s, lines = unix_times_s(stamps, zone, column), [row.line for row in rows]
    edge = role if role in ("start", "end") else None
    usual_edge = "start" if column_key(column) == "timestamp" else None
    sensors = []
    for name in names:
        known: dict[str, Any] = {
            "edge": edge,
            "usual_edge": usual_edge,
            "unit": unit_named(f"{name} {units.get(name, '')}"),
        }
        known |= _known_layout(column_key(name))
        words = said_of(name, read_as)
        is_read = "ignore" not in words and (words or known.get("roles") or role_named(name))
        values = _values(rows, name) if is_read else [np.nan] * len(rows)
        sensors.append(_sensor(name, times_s, values, lines, **known))
    notes = [f"its times were read as {zone}"] * any(at.tzinfo is None for _, at in stamps)
    if any(_VICTRON.fullmatch(column_key(name)) for name in names):
        return _with_victrons_zeros(sensors), ["read as Victron VRM's kWh export", *notes]
    return sensors, ["read as a Shelly's export"] * any(
        map(_SHELLY.fullmatch, map(column_key, names))
    ) + notes


def _zone_named(cell: str) -> tzinfo | None:
    """Under the header, Victron writes `Europe/Prague (+02:00)` and the units."""
    if match := re.match(r"[A-Z]\w+/[A-Z]\w+|UTC\b", cell):
        with suppress(ZoneInfoNotFoundError):
            return ZoneInfo(match[0])
    return None


def _known_layout(key: str) -> dict[str, Any]:
    if _SHELLY.fullmatch(key):
        return {"roles": ("export" if "ret" in key else "import",), "unit": "wh", "usual_edge": "start"}
    if flow := _VICTRON.fullmatch(key):
        roles = tuple(filter(None, (_VICTRON_SOURCES.get(flow[1]), _VICTRON_SINKS[flow[2]])))
        return {"roles": roles, "unit": "kwh", "kind": "per-row", "usual_edge": "start"}
    return {}


def _with_victrons_zeros(sensors: list[Sensor]) -> list[Sensor]:
    """It leaves a flow of nothing empty, so only a row with no flow at all is a gap."""
    is_gap = np.isnan([one.values for one in sensors if one.roles]).all(axis=0)
    return [
        replace(one, values=np.where(is_gap, np.nan, np.nan_to_num(one.values))) if one.roles else one
        for one in sensors
    ]
