"""A statement, and the one place where its money is rounded.

Amounts stay exact fractions until a line is rounded: months and split quarter-hours do not divide evenly.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

from domain.billing.notices import Notice as Notice
from domain.billing.notices import days_text as days_text
from domain.billing.notices import notice
from domain.days import last_of_month

Exact = Decimal | Fraction | int
SUPPLY_LINES = ("commodity", "trade_fee", "standing")


def rounded(amount: Exact, places: int = 2) -> Decimal:
    """Half up, away from zero."""
    numerator, denominator = amount.as_integer_ratio()
    units = (2 * abs(numerator) * 10**places + denominator) // (2 * denominator)
    return Decimal(-units if numerator < 0 else units).scaleb(-places)


def to_mwh(kwh: Exact) -> Fraction:
    return Fraction(kwh) / 1000


def months(days: Iterable[date]) -> Fraction:
    """Each day is its own month's share."""
    lengths = [last_of_month(day).day for day in days]
    return sum((Fraction(lengths.count(length), length) for length in set(lengths)), Fraction(0))


@dataclass(frozen=True)
class Item:
    """A quantity at a price, so that anyone can check the line."""

    quantity: Fraction
    unit: str
    czk_per_unit: Fraction
    label: str = ""

    @classmethod
    def of(cls, quantity: Exact, unit: str, czk_per_unit: Exact, label: str = "") -> "Item":
        return cls(Fraction(quantity), unit, Fraction(czk_per_unit), label)

    @property
    def czk(self) -> Fraction:
        return self.quantity * self.czk_per_unit


@dataclass(frozen=True)
class Part:
    """A run of days under the same lists and the same contract."""

    first: date
    last: date
    terms: Mapping[str, str]
    energy_kwh: Decimal
    vat_pct: Decimal
    items: Mapping[str, Sequence[Item]]
    """By line."""

    @cached_property
    def lines(self) -> dict[str, Decimal]:
        return {name: rounded(sum(item.czk for item in items)) for name, items in self.items.items()}

    def item_amounts_czk(self, line: str) -> list[Decimal]:
        """They add up to the line, which is rounded once: the last takes the haléř that is left over."""
        items = self.items[line]
        amounts = [rounded(item.czk) for item in items[:-1]]
        return [*amounts, self.lines[line] - sum(amounts)] if items else []


@dataclass(frozen=True)
class Statement:
    parts: Sequence[Part]
    source: str
    notices: Sequence[Notice]
    days: Sequence[Mapping[str, object]]
    """The daily detail, a row of named figures for each day."""
    ean: str | None = None
    extras: Mapping[str, object] = field(default_factory=dict)
    """What only electricity has, or only gas."""
    customer_id: str | None = None
    customer_name: str | None = None

    @property
    def energy_kwh(self) -> Decimal:
        return sum((part.energy_kwh for part in self.parts), Decimal(0))

    @cached_property
    def lines(self) -> dict[str, Decimal]:
        lines: dict[str, Decimal] = defaultdict(Decimal)
        for part in self.parts:
            for name, czk in part.lines.items():
                lines[name] += czk
        return dict(lines)

    @property
    def status(self) -> str:
        return "provisional" if any(notice.is_open for notice in self.notices) else "final"

    def excl_vat_czk(self, names: Collection[str] | None = None) -> Decimal:
        return sum((czk for name, czk in self.lines.items() if names is None or name in names), Decimal(0))

    def vat_czk(self, names: Collection[str] | None = None) -> Decimal:
        """Taken on the sum of the lines, once for each rate."""
        bases: dict[Decimal, Decimal] = defaultdict(Decimal)
        for part in self.parts:
            bases[part.vat_pct] += sum(
                czk for name, czk in part.lines.items() if names is None or name in names
            )
        return sum((rounded(base_czk * vat_pct / 100) for vat_pct, base_czk in bases.items()), Decimal(0))

    def incl_vat_czk(self, names: Collection[str] | None = None) -> Decimal:
        return self.excl_vat_czk(names) + self.vat_czk(names)


def category_notices(products: Iterable[tuple[str, Sequence[str], str]]) -> list[Notice]:
    """For each product's name, the customers that it is for, and the customer that it has."""
    return [
        notice("wrong_category.business" if category == "business" else "wrong_category", product=name)
        for name, categories, category in dict.fromkeys(products)
        if category not in categories
    ]
