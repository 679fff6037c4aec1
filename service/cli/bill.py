"""`spotpilot bill`"""

import asyncio
import sys
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from domain.errors import InputError
from service.cli import billing_options as shared
from service.cli.billing_options import CONTRACT, OUTPUT, option
from service.cli.common import AsJson, check_outputs, find_site, open_output, open_price_lists, open_store
from service.cli.site_options import site_from_options, with_schedule
from service.runtime.terminal import note, tracked

if TYPE_CHECKING:
    from domain.billing.electricity_days import DaySums
    from domain.billing.statement import Statement
    from domain.sites import Site
    from service.billing.market import MarketSource
    from service.billing.meter_input import MeterInput, Period
    from service.cli.statement_outputs import Outputs

_WHAT = "What to bill"


def bill(
    meter: Annotated[list[Path] | None, option(_WHAT, "A meter file; may repeat.", metavar="FILE")] = None,
    site: Annotated[str | None, option(_WHAT, "An enrolled site.", metavar="EAN")] = None,
    fleet: Annotated[bool, option(_WHAT, "Every enrolled site.", "--fleet")] = False,
    month: shared.Month = None,
    first_day: shared.FirstDay = None,
    last_day: shared.LastDay = None,
    as_of: shared.AsOf = None,
    product: Annotated[str, option(CONTRACT, "Such as bezdodavatele-spot.", metavar="NAME")] = "",
    area: shared.Area = "",
    rate: Annotated[str, option(CONTRACT, "Such as D02d.", metavar="NAME")] = "",
    breaker: shared.MainBreaker = "",
    low_tariff: shared.Windows = "",
    low_tariff_file: shared.Schedule = None,
    low_tariff_code: shared.ScheduleCode = "",
    smart: Annotated[bool, option(CONTRACT, "The smart-control fee on every day.", "--smart")] = False,
    export_fee_czk_mwh: shared.ExportFee = "",
    category: shared.Category = None,
    service_ends_on: Annotated[
        str, option(CONTRACT, "The service contract's last day.", metavar="DATE")
    ] = "",
    customer_name: shared.CustomerName = "",
    customer_id: shared.CustomerId = "",
    prices: shared.Prices = None,
    rates: shared.Rates = None,
    currency: shared.HourlyCurrency = None,
    imbalance: shared.Imbalance = None,
    emergency_price: shared.EmergencyPrice = "",
    unit: shared.Unit = None,
    stamps: shared.Stamps = None,
    column: shared.Column = None,
    ean: shared.OfEan = None,
    tdd: shared.TddPath = None,
    tdd_class: shared.TddClass = None,
    any_year: shared.AnyYear = False,
    csv: shared.CsvPath = None,
    html: Annotated[
        Path | None, option(OUTPUT, "Write a printable page here; with --fleet, a folder.")
    ] = None,
    periods_csv: Annotated[
        Path | None, option(OUTPUT, "Write every quarter-hour and its price here.")
    ] = None,
    lang: shared.Lang = None,
    as_json: AsJson = False,
) -> None:
    """Make an electricity statement for a meter file, an enrolled site or the whole fleet."""
    from connectors.files.table import write_table
    from domain.billing.electricity import LINES
    from service.billing.documents import ELECTRICITY_TAIL, PERIOD_COLUMNS, csv_columns, period_rows
    from service.cli.statement_outputs import plan_outputs

    contract = {
        "product": product,
        "area": area,
        "rate": rate,
        "breaker": breaker,
        "low_tariff": low_tariff,
        "export_fee_czk_mwh": export_fee_czk_mwh,
        "category": category.value if category else "",
        "service_ends_on": service_ends_on,
        "customer_name": customer_name,
        "customer_id": customer_id,
    }
    if not (meter or site or fleet) or (fleet and (meter or site or periods_csv or tdd)):
        raise InputError(
            "give --meter FILE, --site EAN, or --fleet with neither and with no --periods-csv or --tdd"
        )
    if (ean and (site or fleet)) or (not meter and any([unit, stamps, column, tdd])):
        raise InputError("--unit, --stamps, --column and --tdd go with --meter, and --ean with no --site")
    if (site or fleet) and any([*contract.values(), smart, low_tariff_file, low_tariff_code]):
        raise InputError(
            "an enrolled site's own facts and fee tags decide, so leave out the contract's options"
        )
    inputs = [*(meter or ()), *(prices or ()), *(rates or ()), *(imbalance or ()), tdd, low_tariff_file]
    check_outputs({"--csv": csv, "--periods-csv": periods_csv, "--html": None if fleet else html}, inputs)
    columns = [*csv_columns(LINES, ELECTRICITY_TAIL), "customer_id"]
    outputs = plan_outputs(as_json, columns, csv, html, periods_csv, lang=lang)
    period, lists_day = shared.parse_period(month, first_day, last_day), shared.optional_day(as_of, "--as-of")
    source = shared.market_source(prices, rates, imbalance, currency, emergency_price)
    hints, profile = shared.meter_hints(unit, stamps, column), shared.tdd_file(tdd, tdd_class, any_year)
    files = shared.meter_input(meter or [], hints, site or ean, profile)

    if fleet:
        _bill_fleet(period, lists_day, source, outputs)
        return
    if site:
        billed = _bill_site(site, files, period, lists_day, source)
    else:
        home = with_schedule(
            site_from_options(**contract, metering="C" if tdd else "B"), low_tariff_file, low_tariff_code
        )
        billed = [_bill_file(home, smart, files, period, lists_day, source)]
    if periods_csv:
        with open_output(periods_csv) as out:
            write_table(out, PERIOD_COLUMNS, period_rows([day for _, sums in billed for day in sums]))
    outputs.write_site([statement for statement, _ in billed])


