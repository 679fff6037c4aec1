"""A sensor as kW in each quarter-hour: its unit, whether it is a counter, and where its rows lie."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from shlex import quote

import numpy as np

from connectors.files.home import quarters
from connectors.files.home.quarters import HOUR_S, Spans
from connectors.files.home.sensor import KW_OF_UNIT, KWH_OF_UNIT, ROLES, Floats, Kind, Sensor, has_word
from connectors.files.meter.series import Hints
from domain.days import PRAGUE, QUARTER_S
from domain.errors import InputError

MAX_KW = 1000
# An inverter at night shows its own draw as a small negative yield.
_STANDBY_KW = 0.1
_SHOWN_UNITS = {"kw": "kW", "w": "W", "kwh": "kWh", "wh": "Wh", "mwh": "MWh", "kw_per_kwp": "kW per kWp"}
_SHOWN_KINDS = {"power": "power in {}", "counter": "a counter of {}", "per-row": "{} in each row"}


@dataclass(frozen=True)
class Flow:
    first_quarter: int
    power_kw: Floats
    notes: list[str]
    """The first says how it was read."""


def advice(name: str, words: str) -> str:
    return f"--read-as {quote(f'{name}={words}')}"


def with_counters_marked(sensors: list[Sensor]) -> list[Sensor]:
    """Beside a counter, an energy that never falls is one too, however little it moves."""
    energies = [one for one in sensors if one.roles and one.unit in KWH_OF_UNIT and one.kind is None]
    if not any(map(quarters.is_counter, energies)):
        return sensors
    still = {one.name for one in energies if not (np.diff(one.values[np.isfinite(one.values)]) < 0).any()}
    return [replace(one, kind="counter") if one.name in still else one for one in sensors]


def to_flow(sensor: Sensor, said: set[str], hints: Hints, pv_kwp: float) -> Flow:
    sensor = _without_repeats(sensor)
    unit = next(iter(said.intersection(_SHOWN_UNITS)), None) or sensor.unit or hints.unit
    if sensor.unit and hints.unit and sensor.unit != hints.unit and not said.intersection(_SHOWN_UNITS):
        raise InputError(f"{sensor.name} is in {sensor.unit}, but --unit says {hints.unit}")
    if unit == "kw_per_kwp" and not pv_kwp:
        raise InputError(f"the column {sensor.name} is per kWp, so it needs --pv-kwp")
    kind = _kind(sensor, unit, said)
    spans, notes = _spans(sensor, kind, hints)
    first, means = spans.by_quarter()
    shown = _SHOWN_UNITS[unit] if unit else ""
    if unit is None:
        unit = _unit_by_size(sensor.name, means, kind)
        shown = f"{_SHOWN_UNITS[unit]} (by its size)"
    scale = pv_kwp if unit == "kw_per_kwp" else (KW_OF_UNIT | KWH_OF_UNIT)[unit]
    # Only the user can say which way a signed flow is positive.
    is_signed = bool(said.intersection(ROLES[2:]))
    _check_range(sensor, spans, means * scale, scale, is_signed)
    power_kw = means * scale if is_signed else np.maximum(means * scale, 0)
    if sensor.roles == ("pv",):
        power_kw = quarters.with_dark_nights(power_kw)
    how = f"{_SHOWN_KINDS[kind].format(shown)}, {np.nansum(power_kw) / 4:.1f} kWh in all"
    return Flow(first, power_kw, [how, *notes])


def _without_repeats(sensor: Sensor) -> Sensor:
    """Files that were joined overlap. A log of changes can have two in one second."""
    is_repeat = np.diff(sensor.times_s) == 0
    differs = is_repeat & ~np.isclose(sensor.values[1:], sensor.values[:-1], rtol=0, equal_nan=True)
    if differs.any() and not sensor.logs_changes:
        at = int(differs.argmax())
        raise InputError(
            f"line {sensor.lines[at + 1]}: {_local(sensor.times_s[at]):%Y-%m-%d %H:%M} "
            f"is on line {sensor.lines[at]} too, with another value"
        )
    last = np.append(~is_repeat, True)
    if last.sum() < 2 or np.isnan(sensor.values).all():
        raise InputError(
            f"{sensor.name} has fewer than two readings; {advice(sensor.name, 'ignore')} skips it"
        )
    return replace(sensor, times_s=sensor.times_s[last], values=sensor.values[last], lines=sensor.lines[last])


def _local(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC).astimezone(PRAGUE)


def _kind(sensor: Sensor, unit: str | None, said: set[str]) -> Kind:
    if unit in KW_OF_UNIT and not said & {"counter", "per-row"}:
        return "power"
    if "per-row" in said:
        return "per-row"
    if "counter" in said:
        return "counter"
    if sensor.kind:
        return sensor.kind
    if unit is None and has_word(sensor.name, "power|vykon|prikon") and not _rises_often(sensor):
        return "power"
    if quarters.is_counter(sensor):
        return "counter"
    if unit and not sensor.logs_changes:
        return "per-row"
    raise InputError(
        f"{sensor.name} could be a power, a counter or each row's energy; "
        f"{advice(sensor.name, 'W')} settles it, or kW, or kWh,counter, or kWh,per-row"
    )


def _rises_often(sensor: Sensor) -> bool:
    """A counter may be named for its device, as `power_meter_import` is."""
    return quarters.is_counter(sensor) and int((np.diff(sensor.values) > 0).sum()) >= 12


def _spans(sensor: Sensor, kind: Kind, hints: Hints) -> tuple[Spans, list[str]]:
    apart_s = np.diff(sensor.times_s)
    step_s = apart_s.min() if sensor.logs_changes else quarters.usual_step_s(sensor)
    if step_s > quarters.LONGEST_ROW_S and not (
        sensor.logs_changes and np.nanmax(np.diff(sensor.values)) == 0
    ):
        raise InputError(
            f"the rows of {sensor.name} are {step_s / HOUR_S:.3g} hours apart, "
            "and a backtest needs one at least every hour"
        )
    if kind == "counter":
        return _counter_spans(sensor, hints)
    if kind == "power" and sensor.logs_changes:
        return quarters.held_spans(sensor), []
    if sensor.edge and hints.stamps and sensor.edge != hints.stamps:
        raise InputError(f"its times are each row's {sensor.edge}, but --stamps says {hints.stamps}")
    edge, notes = hints.stamps or sensor.edge or sensor.usual_edge, []
    if edge is None:
        edge = _guess_edge(sensor, step_s)
        notes.append(f"each time was read as its row's {edge}; --stamps settles it")
    notes += ["its rows are hourly"] * bool(step_s > 0.9 * HOUR_S)
    return quarters.row_spans(sensor, kind == "per-row", edge == "end"), notes


def _counter_spans(sensor: Sensor, hints: Hints) -> tuple[Spans, list[str]]:
    """Home Assistant has written the state at an hour's end under the time of its start."""
    notes = []
    is_hourly = sensor.times_s % HOUR_S == 0
    if sensor.logs_changes and is_hourly.mean() > 0.5 and hints.stamps is None:
        notes.append(
            "some versions of Home Assistant stamp hourly counters an hour early; "
            "--stamps start moves them an hour later"
        )
    elif hints.stamps == "start":
        late_s = is_hourly * HOUR_S if sensor.logs_changes else quarters.usual_step_s(sensor)
        times_s = np.minimum.accumulate((sensor.times_s + late_s)[::-1])[::-1]
        sensor = _without_repeats(replace(sensor, times_s=times_s))
    spans, resets = quarters.counter_spans(sensor)
    return spans, notes + [f"the counter {sensor.name} started again {resets} times"] * bool(resets)


