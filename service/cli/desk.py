"""`spotpilot position`, `forecast`, `flexibility`, `dispatch` and `cap`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from domain.days import delivery_day
from domain.errors import InputError, list_faults
from service.cli.common import AsJson, check_outputs, open_output, open_store, parse_day
from service.runtime.terminal import note, print_json, print_table, print_text, progress

if TYPE_CHECKING:
    from service.runtime.context import Context

app = typer.Typer(
    help="Move the fleet's power in a window: preview, then commit or cancel.", no_args_is_help=True
)

Start = Annotated[
    str, typer.Option("--from", metavar="TIME", help="Such as 18:00, the next one in Prague; or with a date.")
]
End = Annotated[str, typer.Option("--to", metavar="TIME", help="The window's end.")]
Day = Annotated[str, typer.Option(metavar="DATE", help="A date, yesterday, today or tomorrow.")]
Number = Annotated[int, typer.Argument(metavar="NUMBER", help="The dispatch's number.")]


def position(day: Day = "today", as_json: AsJson = False) -> None:
    """Show the fleet's forecast, planned and measured net energy."""
    from service.desk.position import position_document

    with open_store() as context, context.database.read() as db:
        document = position_document(db, [parse_day(day, "--day")])
    if as_json:
        print_json(document)
    elif not document["days"][0]["sites"]:
        print_text("The daemon has summed no site for that day.")
    else:
        header = ("Start", "Forecast kWh", "Planned kWh", "Measured kWh", "Deviation kWh", "Reporting %")
        rows = ([one["start"][11:16], *map(_figure, list(one.values())[1:6])] for one in document["periods"])
        print_table(header, rows, numbers=header[1:])


def forecast(
    day: Day = "tomorrow",
    csv: Annotated[Path | None, typer.Option(help="Write it here, not to standard output.")] = None,
) -> None:
    """Write a day's frozen forecast as CSV, for the day-ahead auction."""
    from connectors.files.table import write_table
    from service.desk.position import forecast_table

    check_outputs({"--csv": csv}, [])
    with open_store() as context, context.database.read() as db:
        table = forecast_table(db, parse_day(day, "--day"))
    with open_output(csv) as out:
        write_table(out, *table)


def forecast_errors(
    days: Annotated[int, typer.Option(min=1, max=366, help="How many days to look back.")] = 30,
    as_json: AsJson = False,
) -> None:
    """Show how far the fleet was from its frozen forecast, day by day."""
    from service.desk import position

    with open_store() as context, context.database.read() as db:
        errors = list(position.forecast_errors(db, delivery_day(context.clock.now()), days))
    if as_json:
        print_json(errors)
    elif errors:
        header = ("Day", "Periods", "Bias kWh", "Error kWh", "Error %", "Reporting %")
        print_table(header, (list(one.values()) for one in errors), numbers=header[1:])
    else:
        print_text("No day has both a frozen forecast and measurements yet.")


def flexibility(start: Start, end: End, as_json: AsJson = False) -> None:
    """Show how far the fleet can move in a window, and what that costs customers."""
    from service.desk.reports import flexibility_of

    with open_store() as context, progress("Trying signals"):
        curve = flexibility_of(context, start, end)
    if as_json:
        print_json(curve.model_dump())
        return
    print_text(
        f"{curve.start} to {curve.end}. Sites that can be steered: {curve.sites}, "
        f"of which {curve.sampled_sites} were tried."
    )
    if curve.sites:
        header = ("Signal Kč/kWh", "Change kW", "Cost Kč")
        steps = [*reversed(curve.less), *curve.more]
        print_table(
            header,
            ([f"{one.signal_czk_kwh:+.2f}", _figure(one.change_kw), f"{one.cost_czk:.2f}"] for one in steps),
            header,
        )


def cap(
    import_kw: Annotated[
        float | None, typer.Argument(metavar="[KW]", help="Without it, show the cap.")
    ] = None,
    lift: Annotated[bool, typer.Option("--lift", help="Take the cap away.")] = False,
    as_json: AsJson = False,
) -> None:
    """Set a standing cap on the fleet's net import."""
    from connectors.database import checkpoints
    from service.desk.cap import check_cap, set_cap
    from service.desk.dispatch import CAP_KW

    if lift and import_kw is not None:
        raise InputError("give a cap or --lift, but not both")
    check_cap(import_kw)
    with open_store(create=import_kw is not None) as context:
        if lift or import_kw is not None:
            set_cap(context, import_kw)
        with context.database.read() as db:
            cap_kw = checkpoints.load(db, CAP_KW)
    if as_json:
        print_json({"import_kw": cap_kw})
    else:
        print_text(
            "There is no cap." if cap_kw is None else f"The daemon steers the plans under {cap_kw:g} kW."
        )


