"""`spotpilot prices`"""

import asyncio
from contextlib import aclosing
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from domain.prices import Currency, PricedDay, round_half_up
from service.cli.billing_options import CurrencyChoice
from service.cli.common import AsJson, parse_day
from service.prices.chart import bar_chart
from service.runtime.clock import SystemClock
from service.runtime.terminal import console, note, print_json, print_table


def prices(
    day: Annotated[str, typer.Option(metavar="DATE", help="A date, yesterday, today or tomorrow.")] = "today",
    files: Annotated[
        list[Path] | None, typer.Option("--prices", help="An OTE reply, ENTSO-E document or CSV; may repeat.")
    ] = None,
    rates: Annotated[list[Path] | None, typer.Option(help="A ČNB reply or a CSV; may repeat.")] = None,
    currency: Annotated[
        CurrencyChoice | None,
        typer.Option(case_sensitive=False, help="For OTE's hourly reply, which names no currency."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show a day's spot prices, from a file, else from the store, else from OTE."""
    from connectors.mqtt.documents import price_document

    hourly_currency: Currency | None = currency.value if currency else None
    found = asyncio.run(_find(parse_day(day, "--day"), files or [], rates or [], hourly_currency))
    document = price_document(found)
    if as_json:
        print_json(document)
    else:
        _show(document)


async def _find(day: date, files: list[Path], rates: list[Path], currency: Currency | None) -> PricedDay:
    from config.settings import load_settings
    from connectors.market.client import MarketClient
    from service.prices.lookup import PriceLookup

    settings = load_settings()
    async with aclosing(MarketClient(settings)) as client:
        return await PriceLookup(settings, client, note).find(
            day, files, rates, currency, SystemClock().now()
        )


def _show(document: dict[str, Any]) -> None:
    periods, out = document["periods"], console()
    key, unit = (
        ("czk_mwh", "Kč/MWh") if any(p["czk_mwh"] is not None for p in periods) else ("eur_mwh", "EUR/MWh")
    )
    rate = (
        f", at {document['czk_per_eur']} Kč/EUR of {document['rate_date']}" if document["czk_per_eur"] else ""
    )
    out.print(f"Spot prices for {document['date']} in {unit}: {document['status']}{rate}\n", style="bold")

    hours = [periods[first : first + 4] for first in range(0, len(periods), 4)]
    changes_clock = len(hours) != 24
    header = ("Hour", ":00", ":15", ":30", ":45", "Mean EUR/MWh")
    print_table(
        header,
        (
            [
                hour[0]["start"][11:16] + (f" {hour[0]['start'][19:]}" if changes_clock else ""),
                *(period.get("flag") or f"{period[key]:.2f}" for period in hour),
                _mean([period["eur_mwh"] for period in hour]),
            ]
            for hour in hours
        ),
        numbers=header[1:],
    )
    known = [period for period in periods if period[key] is not None]
    if known:
        out.print()
        labels = [period["start"][11:13] if period["start"][14:16] == "00" else "" for period in periods]
        out.print(bar_chart([period[key] for period in periods], labels, out.width))
        low, high = (pick(known, key=lambda period: period[key]) for pick in (min, max))
        out.print(
            f"\nLowest {low[key]:.2f} at {low['start'][11:16]}, "
            f"highest {high[key]:.2f} at {high['start'][11:16]}, "
            f"mean {_mean([period[key] for period in known])} {unit}. Prague time."
        )
    if document["missing_periods"]:
        out.print(f"{document['missing_periods']} quarter-hours have no market price.")


def _mean(values: list[float | None]) -> str | None:
    known = [Decimal(str(value)) for value in values if value is not None]
    return str(round_half_up(sum(known, Decimal(0)) / len(known))) if known else None
