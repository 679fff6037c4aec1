"""`spotpilot db`, and `spotpilot sites export` and `erase`"""

from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from domain.errors import InputError
from service.cli.common import AsJson, Ean, find_site, open_store, print_json

app = typer.Typer(help="Back up, restore and move the database.", no_args_is_help=True)


@app.command()
def backup(file: Annotated[Path, typer.Argument(help="A new file.")], as_json: AsJson = False) -> None:
    """Copy one moment of the database into a SQLite file. The daemon may go on running."""
    from connectors.database.copying import copy_database
    from connectors.database.engine import Database

    if file.exists() or not file.parent.is_dir():
        raise InputError(f"{file}: exists already, or its folder does not")
    with open_store() as context, ExitStack() as stack:
        try:
            draft = Path(stack.enter_context(TemporaryDirectory(dir=file.parent))) / "backup.db"
        except OSError as error:
            raise InputError(f"{file}: cannot be written: {error.strerror}") from None
        with closing(Database(draft)) as target:
            copied = copy_database(context.database, target)
        draft.chmod(0o600)
        draft.replace(file)
    _tell(copied, str(file), as_json)


@app.command()
def restore(file: Annotated[Path, typer.Argument(help="A backup.")], as_json: AsJson = False) -> None:
    """Fill an empty database, of either kind, from a backup."""
    _fill_from(file, as_json)


@app.command()
def move(
    source: Annotated[
        Path | None, typer.Option("--from", help="Else the SQLite file in the data folder.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Copy the SQLite database into the empty PostgreSQL of SPOTPILOT_DATABASE_URL. Stop the daemon first."""
    from config.settings import load_settings
    from connectors.database.engine import database_place
    from connectors.database.seats import only_process

    settings = load_settings()
    if isinstance(database_place(settings), Path):
        raise InputError("set SPOTPILOT_DATABASE_URL to the PostgreSQL database to move to")
    if not (source := source or settings.sqlite_file).is_file():
        raise InputError(f"{source}: there is no such file")
    with only_process(source):
        _fill_from(source, as_json)


def export(ean: Ean) -> None:
    """Print all that is stored about a site, as JSON."""
    from service.site_export import export_site

    with open_store() as context, context.database.read() as db:
        print_json(export_site(db, find_site(db, ean).ean))


def erase(ean: Ean, yes: Annotated[bool, typer.Option("--yes", help="It cannot be undone.")] = False) -> None:
    """Delete all that is stored about a removed site, what its statements rest on included."""
    from connectors.database import site_data, turns

    with open_store() as context, context.database.write() as db:
        site = find_site(db, ean)
        if not site.is_removed:
            raise InputError(f"{site.ean} is still served; `spotpilot sites remove` comes first")
        if turns.calls_of(db, [site.ean]):
            raise InputError(
                f"the broker still retains topics of {site.ean}; a running daemon clears them in seconds"
            )
        if not yes:
            raise InputError(
                "no statement can be made for the site afterwards, and this cannot be undone; --yes does it"
            )
        rows = site_data.erase(db, site.ean)
    typer.echo(f"{site.ean} is erased: {rows} rows. Backups still hold it.")


def _fill_from(file: Path, as_json: bool) -> None:
    from connectors.database.copying import copy_database, open_backup

    with open_backup(file) as source, open_store() as context:
        _tell(copy_database(source, context.database), context.database.name, as_json)


def _tell(copied: dict[str, int], place: str, as_json: bool) -> None:
    if as_json:
        print_json(copied)
    else:
        typer.echo(f"{sum(copied.values())} rows are in {place}.")
