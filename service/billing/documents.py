"""A statement as JSON and as rows of CSV."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

from domain.billing.electricity_days import DaySums, supplied_kwh
from domain.billing.statement import SUPPLY_LINES, Part, Statement, rounded
from domain.billing.usage import Basis
from domain.days import quarter_start, quarters_of_day, rfc3339
from service.billing.enrolled import Refusal

Document = dict[str, Any]

# Enough that a quantity times its price gives the line, and no line is far from the sum of its days.
_PLACES = 9
_TOTALS = ("supply_incl_vat_czk", "total_excl_vat_czk", "vat_czk", "total_incl_vat_czk")
_HEAD = ("ean", "status", "from", "to", "product", "source", "energy_kwh")
ELECTRICITY_TAIL = (
    "export_kwh",
    "export_credit_czk",
    "smart_days",
    "smart_saving_excl_vat_czk",
    "missing_periods",
    "steering_credit_czk",
    "due_czk",
)
PERIOD_COLUMNS = (
    "start",
    "basis",
    "import_kwh",
    "low_tariff_minutes",
    "czk_mwh",
    "commodity_czk",
    "export_kwh",
)


def statement_document(
    statement: Statement | Refusal, with_days: bool = True, supplier_name: str | None = None
) -> Document:
    """Plain JSON, from which every other output is made."""
    if isinstance(statement, Refusal):
        return {"ean": statement.ean, "status": "refused", "error": statement.cause}
    document = _summary(statement) | {
        "supplier_name": supplier_name,
        "customer_id": statement.customer_id,
        "customer_name": statement.customer_name,
        "billed_days": len(statement.days),
        "notices": [
            {"code": one.code, "text": one.text, "open": one.is_open, "params": one.params}
            for one in statement.notices
        ],
        "parts": [_part(part) for part in statement.parts],
    }
    return dict(plain(document | ({"days": statement.days} if with_days else {})))


def exact(number: float | Decimal) -> Decimal:
    """A document's number as the decimal that was written."""
    return Decimal(str(number))


def csv_columns(lines: Sequence[str], tail: Sequence[str]) -> list[str]:
    return [*_HEAD, *(f"{name}_czk" for name in lines), *_TOTALS, *tail, "notices"]


def csv_row(document: Document, columns: Sequence[str]) -> list[object]:
    cells = document | {f"{name}_czk": czk for name, czk in document.get("lines", {}).items()}
    cells |= {f"smart_{name}": value for name, value in document.get("smart_control", {}).items()}
    cells["notices"] = document.get("error") or " ".join(notice["text"] for notice in document["notices"])
    return [_cell(name, cells.get(name)) for name in columns]


def _cell(column: str, value: object) -> object:
    if not isinstance(value, float):
        return value
    return rounded(exact(value)) if column.endswith("_czk") else _fixed(exact(value))


def period_rows(days: Sequence[DaySums]) -> Iterator[list[object]]:
    """Each quarter-hour, unrounded, so that the commodity line can be summed again."""
    for day in days:
        usage = day.given.usage
        supplied, minutes = supplied_kwh(usage), day.low_tariff.minutes_on(usage.day)
        for position, quarter in enumerate(quarters_of_day(usage.day)):
            kwh, czk_mwh = supplied[position], day.prices.czk_mwh[position]
            figures = (
                usage.import_kwh[position],
                None if usage.low_kwh is not None else minutes[position],
                czk_mwh,
                None if kwh is None or czk_mwh is None else kwh * czk_mwh / 1000,
                usage.export_kwh[position] if usage.export_kwh else None,
            )
            if (basis := Basis(usage.basis[position])) != Basis.OUTSIDE:
                yield [rfc3339(quarter_start(quarter)), basis.name.lower(), *map(_fixed, figures)]


def _summary(statement: Statement) -> Document:
    codes = {notice.code for notice in statement.notices}
    return {
        "ean": statement.ean,
        "status": statement.status,
        "from": statement.parts[0].first,
        "to": statement.parts[-1].last,
        "product": statement.parts[-1].terms["product"],
        "source": statement.source,
        "provisional_prices": bool(codes & {"provisional_rate", "provisional_imbalance"}),
        "energy_kwh": statement.energy_kwh,
        "lines": statement.lines,
        "commodity_incl_vat_czk": statement.incl_vat_czk(["commodity"]),
        "supply_incl_vat_czk": statement.incl_vat_czk(SUPPLY_LINES),
        "total_excl_vat_czk": statement.excl_vat_czk(),
        "vat_czk": statement.vat_czk(),
        "total_incl_vat_czk": statement.incl_vat_czk(),
        **statement.extras,
    }


def _part(part: Part) -> Document:
    items = [
        {
            "line": name,
            "label": one.label,
            "quantity": one.quantity,
            "unit": one.unit,
            "czk_per_unit": one.czk_per_unit,
            "czk": czk,
        }
        for name, of_line in part.items.items()
        for one, czk in zip(of_line, part.item_amounts_czk(name), strict=True)
    ]
    head = {"from": part.first, "to": part.last, **part.terms}
    return head | {
        "energy_kwh": part.energy_kwh,
        "vat_pct": part.vat_pct,
        "lines": part.lines,
        "items": items,
    }


def plain(value: object) -> Any:
    """A float of up to 15 digits prints as exactly the decimal that it came from."""
    match value:
        case Decimal() | Fraction():
            return round(float(value), _PLACES) + 0.0
        case date():
            return value.isoformat()
        case Mapping():
            return {name: plain(one) for name, one in value.items()}
        case list() | tuple():
            return [plain(one) for one in value]
    return value


class _Fixed(Decimal):
    """Written with no exponent. It is no text, so its minus is not taken for a formula."""

    def __str__(self) -> str:
        return f"{self.normalize():f}"


def _fixed(value: object) -> object:
    return _Fixed(value + 0) if isinstance(value, Decimal) else value
