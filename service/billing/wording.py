"""The words and rows that the terminal and the printed page share."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any

from domain.billing.statement import SUPPLY_LINES, Exact, Part, Statement, rounded

LINE_NAMES = {
    "commodity": "Commodity",
    "trade_fee": "Trade fee",
    "standing": "Standing charge",
    "supplier_capacity": "Capacity, supplier's part",
    "distribution_vt": "Distribution, high tariff (VT)",
    "distribution_nt": "Distribution, low tariff (NT)",
    "distribution": "Distribution",
    "distribution_standing": "Distribution, standing charge",
    "distribution_capacity": "Distribution, reserved capacity",
    "breaker": "Main breaker",
    "system_services": "System services",
    "market_operator": "Market operator",
    "poze": "POZE",
    "electricity_tax": "Electricity tax",
    "gas_tax": "Gas tax",
    "ets2_allowance": "ETS 2 allowance",
}
SOURCES = {
    "meter": "the distributor's meter data",
    "meter_readings": "the distributor's meter readings, spread over their days",
    "telemetry": "the controller's telemetry, not on the distributor's meter data",
    "meter_and_telemetry": "the distributor's meter data, and on telemetry where that is missing",
    "none": "no data at all",
}
# The heading of each figure in the daily detail, and its decimal places.
DAY_COLUMNS = {
    "date": ("Day", 0),
    "energy_kwh": ("kWh", 3),
    "low_tariff_kwh": ("of it NT", 3),
    "eur_mwh": ("EUR/MWh", 3),
    "traded_on": ("Traded on", 0),
    "czk_per_eur": ("Kč/EUR", 3),
    "commodity_czk": ("Commodity Kč", 2),
    "trade_fee_czk_mwh": ("Fee Kč/MWh", 0),
    "export_kwh": ("Export kWh", 3),
    "export_credit_czk": ("Export Kč", 2),
    "source": ("Data", 0),
    "missing_periods": ("Gaps", 0),
}
LINE_HEADER = ("Line", "Quantity", "Unit", "Kč a unit", "Kč without VAT")


def figure(value: object, places: int = 2, most_places: int | None = None) -> str:
    """With `most_places`, as many more places as the value needs."""
    if value is None:
        return "–"
    if not isinstance(value, Decimal | Fraction | int):
        return str(value).replace("_", " ")
    exact: Exact = value
    while places < (most_places or 0) and rounded(exact, places) != rounded(exact, most_places or 0):
        places += 1
    return f"{rounded(exact, places):,f}".replace(",", "\N{NO-BREAK SPACE}")


def title(statement: Statement) -> str:
    site = f" for {statement.ean}" if statement.ean else ""
    return f"Statement{site}, {statement.parts[0].first} to {statement.parts[-1].last}"


def lead(statement: Statement) -> str:
    is_provisional = any(notice.code.startswith("provisional") for notice in statement.notices)
    return (
        f"{statement.status.title()}. {figure(statement.energy_kwh, 3)} kWh. "
        f"It rests on {SOURCES[statement.source]}. "
        f"{'Some prices are' if is_provisional else 'No price is'} provisional."
    )


def part_title(part: Part) -> str:
    facts = [part.terms[name] for name in ("area", "rate", "breaker", "band") if name in part.terms]
    return f"{part.terms['product_name']}, {part.first} to {part.last} ({', '.join(facts)})"


def line_rows(part: Part) -> Iterator[tuple[str, ...]]:
    """A line of several items is rounded once, so its amount stands with the last."""
    for name, items in part.items.items():
        for item in items:
            yield (
                LINE_NAMES[name] + f", {item.label}" * bool(item.label),
                figure(item.quantity, 0, 6),
                item.unit,
                figure(item.czk_per_unit, 2, 4),
                figure(part.lines[name]) if item is items[-1] else "",
            )


def total_rows(statement: Statement) -> list[tuple[str, str]]:
    rates = " and ".join(sorted({str(part.vat_pct) for part in statement.parts}))
    rows = [
        ("Total without VAT", figure(statement.excl_vat_czk())),
        (f"VAT {rates} %", figure(statement.vat_czk())),
        ("Total with VAT", figure(statement.incl_vat_czk())),
    ]
    extras: Any = statement.extras
    if credit_czk := extras.get("steering_credit_czk"):
        rows += [("Credit for steering", figure(-credit_czk)), ("To pay", figure(extras["due_czk"]))]
    return rows


def asides(statement: Statement) -> Iterator[str]:
    extras: Any = statement.extras
    yield (
        f"With VAT, the commodity is {figure(statement.incl_vat_czk(['commodity']))} Kč, "
        "and with the trade fee "
        f"and the standing charge {figure(statement.incl_vat_czk(SUPPLY_LINES))} Kč."
    )
    if (smart := extras.get("smart_control")) and smart["days"]:
        yield (
            f"Smart control lowered the trade fee on {smart['days']} of {len(statement.days)} "
            "days, and saved "
            f"{figure(smart['saving_excl_vat_czk'])} Kč, "
            f"or {figure(smart['saving_incl_vat_czk'])} Kč with VAT."
        )
    if extras.get("export_credit_czk") is not None:
        yield (
            f"Export of {figure(extras['export_kwh'], 3)} kWh earns {figure(extras['export_credit_czk'])} Kč "
            "without VAT. It is not in the total."
        )
    if "annual_mwh" in extras:
        yield f"The band is set by {figure(extras['annual_mwh'], 3)} MWh a year."
