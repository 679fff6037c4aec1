"""`spotpilot db`, and `spotpilot sites export` and `erase`"""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from domain.days import delivery_day
from domain.errors import InputError
from service.cli.common import AsJson, Ean, find_site, open_store, parse_day
from service.runtime.terminal import note, print_json, progress

if TYPE_CHECKING:
    from connectors.database.logins import Login
    from domain.sites import SiteHistory, Supply

app = typer.Typer(help="Back up, restore and move the database.", no_args_is_help=True)
Customer = Annotated[str | None, typer.Option(metavar="ID", help="Only the days of this customer.")]
SupplyDay = Annotated[
    str | None, typer.Option(metavar="DATE", help="Only the customer who was supplied on this day.")
]


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file.")], as_json: AsJson = False
) -> None:
    """Copy one moment of the database into a SQLite file. The daemon may go on running."""
    from connectors.database.copying import copy_database, count_rows
    from connectors.database.engine import Database

    if file.exists() or not file.parent.is_dir():
        raise InputError(f"{file}: exists already, or its folder does not")
    with open_store() as context, ExitStack() as stack:
        try:
            draft = Path(stack.enter_context(TemporaryDirectory(dir=file.parent))) / "backup.db"
        except OSError as error:
            raise InputError(f"{file}: cannot be written: {error.strerror}") from None
        with closing(Database(draft)) as target, progress("Copying", count_rows(context.database)) as advance:
            copied = copy_database(context.database, target, advance)
        draft.replace(file)
    _tell(copied, str(file), as_json)


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup.")], as_json: AsJson = False
) -> None:
    """Fill an empty database, of either kind, from a backup."""
    _fill_from(file, as_json, is_backup=True)


@app.command()
def move(
    source: Annotated[
        Path | None, typer.Option("--from", help="The SQLite file. Else the one in the data folder.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Copy the SQLite database into the empty PostgreSQL of SPOTPILOT_DATABASE_URL. Stop the daemon first."""
    from config.settings import load_settings
    from connectors.database.engine import database_place
    from connectors.database.node_locks import only_process

    settings = load_settings()
    if isinstance(database_place(settings), Path):
        raise InputError("set SPOTPILOT_DATABASE_URL to the PostgreSQL database to move to")
    if not (source := source or settings.sqlite_file).is_file():
        raise InputError(f"{source}: there is no such file")
    with only_process(source):
        _fill_from(source, as_json, is_backup=False)


def export(ean: Ean, customer: Customer = None, day: SupplyDay = None) -> None:
    """Print all that is stored about a site, or about one of its customers, as JSON."""
    from service.sites.site_export import export_site

    with open_store() as context, context.database.read() as db:
        site = find_site(db, ean)
        supplies = _chosen(site, customer, day)
        if supplies is None and len(site.supplies) > 1:
            note("this holds the data of several customers; --customer or --day picks one")
        print_json(export_site(db, site, supplies, delivery_day(context.clock.now())))


def erase(
    ean: Ean,
    customer: Customer = None,
    day: SupplyDay = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do it. It cannot be undone.")] = False,
) -> None:
    """Delete all that is stored about a removed site or a former customer, and what statements rest on."""
    from service.sites import customers

    with open_store() as context, context.database.write() as db:
        site = find_site(db, ean)
        supplies = _chosen(site, customer, day) or site.supplies
        customers.check_erasable(db, site, supplies, delivery_day(context.clock.now()))
        who = " and ".join(map(str, supplies)) or "the site"
        if not yes:
            raise InputError(
                f"no statement can be made afterwards for {who}, and this cannot be undone; --yes does it"
            )
        rows = customers.erase(db, site, supplies)
    erased = site.ean if len(supplies) == len(site.supplies) else f"At {site.ean}, {who}"
    typer.echo(f"{erased} is erased: {rows} rows. Backups still hold it.")


def _chosen(site: "SiteHistory", customer: str | None, day: str | None) -> list["Supply"] | None:
    from service.sites.customers import find_supplies

    if customer is None and day is None:
        return None
    return find_supplies(site, customer, None if day is None else parse_day(day, "--day"))


def _fill_from(file: Path, as_json: bool, is_backup: bool) -> None:
    from connectors.database import logins
    from connectors.database.copying import copying_database, count_rows, open_backup
    from service.sites.access import FEED, broker_folder
    from service.sites.revocations import revoke_again

    with open_backup(file) as source, open_store(create=True) as context:
        with (
            progress("Copying", count_rows(source)) as advance,
            copying_database(source, context.database, advance) as (db, copied),
        ):
            revoked, restored = revoke_again(db, context), logins.load(db)
        _tell(copied | {"logins": len(restored)}, context.database.name, as_json)
        at_broker = broker_folder(context).password_hashes()
    if revoked:
        note(
            f"passwords left out, as they were revoked or renewed after the backup: {_names(revoked)}. "
            "`spotpilot sites credentials` and `broker-config` issue new ones"
        )
    if not is_backup or not restored:
        return
    if at_broker is not None and (
        doubtful := [one for one in restored if one.purpose != FEED and one.secret_hash not in at_broker]
    ):
        note(
            "these passwords are in the backup but not in the broker's files, so they may have been revoked: "
            f"{_names(doubtful)}. Renew or revoke them now, since any change of a password reloads the broker"
        )
    note(
        f"passwords restored: {len(restored)}. One that was revoked or renewed after the backup works again, "
        "unless revoked-passwords in the data folder lists it; `spotpilot sites credentials EAN --revoke` "
        "takes it away"
    )


def _names(logins: Sequence["Login"]) -> str:
    return ", ".join(login.name for login in logins)


def _tell(copied: dict[str, int], place: str, as_json: bool) -> None:
    if as_json:
        print_json(copied)
    else:
        typer.echo(f"{sum(copied.values())} rows are in {place}.")
