"""The `spotpilot` command.

Commands import the daemon and the database only when they run, so that the light ones start quickly.
"""

import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from domain.errors import InputError
from service.cli import (
    access,
    asyncapi,
    backtest,
    bill,
    bill_gas,
    bridge,
    broker_check,
    check_controller,
    compare,
    data,
    dead_letters,
    demo,
    desk,
    enrolment,
    fees,
    meter,
    plan,
    prices,
    profiles,
    run,
    sites,
    statements,
    status,
    tariffs,
)
from service.cli.conventions import RootGroup

app = typer.Typer(
    cls=RootGroup,
    help="Czech spot prices over MQTT, home battery plans, the smart-control trade fee and statements.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo.demo)
app.command()(run.run)
app.command()(status.status)
app.command()(prices.prices)
app.command()(plan.plan)
app.command()(backtest.backtest)
app.command()(bill.bill)
app.command()(bill_gas.bill_gas)
app.command()(compare.compare)
app.command()(dead_letters.dead_letters)
app.command()(access.broker_config)
app.command()(broker_check.broker_check)
app.command()(check_controller.check_controller)
app.command()(asyncapi.asyncapi)
app.command()(desk.position)
app.command()(desk.forecast)
app.command()(desk.forecast_errors)
app.command()(desk.flexibility)
app.command()(desk.cap)

sites_app = typer.Typer(help="Enrol sites, give them access and look at them.", no_args_is_help=True)
sites_app.command("import")(enrolment.import_sites)
sites_app.command()(enrolment.add)
sites_app.command()(enrolment.update)
sites_app.command()(enrolment.remove)
sites_app.command()(access.credentials)
sites_app.command("list")(sites.list_sites)
sites_app.command("show")(sites.show_site)
sites_app.command()(data.export)
sites_app.command()(data.erase)

app.add_typer(sites_app, name="sites")
app.add_typer(profiles.app, name="profiles")
app.add_typer(desk.app, name="dispatch")
app.add_typer(data.app, name="db")
app.add_typer(bridge.app, name="bridge")
app.add_typer(fees.app, name="fees")
app.add_typer(meter.app, name="meter")
app.add_typer(statements.app, name="statements")
app.add_typer(tariffs.app, name="tariffs")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"spotpilot {version('spotpilot')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    try:
        app(arguments, prog_name="spotpilot")
    except InputError as error:
        sys.exit(f"error: {error}")
    except Exception as error:
        from sqlalchemy.exc import OperationalError

        if isinstance(error, OperationalError):
            sys.exit(f"error: the database failed, and nothing was changed: {error.orig}")
        raise