def _bill_file(
    site: "Site",
    is_smart: bool,
    files: "MeterInput",
    period: "Period",
    as_of: date | None,
    source: "MarketSource",
) -> tuple["Statement", list["DaySums"]]:
    from dataclasses import replace

    from domain.billing.electricity import electricity_statement, sum_days
    from domain.billing.electricity_days import SiteDay
    from service.billing.compare import has_smart_fee
    from service.billing.meter_input import in_period

    lists = open_price_lists()
    lists.nearest_tariff(site, as_of or date.min)
    ean, days, span = files.read(site.rate, note)
    site, usage = replace(site, ean=ean or ""), in_period(days, span, period)
    tariffs = [lists.nearest_tariff(site, as_of or one.day) for one in usage]
    if lack := next((tariff.lack for tariff in tariffs if tariff.lack), None):
        hint = "; add it as `spotpilot tariffs --help` says, or take another day's lists with --as-of"
        raise InputError(lack + hint * ("no price list" in lack))
    smart = [is_smart and has_smart_fee(site, tariff.product) for tariff in tariffs]
    if is_smart and not any(smart):
        note(
            f"--smart changes nothing, since {tariffs[0].product.name} has no lower fee "
            f"for a {site.category} with a meter of type {site.metering}"
        )
    market = asyncio.run(source.market([one.day for one in usage], lists.needs_imbalance([site.product])))
    sums = sum_days([SiteDay(site, *one) for one in zip(usage, smart, strict=True)], lists, market, as_of)
    return electricity_statement(sums), sums


def _bill_site(
    ean: str, files: "MeterInput", period: "Period", as_of: date | None, source: "MarketSource"
) -> list[tuple["Statement", list["DaySums"]]]:
    """One for each period of supply."""
    with open_store() as context, context.database.read() as db:
        history = find_site(db, ean)
        given = files.read_site(history, note) if files.paths else []
        if given:
            period = period[0] or given[0].day, period[1] or given[-1].day
        run = shared.billing_run(context, period, as_of)
        run.check_supplied(history)
        market = asyncio.run(source.market(run.days, run.needs_imbalance([history])))
        all_sums = [run.sums(db, history, span, market, given) for span in run.spans(history)]
        return [(run.statement(db, history, sums), sums) for sums in all_sums]


def _bill_fleet(period: "Period", as_of: date | None, source: "MarketSource", outputs: "Outputs") -> None:
    from connectors.database.sites import load_sites
    from service.billing.fleet import bill_fleet, sites_to_bill

    with open_store() as context:
        with context.database.read() as db:
            sites, run = load_sites(db), shared.billing_run(context, period, as_of)
        market = asyncio.run(source.market(run.days if sites else [], run.needs_imbalance(sites.values())))
        if outputs.html:
            try:
                outputs.html.mkdir(exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"--html: {outputs.html} cannot be made a folder: {error.strerror}"
                ) from None
        due = sites_to_bill(run, sites)
        entries = bill_fleet(context, run, due, market, outputs.entries_of)
        if outputs.as_json and sys.stdout.isatty():
            # The JSON is printed as it comes, and a bar would overwrite it.
            outputs.write_fleet(entries)
            return
        with closing(tracked(entries, "Billing", len(due))) as counted:
            outputs.write_fleet(counted)
