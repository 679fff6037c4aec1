"""How a fresh statement differs from the one that was issued, and why."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

from domain.billing.usage import DayUsage
from service.billing.causes import cause
from service.billing.documents import Document, exact, plain

FIGURES = (
    "energy_kwh",
    "total_excl_vat_czk",
    "vat_czk",
    "total_incl_vat_czk",
    "export_kwh",
    "export_credit_czk",
    "steering_credit_czk",
    "due_czk",
)
_TERMS = ("product", "area", "rate", "breaker")
_LISTS = ("product_list", "regulated_list")
# A list gets an end when the next one is entered, which changes none of its prices.
_NOT_PRICES = ("valid_from", "valid_through", "successor")

Lookup = Callable[[str], Any]
"""From a digest to the shared input."""
MeterLookup = Callable[[date, int | None], DayUsage | None]
"""From a day and its row to the meter data."""
_Change = tuple[str, tuple[tuple[str, object], ...]]
"""A cause's code and its parameters."""


@dataclass(frozen=True)
class Version:
    document: Document
    inputs: Document


def needs_correction(old: Document, new: Document) -> bool:
    """Wording, the supplier's name, and a customer's name that was not known before are no reason."""
    is_renamed = old["customer_name"] and new["customer_name"] != old["customer_name"]
    return bool(is_renamed) or _substance(old) != _substance(new)


def differences(old: Document, new: Document) -> Document:
    """What to add to the statement that is corrected."""

    def less(after: float | None, before: float | None) -> Decimal:
        return exact(after or 0) - exact(before or 0)

    lines = {
        name: less(new["lines"].get(name), old["lines"].get(name)) for name in old["lines"] | new["lines"]
    }
    return dict(plain({"lines": lines, **{name: less(new[name], old[name]) for name in FIGURES}}))


def nothing_in_place_of(old: Document) -> Version:
    """For a statement none of whose days is its customer's any more."""
    kept = ("ean", "status", "from", "to", "product", "supplier_name", "customer_id", "customer_name")
    zeros = (*FIGURES, "commodity_incl_vat_czk", "supply_incl_vat_czk", "shared_kwh")
    document: Document = {
        **{name: old[name] for name in kept},
        **dict.fromkeys(zeros, 0.0),
        **{name: [] for name in ("parts", "days", "notices", "gaps", "steering_credits")},
        "lines": dict.fromkeys(old["lines"], 0.0),
        "smart_control": dict.fromkeys(old["smart_control"], 0),
        "export_credit_czk": None,
        "source": "none",
        "provisional_prices": False,
        "billed_days": 0,
        "missing_periods": 0,
    }
    return Version(document, {"facts": [], "days": {}})


def causes(old: Version, new: Version, lookup: Lookup, meter: MeterLookup) -> list[Document]:
    days_by_change: dict[_Change, list[date]] = defaultdict(list)
    for day in sorted(old.inputs["days"] | new.inputs["days"]):
        for code, params in _changes_on(day, old, new, lookup, meter):
            days_by_change[code, tuple(params.items())].append(date.fromisoformat(day))
    found = []
    for (code, pairs), days in days_by_change.items():
        params = dict(pairs)
        if code == "meter_data":
            params = {"old": _energy_kwh(old, days), "new": _energy_kwh(new, days)}
        found.append(cause(code, days, **params))
    before, after = _credits_czk(old), _credits_czk(new)
    for number in sorted(before | after):
        if (was := before.get(number, 0)) != (now := after.get(number, 0)):
            found.append(cause("credit", dispatch=number, old=was, new=now))
    return list(plain(found or [cause("calculation")]))


def doubtful_prices(old: Version, new: Version, lookup: Lookup, unchecked: frozenset[date]) -> str | None:
    """Why the fresh prices may be worse than those of the issued statement, if they may."""
    for day, after in new.inputs["days"].items():
        if (before := old.inputs["days"].get(day)) and before["prices"] != after["prices"]:
            if date.fromisoformat(day) in unchecked:
                return f"the stored prices of {day} differ from those issued, and OTE did not confirm them"
            minutes = [lookup(one["prices"]).get("resolution_minutes", 60) for one in (before, after)]
            if minutes[0] < minutes[1]:
                return f"it was issued at quarter-hour prices, and those of {day} are now by the hour"
    return None


def _substance(document: Document) -> tuple[object, ...]:
    terms = dict.fromkeys(tuple(part[name] for name in _TERMS) for part in document["parts"])
    figures = [document[name] or 0 for name in FIGURES]
    lines = {name: czk for name, czk in document["lines"].items() if czk}
    return [day["date"] for day in document["days"]], list(terms), figures, lines


def _changes_on(
    day: str, old: Version, new: Version, lookup: Lookup, meter: MeterLookup
) -> Iterator[tuple[str, Document]]:
    before, after = old.inputs["days"].get(day), new.inputs["days"].get(day)
    if not (before and after):
        yield "days_removed" if before else "days_added", {}
        return
    was, now = old.inputs["facts"][before["facts"]], new.inputs["facts"][after["facts"]]
    for name in _differing(was, now):
        params = {"name": name, "old": was[name], "new": now[name]}
        if name == "product":
            params["old_name"], params["new_name"] = (
                lookup(one["product_list"])["name"] for one in (before, after)
            )
        yield "fact", params
    changed = _differing(before, after)
    if "is_smart" in changed:
        yield "tag_smart" if after["is_smart"] else "tag_standard", {}
    if "meter_row" in changed:
        # Data that was changed and changed back is in a new row, with the old values.
        issued, fresh = (meter(date.fromisoformat(day), one["meter_row"]) for one in (before, after))
        if issued != fresh:
            yield "meter_data", {}
    for name in ("prices", "imbalance"):
        if name in changed:
            yield name, {}
    for name, code in (("czk_per_eur", "rate"), ("emergency_czk_mwh", "emergency_price")):
        if name in changed:
            yield code, {"old": before[name], "new": after[name]}
    # Another product, area or rate brings other lists with it, and is itself the cause.
    for name, deciding in zip(_LISTS, (("product",), ("area", "rate")), strict=True):
        if name in changed and all(was[fact] == now[fact] for fact in deciding):
            edited = _differing(lookup(before[name]), lookup(after[name]))
            if names := [one for one in edited if one not in _NOT_PRICES]:
                yield name, {"names": ", ".join(names)}


def _differing(old: Document, new: Document) -> list[str]:
    return [name for name in new if name in old and old[name] != new[name]]


def _energy_kwh(version: Version, days: list[date]) -> Decimal:
    wanted = {day.isoformat() for day in days}
    of_days = (exact(day["energy_kwh"]) for day in version.document["days"] if day["date"] in wanted)
    return sum(of_days, Decimal(0))


def _credits_czk(version: Version) -> dict[int, float]:
    return {one["dispatch"]: one["czk"] for one in version.document["steering_credits"]}