def _guess_edge(sensor: Sensor, step_s: float) -> str:
    def is_midnight(time_s: float) -> bool:
        return f"{_local(time_s):%H:%M}" == "00:00"

    first_s, last_s = sensor.times_s[[0, -1]]
    if is_midnight(first_s - step_s) and is_midnight(last_s):
        return "end"
    # For rows of a few minutes, the wrong end moves too little to ask.
    if (is_midnight(first_s) and is_midnight(last_s + step_s)) or step_s < QUARTER_S:
        return "start"
    raise InputError(
        "each time could be its row's start or its end; --stamps start or --stamps end settles it"
    )


def _unit_by_size(name: str, means: Floats, kind: Kind) -> str:
    """A home's busy quarter-hours lie between 0.1 and 50 kW, which is less than a factor of 1000."""
    small, large = ("kw", "w") if kind == "power" else ("kwh", "wh")
    flowing = np.abs(means[np.nan_to_num(means) != 0])
    busy = np.quantile(flowing, 0.9) if len(flowing) else 1
    if 0.03 <= busy <= 30:
        return small
    if busy >= 100:
        return large
    raise InputError(
        f"{name} names no unit, and its size does not tell; {advice(name, _SHOWN_UNITS[small])} does"
    )


def _check_range(sensor: Sensor, spans: Spans, power_kw: Floats, scale: float, is_signed: bool) -> None:
    rates_kw = np.nan_to_num(spans.rates) * scale
    if not is_signed and rates_kw.min() < -_STANDBY_KW:
        raise InputError(
            f"line {spans.lines[rates_kw.argmin()]:.0f}, column {sensor.name}: {rates_kw.min():g} kW "
            "is negative; for a flow that goes both ways, name the one that is positive, "
            f"as in {advice(sensor.name, 'import')}"
        )
    if np.abs(np.nan_to_num(power_kw)).max() > MAX_KW:
        at = np.abs(rates_kw).argmax()
        raise InputError(
            f"line {spans.lines[at]:.0f}, column {sensor.name}: it comes to {rates_kw[at]:g} kW; "
            f"for another unit or a counter, add such as {advice(sensor.name, 'Wh,counter')}"
        )
