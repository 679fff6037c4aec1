"""The sites file."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

from connectors.files.schedules import choose_schedule, read_schedules
from connectors.files.table import Row, read_table
from connectors.files.text import read_document
from connectors.files.values import parse_date, parse_decimal
from domain.ean import parse_ean
from domain.errors import InputError, did_you_mean, list_faults, located, not_one_of
from domain.low_tariff import LowTariff
from domain.sites import DEFAULTS, INTEGRATIONS, Breaker, Site


def _one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        for choice in choices:
            if text.lower() == choice.lower():
                return choice
        raise InputError(not_one_of(text, choices))

    return parse


def _name(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9 ._-]{0,39}", text.lower()):
        raise InputError(f"{text!r} is not a name of up to 40 plain letters, digits and dashes")
    return text.lower()


def _text(most_characters: int) -> Callable[[str], str]:
    def parse(text: str) -> str:
        text = " ".join(text.split())
        if len(text) > most_characters or not text.isprintable():
            raise InputError(f"{text!r} is not a text of up to {most_characters} printable characters")
        return text

    return parse


def _customer_id(text: str) -> str:
    # People shield leading zeros from a spreadsheet as '0012 or ="0012".
    text = re.sub(r"""^'(.+)$|^="(.+)"$""", r"\1\2", text)
    if re.fullmatch(r"\d([.,]\d+)?E\+\d+|#[A-Z/0_]+[!?]|#N/A|#{3,}", text, re.IGNORECASE):
        raise InputError(
            f"a spreadsheet turned this id into {text!r}; format the column as text, and retype it"
        )
    return _text(64)(text)


def _amount(lowest: int, highest: int, unit: str) -> Callable[[str], Decimal]:
    def parse(text: str) -> Decimal:
        if not lowest <= (amount := parse_decimal(text)) <= highest:
            raise InputError(f"{text} is outside {lowest} to {highest} {unit}")
        return amount

    return parse


def _size(lowest: int, highest: int, unit: str) -> Callable[[str], float]:
    return lambda text: float(_amount(lowest, highest, unit)(text))


def _export_fee(text: str) -> Decimal:
    fee_czk_mwh = _amount(0, 10_000, "Kč/MWh")(text)
    if 0 < fee_czk_mwh < 5:
        raise InputError(f"{text} looks like Kč/kWh; give the fee in Kč/MWh, without a thousands mark")
    return fee_czk_mwh


def _yes_or_no(text: str) -> bool:
    if text.lower() in ("yes", "true", "1", "ano", "pravda"):
        return True
    if text.lower() in ("no", "false", "0", "ne", "nepravda"):
        return False
    raise InputError(f"{text!r} is neither yes nor no")


def _device_names(text: str) -> tuple[str, ...]:
    names = tuple(name.strip() for name in re.split("[,;]", text.casefold()) if name.strip())
    if {"yes", "no", "true", "false", "ano", "ne"}.intersection(names) or not text.isprintable():
        raise InputError(f"{text!r} is not a list of device ids or kinds, such as boiler,heat_pump")
    return names


def _integrations(text: str) -> tuple[str, ...]:
    names = (re.sub("[ _]+", "-", name.strip()) for name in re.split("[,;]", text) if name.strip())
    return tuple(sorted(set(map(_one_of(*INTEGRATIONS), names))))


_REQUIRED: dict[str, Callable[[str], Any]] = {
    "ean": parse_ean,
    "category": _one_of("household", "business"),
    "metering": _one_of("A", "B", "C"),
    "controller": lambda text: _name(text or "none"),
    "product": _name,
    "area": lambda text: re.sub(r"\W", "", text.lower()).replace("č", "c"),
    "rate": lambda text: text.replace(" ", "").capitalize(),
    "breaker": Breaker.parse,
}
_OPTIONAL: dict[str, Callable[[str], Any]] = {
    "battery_kwh": _size(0, 900, "kWh"),
    "battery_kw": _size(0, 700, "kW"),
    "pv_kwp": _size(0, 900, "kWp"),
    "low_tariff": LowTariff.parse,
    "export_fee_czk_mwh": _export_fee,
    "export_limit_kw": _size(0, 700, "kW"),
    "import_limit_kw": _size(1, 700, "kW"),
    "battery_min_pct": _size(0, 100, "%"),
    "battery_efficiency_pct": _size(50, 100, "%"),
    "battery_wear_czk_kwh": _size(0, 20, "Kč/kWh"),
    "battery_reserve_pct": _size(0, 100, "%"),
    "grid_charging": _yes_or_no,
    "battery_export": _yes_or_no,
    "low_tariff_only": _device_names,
    "latitude_deg": _size(48, 52, "° north"),
    "longitude_deg": _size(12, 19, "° east"),
    "service_ends_on": parse_date,
    "steering": _yes_or_no,
    "integrations": _integrations,
    "payload_profile": _name,
    "battery_sign": _one_of("charge", "discharge"),
    "customer_id": _customer_id,
    "customer_name": _text(200),
    "export_ean": parse_ean,
}
COLUMNS = _REQUIRED | _OPTIONAL
_SCHEDULE_FILE, _SCHEDULE_CODE = "low_tariff_file", "low_tariff_code"
_KNOWN = [*COLUMNS, _SCHEDULE_FILE, _SCHEDULE_CODE]


