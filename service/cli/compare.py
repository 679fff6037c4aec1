"""`spotpilot compare`"""

import asyncio
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from domain.errors import InputError, list_faults
from service.cli import billing_options as shared
from service.cli.billing_options import CONTRACT, METER, option
from service.cli.common import STDOUT, AsJson, check_outputs, open_output, open_price_lists
from service.cli.site_options import site_from_options, with_schedule
from service.runtime.terminal import console, note, print_json, print_table

if TYPE_CHECKING:
    from service.billing.compare import Comparison

_COLUMNS = (
    "product",
    "rate",
    "smart",
    "total_incl_vat_czk",
    "above_cheapest_czk",
    "export_credit_czk",
    "status",
    "needs",
    "notices",
)


def compare(
    meter: Annotated[list[Path], option(METER, "A meter file; may repeat.", metavar="FILE")],
    area: shared.Area,
    breaker: shared.MainBreaker,
    rate: Annotated[str, option(CONTRACT, "The present rate, which is always priced.", metavar="NAME")] = "",
    low_tariff: shared.Windows = "",
    low_tariff_file: shared.Schedule = None,
    low_tariff_code: shared.ScheduleCode = "",
    export_fee_czk_mwh: shared.ExportFee = "",
    category: shared.Category = None,
    month: shared.Month = None,
    first_day: shared.FirstDay = None,
    last_day: shared.LastDay = None,
    as_of: shared.AsOf = None,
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
    as_json: AsJson = False,
) -> None:
    """Price a meter file under each product and rate that fits, with and without smart control."""
    from service.billing import compare as offers
    from service.billing.meter_input import in_period

    inputs = [*meter, *(prices or ()), *(rates or ()), *(imbalance or ()), tdd, low_tariff_file]
    check_outputs({"--csv": csv}, inputs)
    if as_json and csv == STDOUT:
        raise InputError("only one output can go to standard output")
    facts = {
        "area": area,
        "breaker": breaker,
        "low_tariff": low_tariff,
        "export_fee_czk_mwh": export_fee_czk_mwh,
    }
    facts |= {"category": category or "", "metering": "C" if tdd else "B"} | ({"rate": rate} if rate else {})
    home = with_schedule(site_from_options(**facts), low_tariff_file, low_tariff_code)
    lists = open_price_lists()
    lists.check_place(home.area, home.rate)
    hints, profile = shared.meter_hints(unit, stamps, column), shared.tdd_file(tdd, tdd_class, any_year)
    _, days, span = shared.meter_input(meter, hints, ean, profile).read(home.rate, note)
    usage = in_period(days, span, shared.parse_period(month, first_day, last_day))
    source = shared.market_source(prices, rates, imbalance, currency, emergency_price)
    needs_imbalance = lists.needs_imbalance(offers.products_for(home, lists))
    market = asyncio.run(source.market([one.day for one in usage], needs_imbalance))
    _report(offers.compare(home, usage, lists, market, shared.optional_day(as_of, "--as-of")), csv, as_json)


def _report(comparison: "Comparison", csv: Path | None, as_json: bool) -> None:
    from connectors.files.table import write_table
    from service.billing import wording
    from service.billing.documents import plain, statement_document
    from service.cli.statement_outputs import note_advice

    left_out = [f"{cause}: {', '.join(names)}" for cause, names in comparison.left_out.items()]
    if not (offers := comparison.offers):
        raise InputError(f"nothing can be priced\n  {list_faults(left_out)}")
    cheapest = offers[0].statement
    rows = [
        (
            offer.site.product,
            offer.site.rate,
            offer.is_smart,
            offer.statement.incl_vat_czk(),
            offer.statement.incl_vat_czk() - cheapest.incl_vat_czk(),
            offer.statement.extras["export_credit_czk"],
            offer.statement.status,
            offer.needs,
            " ".join(notice.text for notice in offer.statement.notices),
        )
        for offer in offers
    ]
    if csv:
        with open_output(csv) as out:
            write_table(out, _COLUMNS, ([*row[:2], str(row[2]).lower(), *row[3:]] for row in rows))
    if as_json:
        documents = [
            plain(dict(zip(_COLUMNS, row, strict=True)))
            | {"statement": statement_document(offer.statement, with_days=False)}
            for row, offer in zip(rows, offers, strict=True)
        ]
        print_json(
            {
                "offers": documents,
                "left_out": [
                    {"cause": cause, "offers": names} for cause, names in comparison.left_out.items()
                ],
            }
        )
    elif csv != STDOUT:
        period = f"{cheapest.parts[0].first} to {cheapest.parts[-1].last}"
        console().print(f"{wording.figure(cheapest.energy_kwh, 3)} kWh from {period}\n", style="bold")
        header = (
            "Product",
            "Rate",
            "Smart control",
            "Kč with VAT",
            "More by",
            "The rate needs",
            "Open points",
        )
        print_table(
            header,
            (
                (
                    offer.name,
                    row[1],
                    "yes" if row[2] else "no",
                    wording.figure(row[3]),
                    wording.figure(row[4]),
                    offer.needs,
                    ", ".join(notice.code for notice in offer.statement.notices if notice.is_open),
                )
                for row, offer in zip(rows, offers, strict=True)
            ),
            numbers=header[3:5],
        )
        console().print(
            "\nSmart control here is the lower fee alone. "
            "`spotpilot backtest` shows what moving energy saves."
        )
    for text in dict.fromkeys(notice.text for offer in offers for notice in offer.statement.notices):
        note(text)
    note_advice(notice for offer in offers for notice in offer.statement.notices)
    for text in left_out:
        note(f"left out, {text}")
