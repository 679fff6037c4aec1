"""`spotpilot bill-gas`"""

import asyncio
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from domain.errors import located
from service.cli import billing_options as shared
from service.cli.billing_options import CONTRACT, MARKET, METER, OUTPUT, CategoryChoice, option
from service.cli.common import AsJson, check_outputs, open_price_lists


def bill_gas(
    meter: Annotated[Path, option(METER, "Days or spans of days, with m3, kwh or mwh.")],
    product: Annotated[str, option(CONTRACT, "bidli-gas-spot-390 or bidli-gas-garance.", metavar="NAME")],
    area: Annotated[str, option(CONTRACT, "gasnet or ppd.", metavar="NAME")],
    annual_mwh: Annotated[
        str, option(CONTRACT, "Sets the band. Else the file's last year does.", metavar="MWH")
    ] = "",
    category: Annotated[
        CategoryChoice, option(CONTRACT, "A household pays no gas tax.")
    ] = CategoryChoice.HOUSEHOLD,
    tax_exempt: Annotated[
        bool, option(CONTRACT, "A business with a permit for untaxed gas.", "--tax-exempt")
    ] = False,
    ets2_from: Annotated[
        str | None,
        typer.Option(
            help="The first day of the ETS 2 line, which is off without it.",
            envvar="SPOTPILOT_ETS2_FROM",
            metavar="DATE",
            rich_help_panel=CONTRACT,
        ),
    ] = None,
    customer_name: shared.CustomerName = "",
    customer_id: shared.CustomerId = "",
    kwh_per_m3: Annotated[
        str, option(METER, "The distributor's figure. Else the list's.", metavar="KWH")
    ] = "",
    tdd: shared.TddPath = None,
    tdd_class: shared.TddClass = None,
    any_year: shared.AnyYear = False,
    prices: Annotated[Path | None, option(MARKET, "OTE's daily gas index. Else from OTE.")] = None,
    futures: Annotated[
        Path | None, option(MARKET, "Month futures: date,delivery_month,price_eur_mwh.")
    ] = None,
    allowances: Annotated[Path | None, option(MARKET, "ETS 2 prices: date,price_eur_t.")] = None,
    rates: shared.Rates = None,
    month: shared.Month = None,
    first_day: shared.FirstDay = None,
    last_day: shared.LastDay = None,
    as_of: shared.AsOf = None,
    csv: shared.CsvPath = None,
    html: Annotated[Path | None, option(OUTPUT, "Write a printable page here.")] = None,
    lang: shared.Lang = None,
    as_json: AsJson = False,
) -> None:
    """Make a gas statement from meter readings."""
    from domain.billing.gas import LINES, GasContract
    from domain.gas_tariffs import check_kwh_per_m3
    from service.billing import gas
    from service.billing.documents import csv_columns
    from service.cli.statement_outputs import plan_outputs

    check_outputs({"--csv": csv, "--html": html}, [meter, tdd, prices, futures, allowances, *(rates or ())])
    outputs = plan_outputs(as_json, csv_columns(LINES, ["annual_mwh"]), csv, html, lang=lang)
    if (factor := shared.optional_amount(kwh_per_m3, "--kwh-per-m3", 1000)) is not None:
        with located("--kwh-per-m3"):
            check_kwh_per_m3(factor)
    request = gas.GasRequest(
        meter=meter,
        product=product.lower(),
        area=area.lower(),
        contract=GasContract(
            category=category.value,
            is_tax_exempt=tax_exempt or category is CategoryChoice.HOUSEHOLD,
            kwh_per_m3=factor,
            ets2_from=shared.optional_day(ets2_from, "--ets2-from"),
        ),
        annual_mwh=shared.optional_amount(annual_mwh, "--annual-mwh", 10**6),
        tdd=shared.tdd_file(tdd, tdd_class, any_year),
        index=prices,
        futures=futures,
        allowances=allowances,
        period=shared.parse_period(month, first_day, last_day),
        as_of=shared.optional_day(as_of, "--as-of"),
    )
    statement = asyncio.run(gas.bill_gas(request, open_price_lists(), shared.market_source(None, rates)))
    outputs.write_one(
        replace(statement, customer_id=customer_id or None, customer_name=customer_name or None)
    )
