"""`spotpilot fees`"""

from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from domain.days import days_through, delivery_day, rfc3339
from domain.errors import InputError
from service.cli.authors import By, author_of
from service.cli.common import AsJson, Ean, find_site, open_output, open_store, parse_day, parse_month
from service.runtime.terminal import console, note, print_json, print_table

app = typer.Typer(help="The trade fee of each site and day.", no_args_is_help=True)


class FeeChoice(StrEnum):
    SMART = "smart"
    STANDARD = "standard"
    RULE = "rule"


@app.command()
def show(
    ean: Ean,
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="Such as 2026-01. This month if left out.")
    ] = None,
    history: Annotated[
        bool, typer.Option("--history", help="Also the tags that later ones replaced.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show a site's fee day by day, with the reasons and any overrides."""
    from connectors.database import fees
    from connectors.mqtt.documents import fee_document

    with open_store() as context, context.database.read() as db:
        eans = [find_site(db, ean).ean]
        first, last = parse_month(month or f"{delivery_day(context.clock.now()):%Y-%m}")
        tags = (
            fees.tag_history(db, eans, first, last)
            if history
            else fees.current_tags(db, eans, first, last).values()
        )
        overrides = [
            {
                "date": record.day.isoformat(),
                "fee": {True: FeeChoice.SMART, False: FeeChoice.STANDARD, None: FeeChoice.RULE}[
                    record.eligible
                ],
                "by": record.author,
                "made_at": rfc3339(record.made_at),
                "reason": record.reason,
            }
            for _, record in fees.override_history(db, eans, first, last)
        ]
    if as_json:
        print_json({"tags": [fee_document(tag) for tag in tags], "overrides": overrides})
        return
    if not tags:
        console().print(f"No day of {first:%Y-%m} is tagged for this site.")
    else:
        rows = (
            [
                f"{tag.day}{' (provisional)' * tag.provisional}",
                tag.trade_fee_czk_mwh,
                rfc3339(tag.tagged_at)[:16].replace("T", " "),
                " ".join(tag.reasons),
            ]
            for tag in tags
        )
        print_table(("Day", "Kč/MWh", "Tagged", "Reasons"), rows, numbers=("Kč/MWh",))
    if overrides:
        console().print()
        print_table(
            ("Overridden day", "Fee", "By", "Made", "Reason"), (list(row.values()) for row in overrides)
        )


@app.command()
def override(
    ean: Ean,
    first_day: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day.")],
    fee: Annotated[FeeChoice, typer.Option(help="The lower fee, the usual one, or back to the rule.")],
    reason: Annotated[str, typer.Option(help="Why. The customer's controller is sent this text.")],
    last_day: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day, if there are several.")
    ] = None,
    by: By = None,
) -> None:
    """Set a site's fee by hand for some days, past or future."""
    from service.fees.admin import override_days

    first = parse_day(first_day, "--from")
    last = parse_day(last_day, "--to") if last_day else first
    if (author := author_of(by)) is None:
        raise InputError("--by is needed, since this account has no login name")
    eligible = None if fee is FeeChoice.RULE else fee is FeeChoice.SMART
    with open_store() as context, context.database.write() as db:
        days = list(days_through(first, last))
        override_days(db, context, find_site(db, ean), days, eligible, reason, author)
    console().print(f"Recorded: {fee} from {first} through {last}.")


@app.command()
def export(
    month: Annotated[str, typer.Option(metavar="YYYY-MM", help="Such as 2026-01.")],
    csv: Annotated[Path | None, typer.Option(help="Write it here, not to standard output.")] = None,
) -> None:
    """Write a month's fees as CSV for billing: a row for each site and day up to today."""
    from connectors.files.table import write_table
    from service.fees.admin import EXPORT_COLUMNS, export_rows

    first, last = parse_month(month)
    statuses: Counter[str] = Counter()
    with open_store() as context, context.database.read() as db, open_output(csv) as out:
        last = min(last, delivery_day(context.clock.now()))
        write_table(out, EXPORT_COLUMNS, export_rows(db, first, last, statuses))
    if not statuses:
        note(f"no site has a day in {month}")
    if statuses["provisional"]:
        note(f"provisional rows, whose day the daemon has not closed yet: {statuses['provisional']}")
    if statuses["untagged"]:
        note(f"rows with no fee, which the daemon tags once it runs: {statuses['untagged']}")
