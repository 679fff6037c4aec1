"""`spotpilot backtest`"""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from domain.errors import InputError, located
from service.cli.common import AsJson, console, note, parse_day, print_json, print_table

if TYPE_CHECKING:
    from domain.sites import Site
    from service.backtest.costs import Costs
    from service.backtest.record import Record


def _home_option(text: str, metavar: str = "NUMBER") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="The home")


def backtest(
    meter: Annotated[Path, typer.Option(help="A CSV of start,load_kw,pv_kw or start,import_kwh,export_kwh.")],
    prices: Annotated[list[Path], typer.Option(help="A price file. Repeat it for several.")],
    area: Annotated[str, _home_option("cez, egd or pre.", "AREA")],
    rate: Annotated[str, _home_option("Such as D02d.", "RATE")],
    rates: Annotated[Path | None, typer.Option(help="ČNB's rates, for prices in EUR.")] = None,
    product: Annotated[str, _home_option("The supplier's product.", "NAME")] = "bezdodavatele-spot",
    breaker: Annotated[str, _home_option("The main breaker.", "BREAKER")] = "3x25",
    low_tariff: Annotated[str, _home_option("Such as 00:00-06:00,13:00-15:00.", "WINDOWS")] = "",
    battery_kwh: Annotated[str, _home_option("Its capacity.")] = "",
    battery_kw: Annotated[str, _home_option("Its power.")] = "",
    battery_wear: Annotated[str, _home_option("In Kč for each kWh discharged.")] = "0.5",
    pv_kwp: Annotated[str, _home_option("The PV's size. It scales a column that is per kWp.")] = "",
    export_fee: Annotated[str, _home_option("In Kč/MWh under spot. Without it, export earns nothing.")] = "",
    export_limit_kw: Annotated[str, _home_option("Without it, the breaker is the limit.")] = "",
    load_column: Annotated[str | None, typer.Option(help="Its name ends in _kw or _kwh.")] = None,
    pv_column: Annotated[str | None, typer.Option(help="Its name ends in _kw, _kwh or _kw_per_kwp.")] = None,
    any_year: Annotated[bool, typer.Option("--any-year", help="Match the files by month and day.")] = False,
    first_day: Annotated[str | None, typer.Option("--from", help="The first day.")] = None,
    last_day: Annotated[str | None, typer.Option("--to", help="The last day.")] = None,
    replan_minutes: Annotated[int, typer.Option(min=15, max=720, help="The daemon's own is 15.")] = 240,
    html: Annotated[Path | None, typer.Option(help="Write a report with charts here.")] = None,
    as_json: AsJson = False,
) -> None:
    """Replay a home against past prices, and show what control would have saved."""
    from config.settings import load_settings
    from config.tariffs import load_price_lists
    from connectors.files.profile import read_profile
    from service.backtest.costs import summarise
    from service.backtest.inputs import load_record
    from service.backtest.report import render_report

    if replan_minutes % 15:
        raise InputError(f"--replan-minutes: {replan_minutes} is not a multiple of 15")
    if html and (html.is_dir() or not html.parent.is_dir()):
        raise InputError(f"--html: {html} is a folder, or its folder does not exist")
    if html and html.resolve() in {path.resolve() for path in (meter, rates, *prices) if path}:
        raise InputError(f"--html: {html} is one of the input files")
    site = _site_from_options(
        product=product,
        area=area,
        rate=rate,
        breaker=breaker,
        low_tariff=low_tariff,
        battery_kwh=battery_kwh,
        battery_kw=battery_kw,
        battery_wear_czk_kwh=battery_wear,
        pv_kwp=pv_kwp,
        export_fee_czk_mwh=export_fee,
        export_limit_kw=export_limit_kw,
    )
    within = (
        parse_day(first_day, "--from") if first_day else date.min,
        parse_day(last_day, "--to") if last_day else date.max,
    )
    profile = read_profile(meter, load_column, pv_column, site.pv_kwp)
    price_lists = load_price_lists(load_settings().price_lists_dir)
    record, notes = load_record(site, profile, prices, rates, price_lists, within, any_year)
    notes = [f"{meter.name}: {text}" for text in profile.notes] + notes
    for text in notes:
        note(text)
    costs = _replay(record, replan_minutes // 15)
    summary = summarise(costs, 0)
    if as_json:
        print_json(summary | {"notes": notes})
    else:
        _show(summary)
    if html:
        try:
            html.write_text(render_report(meter.name, record.sites[0], costs, summary, notes), "utf-8")
        except OSError as error:
            raise InputError(f"--html: {html}: {error.strerror}") from None


def _site_from_options(**texts: str) -> "Site":
    from connectors.files.sites import COLUMNS
    from domain.sites import Site

    facts = {}
    for name, text in texts.items():
        with located("--" + name.partition("_czk")[0].replace("_", "-")):
            if text or name in ("product", "area", "rate", "breaker"):
                facts[name] = COLUMNS[name](text)
    site = Site("", "household", "B", "none", **facts)
    if bool(site.battery_kwh) != bool(site.battery_kw):
        raise InputError("a battery needs both --battery-kwh and --battery-kw")
    return site


def _replay(record: "Record", replan_quarters: int) -> "Costs":
    from rich.console import Console
    from rich.progress import Progress

    from service.backtest.costs import work_out_costs

    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as progress:
        task = progress.add_task("Replaying", total=2 * len(record.quarters))
        return work_out_costs(record, replan_quarters, lambda periods: progress.advance(task, periods))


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
