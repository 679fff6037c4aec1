"""ČEZ's and EG.D's low-tariff (HDO) schedules, as their services answer."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from config.validation import describe
from connectors.files.cells import column_key
from connectors.files.text import parse_json, read_text
from connectors.files.values import parse_date
from domain.days import is_holiday
from domain.errors import InputError, located
from domain.low_tariff import (
    EVERY_YEAR,
    HOLIDAY,
    SUNDAY,
    WEEK,
    LowTariff,
    Rule,
    Windows,
    parse_days,
    parse_window,
)

_SHOWN_CHOICES = 6
_Entry = TypeVar("_Entry")


class _Model(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True, extra="allow")


class _CezDay(_Model):
    signal: str
    datum: str
    casy: str | None


class _CezRow(_Model):
    PLATNOST: str


class _EgdDate(_Model):
    rok: int
    mesic: int
    den: int

    def as_date(self) -> date:
        try:
            is_leap_day = (self.rok, self.mesic, self.den) == (EVERY_YEAR, 2, 29)
            return date(self.rok, self.mesic, 28 if is_leap_day else self.den)
        except (ValueError, OverflowError):
            raise InputError(f"{self.den}.{self.mesic}.{self.rok} is not a day of the calendar") from None


class _EgdWindow(_Model):
    od: str
    do: str


class _EgdDay(_Model):
    denVTydnu: int
    casy: list[_EgdWindow]


class _EgdRate(_Model):
    sazba: str = ""
    dny: list[_EgdDay]


class _EgdRecord(_Model):
    od: _EgdDate
    do: _EgdDate
    sazby: list[_EgdRate]


def read_schedules(path: Path) -> dict[str, LowTariff]:
    """Each schedule in the file, by a label of its codes. Holidays follow Sunday."""
    with located(path):
        reply = parse_json(read_text(path))
        for key in ("data", "data", "signals"):
            reply = reply.get(key, reply) if isinstance(reply, dict) else reply
        entries = reply if isinstance(reply, list) else [reply]
        keys = entries[0] if entries and isinstance(entries[0], dict) else {}
        if "signal" in keys:
            return _from_cez_days(_validated(_CezDay, entries))
        if "PLATNOST" in keys:
            return _from_cez_rows(_validated(_CezRow, entries))
        if "sazby" in keys:
            return _from_egd(_validated(_EgdRecord, entries))
        raise InputError("holds no low-tariff schedule of ČEZ or EG.D")


def choose_schedule(schedules: dict[str, LowTariff], code: str, option: str) -> LowTariff:
    """The one whose label has every word of `code`."""
    fitting = {label: one for label, one in schedules.items() if _words(code) <= _words(label)}
    # One code can also drive a boiler's relay. The tariff's own is marked TAR.
    fitting = {label: one for label, one in fitting.items() if "tar" in _words(label)} or fitting
    if len(set(fitting.values())) == 1:
        return next(iter(fitting.values()))
    labels = list(fitting or schedules)
    shown = ", ".join(map(repr, labels[:_SHOWN_CHOICES])) + ", …" * (len(labels) > _SHOWN_CHOICES)
    cause = f"{len(fitting)} schedules fit" if fitting else f"no schedule has {code!r}"
    raise InputError(f"{cause}; {option} settles it, with words from one of {shown}")


def _validated(model: type[_Entry], entries: list[Any]) -> list[_Entry]:
    try:
        return TypeAdapter(list[model]).validate_python(entries)  # type: ignore[valid-type]
    except ValidationError as error:
        raise InputError(describe(error)[0]) from None


def _from_cez_days(entries: Sequence[_CezDay]) -> dict[str, LowTariff]:
    by_signal: dict[str, dict[date, Windows]] = defaultdict(dict)
    for entry in entries:
        with located(f"signal {entry.signal}, {entry.datum}"):
            windows = LowTariff.parse(entry.casy or "").windows
            if by_signal[entry.signal].setdefault(parse_date(entry.datum), windows) != windows:
                raise InputError("is given twice with different times")
    return {signal: _repeated(days) for signal, days in by_signal.items()}


def _repeated(days: dict[date, Windows]) -> LowTariff:
    """ČEZ gives about a week. Other days take the last one of their weekday, else one of their kind."""

    def likeness(day: date, kind: int) -> tuple[bool, bool, date]:
        own = HOLIDAY if is_holiday(day) else day.isoweekday()
        return own == kind, (own > 5) == (kind > 5) and (kind != HOLIDAY or own != 6), day

    usual = {kind: days[max(days, key=lambda day: likeness(day, kind))] for kind in (*WEEK, HOLIDAY)}
    dated = [Rule(windows, (*WEEK, HOLIDAY), day, day) for day, windows in sorted(days.items())]
    return LowTariff(rules=(*dated, *_rules(usual)), known=tuple((day, day) for day in sorted(days)))


def _from_cez_rows(rows: Sequence[_CezRow]) -> dict[str, LowTariff]:
    by_label: dict[str, dict[int, Windows]] = defaultdict(dict)
    for number, row in enumerate(rows, 1):
        cells = row.model_dump()
        with located(f"row {number}"):
            ends = ((cells.get(f"CAS_ZAP_{n}"), cells.get(f"CAS_VYP_{n}")) for n in range(1, 11))
            windows = _windows((on, off) for on, off in ends if on or off)
            week = by_label[_label(cells, "POVEL", "KOD", "KOD_POVELU", "SAZBA", "INFO")]
            for day in parse_days(row.PLATNOST):
                if week.setdefault(day, windows) != windows:
                    raise InputError(f"{row.PLATNOST} is given twice with different times")
    return {label: LowTariff(rules=_rules(week)) for label, week in by_label.items()}


def _from_egd(records: Sequence[_EgdRecord]) -> dict[str, LowTariff]:
    by_label: dict[str, list[Rule]] = defaultdict(list)
    for number, record in enumerate(records, 1):
        cells = record.model_extra or {}
        parts = [str(cells.get(name) or "").lstrip("0") for name in ("A", "B", "DP")]
        codes = _label(cells, "region", "kodHdo_A", "skupinaPovelu") + " A{}B{}DP{}".format(*parts) * all(
            parts
        )
        with located(f"record {number}"):
            season = record.od.as_date(), record.do.as_date()
            for rate in record.sazby:
                week: dict[int, Windows] = dict.fromkeys(WEEK, ())
                for day in rate.dny:
                    if day.denVTydnu not in WEEK:
                        raise InputError(f"denVTydnu is {day.denVTydnu}, not 1 to 7")
                    week[day.denVTydnu] += _windows((one.od, one.do) for one in day.casy)
                by_label[f"{codes} {rate.sazba}".strip()] += _rules(week, *season)
    return {label: _by_season(rules) for label, rules in by_label.items()}


def _by_season(rules: list[Rule]) -> LowTariff:
    """Dated seasons go before yearly ones, the newest first. Outside them all, the newest is repeated."""
    rules = sorted(rules, key=lambda rule: (rule.first.year != EVERY_YEAR, rule.first), reverse=True)
    if rules[-1].first.year == EVERY_YEAR:
        return LowTariff(rules=tuple(rules))
    repeated = [Rule(rule.windows, rule.days) for rule in rules if rule.first == rules[0].first]
    return LowTariff(rules=(*rules, *repeated), known=tuple(sorted({(one.first, one.last) for one in rules})))


def _rules(week: dict[int, Windows], first: date = date.min, last: date = date.max) -> tuple[Rule, ...]:
    days_by_windows = defaultdict(list)
    for day, windows in sorted(({HOLIDAY: week.get(SUNDAY, ())} | week).items()):
        days_by_windows[windows].append(day)
    return tuple(Rule(windows, tuple(days), first, last) for windows, days in days_by_windows.items())


def _windows(ends: Iterable[tuple[object, object]]) -> Windows:
    texts = [f"{start}-{end}" for start, end in ends]
    return tuple(parse_window(re.sub(r"^(0?0:00(:00)?)-0?0:00(:00)?$", r"\1-24:00", text)) for text in texts)


def _label(cells: dict[str, Any], *names: str) -> str:
    return " ".join(dict.fromkeys(str(cells[name]) for name in names if cells.get(name)))


def _words(text: str) -> set[str]:
    """A1B4DP06 and A1B4DP6 are one code."""
    return {re.sub(r"dp0", "dp", column_key(word)) for word in re.split(r"[\s,-]+", text) if word}