@dataclass(frozen=True, slots=True)
class SiteRow:
    line: int
    facts: dict[str, Any]
    """Those whose cells are filled."""

    @property
    def ean(self) -> str:
        return str(self.facts["ean"])


@dataclass(frozen=True)
class SitesFile:
    rows: list[SiteRow]
    notes: list[str]


def read_sites(path: Path, check_site: Callable[[Site], object] | None) -> SitesFile:
    """All the rows, or an error that lists every bad one. With no `check_site`, a row needs only its EAN."""
    with located(path):
        table = read_table(read_document(path), "ean")
        if check_site and (absent := [name for name in _REQUIRED if name not in table.columns]):
            raise InputError(f"the header lacks {', '.join(absent)}; --merge changes only the columns given")
        if not table.rows:
            raise InputError("there is no site under the header")
        rows: list[SiteRow] = []
        first_lines: dict[str, int] = {}
        faults: list[str] = []
        schedule_of = _schedule_finder(path.parent)
        for row in table.rows:
            try:
                parsed = SiteRow(row.line, _parse_row(row, _REQUIRED if check_site else ["ean"], schedule_of))
                with located(f"line {row.line}"):
                    if check_site:
                        check_facts(site := whole_site(parsed.facts))
                        check_site(site)
                    if parsed.ean in first_lines:
                        raise InputError(f"{parsed.ean} is on line {first_lines[parsed.ean]} too")
                first_lines[parsed.ean] = row.line
                rows.append(parsed)
            except InputError as error:
                faults.append(str(error))
        if faults:
            raise InputError(f"nothing was imported\n  {list_faults(faults)}")
    ignored = [_ignored(name) for name in table.columns if name not in _KNOWN]
    return SitesFile(rows, ignored + _zeroed_eans(rows))


def whole_site(facts: Mapping[str, Any]) -> Site:
    facts = {"controller": "none", **facts}
    if absent := [name for name in _REQUIRED if name not in facts]:
        raise InputError(f"it needs {', '.join(absent)}")
    return Site(**facts)


def _zeroed_eans(rows: Sequence[SiteRow]) -> list[str]:
    """A spreadsheet keeps 15 digits of a number, and one in ten such EANs still passes its check digit."""
    found = [
        f"{row.facts[name]} on line {row.line}"
        for row in rows
        for name in ("ean", "export_ean")
        if row.facts.get(name, "").endswith("000")
    ]
    warning = "EANs that end in 000, so a spreadsheet may have zeroed their last digits; check the contract"
    return [f"{warning}: {len(found)}, the first {found[0]}"] if found else []


def _schedule_finder(folder: Path) -> Callable[[str, str], LowTariff]:
    """Many sites share a file, and many a code."""
    read = cache(read_schedules)
    return cache(lambda name, code: choose_schedule(read(folder / name), code, _SCHEDULE_CODE))


def _parse_row(
    row: Row, needed: Collection[str], schedule_of: Callable[[str, str], LowTariff]
) -> dict[str, Any]:
    facts = {
        name: row.parse(name, COLUMNS[name]) for name in COLUMNS if name in needed or row.cells.get(name)
    }
    code = row.cells.get(_SCHEDULE_CODE, "")
    if row.cells.get(_SCHEDULE_FILE):
        if facts.get("low_tariff"):
            raise InputError(f"line {row.line}: give low_tariff or {_SCHEDULE_FILE}, but not both")
        facts["low_tariff"] = row.parse(_SCHEDULE_FILE, lambda name: schedule_of(name, code))
    elif code:
        raise InputError(f"line {row.line}: {_SCHEDULE_CODE} needs {_SCHEDULE_FILE}")
    return facts


def parse_facts(texts: Mapping[str, str]) -> dict[str, Any]:
    """Columns given as options. An empty text is the default."""
    facts = {}
    for name, text in texts.items():
        with located(f"--{name.replace('_', '-')}"):
            facts[name] = COLUMNS[name](text.strip()) if text.strip() or name in _REQUIRED else DEFAULTS[name]
    return facts


def check_facts(site: Site) -> None:
    if bool(site.battery_kwh) != bool(site.battery_kw):
        raise InputError("a battery needs both battery_kwh and battery_kw")
    if (site.latitude_deg is None) != (site.longitude_deg is None):
        raise InputError("a place needs both latitude_deg and longitude_deg")
    if site.export_ean == site.ean:
        raise InputError("export_ean is the site's own EAN; leave it empty unless the export has another")
    if site.low_tariff_only and site.low_tariff is None:
        raise InputError("low_tariff_only needs the low_tariff windows")


def _ignored(column: str) -> str:
    return f"the column {column} was ignored{did_you_mean(column, _KNOWN)}"
