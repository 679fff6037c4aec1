"""Options that the commands for statements share, and their parsing."""

from datetime import date
from decimal import Decimal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from connectors.files.values import parse_decimal
from domain.days import delivery_day
from domain.errors import InputError, located
from service.cli.common import parse_day, parse_month
from service.runtime.terminal import note

if TYPE_CHECKING:
    from connectors.files.meter.series import Hints
    from service.billing.enrolled import BillingRun
    from service.billing.market import MarketSource
    from service.billing.meter_input import MeterInput, Period, TddFile
    from service.runtime.context import Context

MAX_PERIOD_DAYS = 3660


class UnitChoice(StrEnum):
    KWH = "kwh"
    KW = "kw"
    WH = "wh"
    W = "w"


class EdgeChoice(StrEnum):
    START = "start"
    END = "end"


class CategoryChoice(StrEnum):
    HOUSEHOLD = "household"
    BUSINESS = "business"


class LangChoice(StrEnum):
    CS = "cs"
    EN = "en"


class CurrencyChoice(StrEnum):
    EUR = "EUR"
    CZK = "CZK"


def option(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, case_sensitive=False)


METER, CONTRACT, MARKET, PERIOD, OUTPUT = "Meter data", "The contract", "Market data", "The period", "Output"
Unit = Annotated[UnitChoice | None, option(METER, "For a column that names no unit.")]
Stamps = Annotated[
    EdgeChoice | None, option(METER, "Which end of its period a time is, if the file does not say.")
]
Column = Annotated[
    str | None, option(METER, "The heading of the imported energy, if it is unusual.", metavar="NAME")
]
OfEan = Annotated[str | None, option(METER, "The supply point, in a file of several.", metavar="EAN")]
TddPath = Annotated[Path | None, option(METER, "A TDD profile, to spread readings that span days.")]
TddClass = Annotated[str | None, option(METER, "The profile's column, such as TDD4 or DOM2.", metavar="NAME")]
AnyYear = Annotated[
    bool, option(METER, "Let the TDD profile be of another year, as an estimate.", "--any-year")
]
Area = Annotated[str, option(CONTRACT, "cez, egd or pre.", metavar="NAME")]
MainBreaker = Annotated[str, option(CONTRACT, "The main breaker, such as 3x25.", metavar="SIZE")]
Windows = Annotated[str, option(CONTRACT, "Such as 00:00-06:00,13:00-15:00.", metavar="WINDOWS")]
Schedule = Annotated[Path | None, option(CONTRACT, "ČEZ's or EG.D's low-tariff schedule, as JSON.")]
ScheduleCode = Annotated[
    str, option(CONTRACT, "Which schedule of that file, such as A1B4DP6.", metavar="CODE")
]
ExportFee = Annotated[
    str, option(CONTRACT, "In Kč/MWh under spot. Without it, export earns nothing.", metavar="NUMBER")
]
Category = Annotated[CategoryChoice | None, option(CONTRACT, "A household, unless the rate is a C rate.")]
CustomerName = Annotated[str, option(CONTRACT, "Shown on the statement.", metavar="NAME")]
CustomerId = Annotated[str, option(CONTRACT, "Your own number for the customer.", metavar="ID")]
Prices = Annotated[
    list[Path] | None, option(MARKET, "A price file; may repeat. Else the store, else OTE.", metavar="FILE")
]
Rates = Annotated[
    list[Path] | None, option(MARKET, "ČNB's rates; may repeat. Else the store, else ČNB.", metavar="FILE")
]
HourlyCurrency = Annotated[
    CurrencyChoice | None, option(MARKET, "For OTE's hourly reply, which names no currency.")
]
Imbalance = Annotated[
    list[Path] | None,
    option(MARKET, "OTE's imbalance settlement; may repeat. Else from OTE.", metavar="FILE"),
]
EmergencyPrice = Annotated[str, option(MARKET, "In Kč/MWh, for a state of emergency.", metavar="NUMBER")]
Month = Annotated[str | None, option(PERIOD, "Such as 2026-01.", metavar="YYYY-MM")]
FirstDay = Annotated[str | None, option(PERIOD, "The first day.", "--from", metavar="DATE")]
LastDay = Annotated[str | None, option(PERIOD, "The last day.", "--to", metavar="DATE")]
AsOf = Annotated[
    str | None, option(PERIOD, "Use the price lists of this date for every day.", metavar="DATE")
]
Lang = Annotated[
    LangChoice | None,
    option(OUTPUT, "For the table and the page. Else SPOTPILOT_STATEMENT_LANG, else en."),
]
CsvPath = Annotated[Path | None, option(OUTPUT, "Write CSV here, or to standard output for -.", "--csv")]


def parse_period(month: str | None, first_day: str | None, last_day: str | None) -> "Period":
    if month and (first_day or last_day):
        raise InputError("give --month, or --from and --to, but not both")
    if month:
        return parse_month(month)
    first, last = optional_day(first_day, "--from"), optional_day(last_day, "--to")
    if first and last and not 0 <= (last - first).days <= MAX_PERIOD_DAYS:
        raise InputError(f"--to must be on or after --from, and within {MAX_PERIOD_DAYS} days of it")
    return first, last


def billing_run(context: "Context", period: "Period", as_of: date | None = None) -> "BillingRun":
    from service.billing.enrolled import BillingRun

    first, last = period
    if first is None or last is None:
        raise InputError("give --month, or both --from and --to")
    return BillingRun(context.price_lists, first, last, delivery_day(context.clock.now()), as_of)


def optional_day(text: str | None, name: str) -> date | None:
    return parse_day(text, name) if text else None


def optional_amount(text: str, name: str, highest: int) -> Decimal | None:
    with located(name):
        amount = parse_decimal(text) if text else None
        if amount is not None and not 0 <= amount <= highest:
            raise InputError(f"{text} is outside 0 to {highest}")
    return amount


def tdd_file(path: Path | None, name: str | None, any_year: bool) -> "TddFile | None":
    from service.billing.meter_input import TddFile

    if path is None and (name or any_year):
        raise InputError("--tdd-class and --any-year need --tdd")
    return TddFile(path, name, any_year) if path else None


def meter_hints(unit: Unit, stamps: Stamps, column: Column) -> "Hints":
    from connectors.files.meter.series import Hints

    return Hints(unit.value if unit else None, stamps.value if stamps else None, column)


def optional_ean(text: str | None) -> str | None:
    from domain.ean import parse_ean

    with located("--ean"):
        return parse_ean(text) if text else None


def meter_input(paths: list[Path], hints: "Hints", ean: OfEan, tdd: "TddFile | None") -> "MeterInput":
    from service.billing.meter_input import MeterInput

    return MeterInput(paths, hints, optional_ean(ean), tdd)


def market_source(
    prices: Prices,
    rates: Rates,
    imbalance: Imbalance = None,
    currency: HourlyCurrency = None,
    emergency_price: str = "",
) -> "MarketSource":
    from config.settings import load_settings
    from service.billing.market import MarketFiles, MarketSource
    from service.runtime.clock import SystemClock

    files = MarketFiles(
        prices or (),
        rates or (),
        imbalance or (),
        currency.value if currency else None,
        optional_amount(emergency_price, "--emergency-price", 250_000),
    )
    return MarketSource(load_settings(), files, SystemClock().now(), note)
