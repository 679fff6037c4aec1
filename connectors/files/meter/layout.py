"""Which column of a meter table holds what, from its headings."""

import re
from collections import Counter
from dataclasses import dataclass

from connectors.files.cells import column_key
from connectors.files.meter.series import Channel, Unit, unit_among

_TIME_ROLES = {
    "start": r"(interval_|period_)?start(_utc|_time)?|from|(cas_|datum_)?od|(pocatek|zacatek)(_intervalu)?",
    "end": r"(interval_|period_)?end(_utc|_time)?|to|until|(cas_|datum_)?do|konec(_intervalu)?",
    "day": r"datum|date|den|day",
    "time": r"cas|time|timestamp|date_?time|datum_(a_)?cas|casova_znacka|(casovy_)?interval",
}
# EG.D's profile codes, with the unit that each implies.
EGD_PROFILES: dict[str, tuple[Channel, Unit]] = {
    "icc1": ("import", "kw"),
    "isc1": ("export", "kw"),
    "icq2": ("import", "kwh"),
    "isq2": ("export", "kwh"),
    "dcqc": ("import", "kwh"),
    "dsqc": ("export", "kwh"),
}
_EXPORT_WORDS = {"export", "dodavka", "pretok", "pretoky", "vyroba"}
_IMPORT_WORDS = {"import", "spotreba", "odber", "consumption"}
# These are import only in a table that has no column which says so.
_PLAIN_WORDS = {"vykon", "power", "energie", "energy", "hodnota", "value", "cinny", "cinna", "mnozstvi"}
_TARIFFS = ("vt", "nt")
_OTHER_WORDS = {"kvar", "kvarh", "jalova", "jalovy", "induktivni", "kapacitni", "kc", "czk", "eur", "stav"}
_EDC = re.compile(r"(in|out)_(\d{18})_([od])")
_EDC_CHANNELS: dict[tuple[str, str], Channel] = {
    ("in", "o"): "import",
    ("out", "o"): "import_after_sharing",
    ("in", "d"): "export",
    ("out", "d"): "export_after_sharing",
}
# ČEZ's portal: +A is taken from the grid, and −A is fed to it. "+A d" holds daily totals.
_CEZ = re.compile(r"(?:^|[\s'])([-+−])\s?A(?![^\W_])([\s_]d(?![^\W_]))?", re.IGNORECASE)


@dataclass(frozen=True)
class ValueColumn:
    name: str
    channel: Channel
    unit: Unit | None
    ean: str | None = None
    sign: int = 1
    is_plain: bool = False
    is_cez: bool = False
    is_daily: bool = False

    @property
    def tariff(self) -> str | None:
        """For a column that holds only one register, vt or nt."""
        named = [word for word in column_key(self.name).split("_") if word in _TARIFFS]
        return named[0] if len(named) == 1 else None


def name_columns(titles: list[str], chosen: str | None) -> list[str]:
    """The titles themselves, since their signs matter. ČEZ repeats Datum and Status for each direction."""
    names = [" ".join(title.split()) for title in titles]
    if not any(map(time_role, names)) or not any(value_column(name, chosen) for name in names):
        return []
    seen: Counter[str] = Counter()
    for position, name in enumerate(names):
        if is_status(name) or time_role(name):
            seen[name] += 1
            names[position] = name if seen[name] == 1 else f"{name} #{seen[name]}"
    return names


def time_role(name: str) -> str | None:
    key = column_key(name.partition(" #")[0])
    return next((role for role, pattern in _TIME_ROLES.items() if re.fullmatch(pattern, key)), None)


def is_status(name: str) -> bool:
    return column_key(name).partition("_")[0] == "status"


def value_column(name: str, chosen: str | None) -> ValueColumn | None:
    key = column_key(name)
    words = key.split("_")
    # A heading that names two units counts as naming none.
    unit = unit_among(words) if unit_among(words) == unit_among(reversed(words)) else None
    ean = next((word for word in words if re.fullmatch(r"\d{18}", word)), None)
    if edc := _EDC.fullmatch(key):
        return ValueColumn(name, _EDC_CHANNELS[edc[1], edc[3]], "kwh", ean, -1 if edc[3] == "o" else 1)
    if is_status(name) or (_OTHER_WORDS.intersection(words) and not is_chosen(name, chosen)):
        return None
    if cez := _CEZ.search(name):
        return ValueColumn(
            name, "import" if cez[1] == "+" else "export", unit, ean, is_cez=True, is_daily=bool(cez[2])
        )
    if profile := next((EGD_PROFILES[word] for word in words if word in EGD_PROFILES), None):
        return ValueColumn(name, profile[0], unit or profile[1], ean)
    if _EXPORT_WORDS.intersection(words):
        return ValueColumn(name, "export", unit, ean)
    if _IMPORT_WORDS.intersection(words) or is_chosen(name, chosen):
        return ValueColumn(name, "import", unit, ean)
    if key and {*words} <= {*_PLAIN_WORDS, *_TARIFFS, unit, ean} and words != [ean]:
        return ValueColumn(name, "import", unit, ean, is_plain=True)
    return None


def is_chosen(name: str, chosen: str | None) -> bool:
    return chosen is not None and " ".join(chosen.casefold().split()) == name.casefold()
