"""`spotpilot meter`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from domain.errors import InputError
from service.cli import billing_options as shared
from service.cli.common import AsJson, find_site, open_store
from service.runtime.terminal import console, note, print_json, progress

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from domain.billing.usage import DayUsage
    from service.billing.meter_input import MeterInput

app = typer.Typer(
    help="The distributors' meter data, which statements take before telemetry.", no_args_is_help=True
)


@app.command("import")
def import_meter(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Meter files.")],
    ean: Annotated[
        str | None, shared.option(shared.METER, "The site. Else each one that the files name.", metavar="EAN")
    ] = None,
    unit: shared.Unit = None,
    stamps: shared.Stamps = None,
    column: shared.Column = None,
    tdd: shared.TddPath = None,
    tdd_class: shared.TddClass = None,
    any_year: shared.AnyYear = False,
    as_json: AsJson = False,
) -> None:
    """Store meter data for enrolled sites. A later file corrects an earlier one. One fault stores nothing."""
    from connectors.database import meter_days

    hints, profile = shared.meter_hints(unit, stamps, column), shared.tdd_file(tdd, tdd_class, any_year)
    with open_store() as context:
        with progress("Reading the meter files"), context.database.read() as db:
            by_site = _read(db, shared.meter_input(files, hints, ean, profile))
        with progress("Storing", len(by_site)) as advance, context.database.write() as db:
            saved = []
            for site, days in by_site.items():
                saved.append(meter_days.save(db, site, days, context.clock.now()))
                advance(1)
    added, changed, unchanged = map(sum, zip(*saved, strict=True))
    if as_json:
        print_json(
            {"sites": len(saved), "days_added": added, "days_changed": changed, "days_unchanged": unchanged}
        )
    else:
        console().print(
            f"Sites: {len(saved)}. Days: {added} added, {changed} changed, {unchanged} unchanged."
        )


def _read(db: "Connection", given: "MeterInput") -> dict[str, list["DayUsage"]]:
    from connectors.database.sites import load_sites

    if given.ean:
        history = find_site(db, given.ean)
        return {history.ean: given.read_site(history, note, needs_import=False)}
    if given.tdd:
        raise InputError("with --tdd, --ean must name the site")
    return given.read_sites(load_sites(db), note)
