"""`spotpilot backtest`"""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from domain.errors import InputError, located
from service.cli import billing_options as shared
from service.cli.common import AsJson, check_outputs, open_output, open_price_lists, parse_day
from service.cli.site_options import site_from_options
from service.runtime.terminal import console, note, print_json, print_table, progress

if TYPE_CHECKING:
    from service.backtest.costs import Costs
    from service.backtest.record import Record


def _home_option(text: str, metavar: str = "NUMBER") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="The home")


def backtest(
    meter: Annotated[
        list[Path],
        typer.Option(help="From the distributor, Home Assistant, a Shelly or an inverter; may repeat."),
    ],
    prices: Annotated[list[Path], typer.Option(help="A price file. Repeat it for several.")],
    area: Annotated[str, _home_option("cez, egd or pre.", "AREA")],
    rate: Annotated[str, _home_option("Such as D02d.", "RATE")],
    rates: Annotated[
        list[Path] | None, typer.Option(help="ČNB's rates, for prices in EUR; may repeat.")
    ] = None,
    product: Annotated[str, _home_option("The supplier's product.", "NAME")] = "bezdodavatele-spot",
    breaker: Annotated[str, _home_option("The main breaker.", "BREAKER")] = "3x25",
    low_tariff: Annotated[str, _home_option("Such as 00:00-06:00,13:00-15:00.", "WINDOWS")] = "",
    battery_kwh: Annotated[str, _home_option("The battery's capacity.")] = "",
    battery_kw: Annotated[str, _home_option("The battery's power.")] = "",
    battery_wear_czk_kwh: Annotated[str, _home_option("In Kč for each kWh discharged.")] = "0.5",
    pv_kwp: Annotated[str, _home_option("The PV's size. It scales a column that is per kWp.")] = "",
    export_fee_czk_mwh: Annotated[
        str, _home_option("In Kč/MWh under spot. Without it, export earns nothing.")
    ] = "",
    export_limit_kw: Annotated[str, _home_option("The reserved power. Without it, the PV's size.")] = "",
    import_limit_kw: Annotated[str, _home_option("Without it, the breaker is the limit.")] = "",
    read_as: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=WORDS",
            help="What a column or entity is, such as sensor.house=load,W; may repeat. The words: load, pv, "
            "import, export, charge, discharge, ignore; W, kW, Wh, kWh, MWh; counter, per-row; utc.",
        ),
    ] = None,
    load_column: Annotated[str | None, typer.Option(metavar="NAME", help="The column of the load.")] = None,
    pv_column: Annotated[str | None, typer.Option(metavar="NAME", help="The column of the PV.")] = None,
    unit: shared.Unit = None,
    stamps: shared.Stamps = None,
    column: shared.Column = None,
    ean: shared.OfEan = None,
    currency: shared.HourlyCurrency = None,
    any_year: Annotated[bool, typer.Option("--any-year", help="Match the files by month and day.")] = False,
    first_day: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first day.")] = None,
    last_day: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last day.")] = None,
    replan_minutes: Annotated[
        int, typer.Option(min=15, max=720, help="How often to replan. The daemon's own is 15.")
    ] = 240,
    html: Annotated[Path | None, typer.Option(help="Write a report with charts here.")] = None,
    as_json: AsJson = False,
) -> None:
    """Replay a home against past prices, and show what control would have saved."""
    from connectors.files.home.sensor import ReadAs
    from connectors.files.profile import read_profile
    from service.backtest.costs import summarise
    from service.backtest.inputs import load_record
    from service.backtest.report import render_report

    if replan_minutes % 15:
        raise InputError(f"--replan-minutes: {replan_minutes} is not a multiple of 15")
    check_outputs({"--html": html}, [*meter, *(rates or ()), *prices])
    site = site_from_options(
        product=product,
        area=area,
        rate=rate,
        breaker=breaker,
        low_tariff=low_tariff,
        battery_kwh=battery_kwh,
        battery_kw=battery_kw,
        battery_wear_czk_kwh=battery_wear_czk_kwh,
        pv_kwp=pv_kwp,
        export_fee_czk_mwh=export_fee_czk_mwh,
        export_limit_kw=export_limit_kw,
        import_limit_kw=import_limit_kw,
    )
    within = (
        parse_day(first_day, "--from") if first_day else date.min,
        parse_day(last_day, "--to") if last_day else date.max,
    )
    hints = shared.meter_hints(unit, stamps, column)
    with located("--read-as"):
        told = [ReadAs.parse(text) for text in read_as or ()]
    profile = read_profile(meter, load_column, pv_column, site.pv_kwp, hints, shared.optional_ean(ean), told)
    record, notes = load_record(
        site,
        profile,
        prices,
        rates or [],
        open_price_lists(),
        within,
        any_year,
        currency.value if currency else None,
    )
    notes = profile.notes + notes
    for text in notes:
        note(text)
    costs = _replay(record, replan_minutes // 15)
    summary = summarise(costs, 0)
    if as_json:
        print_json(summary | {"notes": notes})
    else:
        _show(summary)
    if html:
        with open_output(html) as out:
            title = meter[0].name + f" and {len(meter) - 1} more" * (len(meter) > 1)
            out.write(render_report(title, record.sites[0], costs, summary, notes))


def _replay(record: "Record", replan_quarters: int) -> "Costs":
    from service.backtest.costs import work_out_costs

    with progress("Replaying", 2 * len(record.quarters)) as advance:
        return work_out_costs(record, replan_quarters, advance)


def _show(summary: dict[str, Any]) -> None:
    from service.backtest.costs import STRATEGY_NAMES

    total = summary["total"]
    header = ("Kč", *STRATEGY_NAMES.values(), "Saving")
    rows = (
        [part.get("month", "Total"), *(f"{part[key]:z,.0f}" for key in (*STRATEGY_NAMES, "saving_czk"))]
        for part in (*summary["months"], total)
    )
    print_table(header, rows, numbers=header[1:])
    console().print("\nThe saving is against self-consumption. Fixed charges are left out.")
    for key, whole in (("saving_pct", "its cost"), ("share_of_perfect_pct", "what perfect foresight saves")):
        if total[key] is not None:
            console().print(f"It is {total[key]:g} % of {whole}.")
    if summary["refused_plans"]:
        note(f"{summary['refused_plans']} plans failed the checker, and gave way to self-consumption")
