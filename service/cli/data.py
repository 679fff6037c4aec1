"""`spotpilot db`, and `spotpilot sites export` and `erase`"""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from domain.errors import InputError
from service.cli.common import AsJson, Ean, find_site, open_store
from service.runtime.terminal import note, print_json, progress

if TYPE_CHECKING:
    from connectors.database.logins import Login

app = typer.Typer(help="Back up, restore and move the database.", no_args_is_help=True)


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


def export(ean: Ean) -> None:
    """Print all that is stored about a site, as JSON."""
    from service.sites.site_export import export_site

    with open_store() as context, context.database.read() as db:
        print_json(export_site(db, find_site(db, ean).ean))


def erase(
    ean: Ean, yes: Annotated[bool, typer.Option("--yes", help="Do it. It cannot be undone.")] = False
) -> None:
    """Delete all that is stored about a removed site, what its statements rest on included."""
    from connectors.database import planning_queue, site_data

    with open_store() as context, context.database.write() as db:
        site = find_site(db, ean)
        if not site.is_removed:
            raise InputError(f"{site.ean} is still served; `spotpilot sites remove` comes first")
        if planning_queue.replan_requests_of(db, [site.ean]):
            raise InputError(
                f"the broker still retains topics of {site.ean}; a running daemon clears them in seconds"
            )
        if not yes:
            raise InputError(
                "no statement can be made for the site afterwards, and this cannot be undone; --yes does it"
            )
        rows = site_data.erase(db, site.ean)
    typer.echo(f"{site.ean} is erased: {rows} rows. Backups still hold it.")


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