@app.command()
def preview(
    start: Start,
    end: End,
    less: Annotated[
        float | None, typer.Option(min=0, metavar="KW", help="So much less from the grid.")
    ] = None,
    more: Annotated[float | None, typer.Option(min=0, metavar="KW", help="So much more.")] = None,
    rebound_pct: Annotated[float, typer.Option(help="How far other periods may move the other way.")] = 50,
    max_czk_kwh: Annotated[float, typer.Option(help="The dearest signal.")] = 20,
    as_json: AsJson = False,
) -> None:
    """Find the cheapest way. Nothing changes for any home until it is committed."""
    from pydantic import ValidationError

    from config.validation import describe
    from service.desk import dispatch

    if (less is None) == (more is None):
        raise InputError("give either --less or --more")
    given = {"change_kw": more or -(less or 0), "rebound_pct": rebound_pct, "max_czk_kwh": max_czk_kwh}
    try:
        request = dispatch.Request.model_validate({"from": start, "to": end, **given})
    except ValidationError as error:
        raise InputError(list_faults(describe(error))) from None
    with open_store() as context:
        with progress("Finding the cheapest way"):
            number = dispatch.preview(context, request)
        _show(context, number, as_json)
    note(f"`spotpilot dispatch commit {number}` starts it, within 15 minutes")


@app.command()
def commit(number: Number, as_json: AsJson = False) -> None:
    """Have the homes replanned with a preview's signals."""
    from service.desk import dispatch

    with open_store() as context:
        dispatch.commit(context, number)
        _show(context, number, as_json)


@app.command()
def cancel(number: Number, as_json: AsJson = False) -> None:
    """Free the homes. They keep the credit for what they have done already."""
    from service.desk import dispatch

    with open_store() as context:
        dispatch.cancel(context, number)
        _show(context, number, as_json)


@app.command()
def show(number: Number, as_json: AsJson = False) -> None:
    """Show what a dispatch should deliver, and what it has."""
    with open_store() as context:
        _show(context, number, as_json)


@app.command("list")
def list_dispatches(
    limit: Annotated[int, typer.Option(min=1, max=10_000, help="How many of the newest.")] = 20,
    as_json: AsJson = False,
) -> None:
    """List the latest dispatches."""
    from connectors.database import dispatches
    from service.desk.reports import summarise

    with open_store() as context, context.database.read() as db:
        found = [summarise(one, context.clock.now()) for one in dispatches.latest(db, limit)]
    if as_json:
        print_json([one.model_dump() for one in found])
        return
    header = ("No.", "Kind", "State", "From", "To", "Asked kW", "Expected kW", "Credits Kč")
    rows = (
        [
            one.id,
            one.kind,
            one.state,
            one.start[:16],
            one.end[11:16],
            _figure(one.requested_kw),
            _figure(one.expected_kw),
            f"{one.cost_czk:.2f}",
        ]
        for one in found
    )
    print_table(header, rows, numbers=header[5:])


def _show(context: "Context", number: int, as_json: bool) -> None:
    from service.desk.reports import report_of

    one = report_of(context, number)
    if as_json:
        print_json(one.model_dump())
        return
    print_text(
        f"Dispatch {one.id}, {one.state}: {one.requested_kw:+.1f} kW from {one.start} to {one.end}", "bold"
    )
    print_text(
        f"{one.sites_moved} of {one.sites_asked} sites move by {one.expected_kw:+.1f} kW, "
        f"for {one.cost_czk:.2f} Kč of credits. "
        f"The largest rebound is {one.rebound_kw:.1f} kW."
    )
    if not one.is_feasible:
        print_text("The fleet cannot do all of it. This is the most that it can.", "yellow")
    header = ("Start", "Asked kW", "Expected kW", "Delivered kW", "Reporting %", "Signal Kč/kWh")
    rows = (
        [
            at.start[5:16].replace("T", " "),
            *map(_figure, (at.requested_kw, at.expected_kw, at.delivered_kw, at.reporting_pct)),
            f"{at.signal_czk_kwh:z.2f}",
        ]
        for at in one.periods or ()
    )
    print_table(header, rows, numbers=header[1:])


def _figure(value: float | None) -> str | None:
    return None if value is None else f"{value:z.1f}"
