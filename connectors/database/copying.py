"""Copy a whole database into an empty one, of either kind."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Connection, Table, delete, func, insert, select

from connectors.database.engine import NEWEST_REVISION, Database
from connectors.database.schema import metadata
from domain.errors import InputError

_CHUNK_ROWS = 2000
# Any use of a database leaves rows in one of these.
_HOLD_USERS_DATA = ("site_versions", "logins", "market_days", "dispatches", "statement_numbers")


def count_rows(database: Database) -> int:
    with database.read() as db:
        return sum(_count(db, table) for table in metadata.sorted_tables)


def copy_database(
    source: Database, target: Database, on_copied: Callable[[int], None] = lambda rows: None
) -> dict[str, int]:
    """One snapshot, in one transaction. Returns the rows of each table."""
    with copying_database(source, target, on_copied) as (_, copied):
        return copied


@contextmanager
def copying_database(
    source: Database, target: Database, on_copied: Callable[[int], None]
) -> Iterator[tuple[Connection, dict[str, int]]]:
    """Yields the copy before its commit, and the rows of each table."""
    copied = {}
    with source.read() as old, target.write() as new:
        if any(_count(new, metadata.tables[name]) for name in _HOLD_USERS_DATA):
            raise InputError(f"{target.name} is not empty, so nothing was copied into it")
        for table in metadata.sorted_tables:
            new.execute(delete(table))
            for rows in (
                old.execute(select(table), execution_options={"yield_per": _CHUNK_ROWS})
                .mappings()
                .partitions()
            ):
                new.execute(insert(table), [dict(row) for row in rows])
                on_copied(len(rows))
            copied[table.name] = _count(old, table)
            if _count(new, table) != copied[table.name]:
                raise InputError(f"{table.name}: the copy has another number of rows, and was given up")
            _continue_numbering(new, table)
        yield new, copied


@contextmanager
def open_backup(file: Path) -> Iterator[Database]:
    """One of an older format is migrated in a copy, and stays as it is."""
    with ExitStack() as stack:
        try:
            raw = stack.enter_context(
                closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True))
            )
            (revision,) = raw.execute("SELECT max(version_num) FROM alembic_version").fetchone()
            if revision < NEWEST_REVISION:
                file = Path(stack.enter_context(TemporaryDirectory())) / "older.db"
                with closing(sqlite3.connect(file)) as copy:
                    raw.backup(copy)
        except (sqlite3.Error, TypeError) as error:
            raise InputError(f"{file}: is not a SpotPilot database: {error}") from None
        yield stack.enter_context(closing(Database(file)))


def _count(db: Connection, table: Table) -> int:
    return db.scalar(select(func.count()).select_from(table)) or 0


def _continue_numbering(db: Connection, table: Table) -> None:
    if db.dialect.name == "postgresql" and "id" in table.c:
        sequence = func.pg_get_serial_sequence(table.name, "id")
        db.execute(select(func.setval(sequence, func.coalesce(func.max(table.c.id), 0) + 1, False)))
