"""Open SQLite or PostgreSQL, bring it up to date, and hand out transactions."""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from weakref import WeakSet

from sqlalchemy import URL, Connection, Engine, create_engine, event, func, inspect, make_url, select, text
from sqlalchemy.exc import ArgumentError, DBAPIError

from config.settings import Settings
from connectors.private_files import create_private_file, protect_sqlite_file
from domain.errors import InputError

MIGRATIONS_DIR = Path(__file__).parent / "migrations"
NEWEST_REVISION = max(path.name[1:5] for path in (MIGRATIONS_DIR / "versions").glob("r*.py"))
BUSY_TIMEOUT_S = 20
# The first key of each of our advisory locks.
LOCK_SPACE = 0x53504F54
_WRITE_LOCK = -1
_FROZEN_WRITE_S, _FROZEN_HOLD_S = 15, 120
# Both ends notice a dead machine in about 15 s, which frees its locks.
_KEEPALIVES = {"keepalives_idle": 5, "keepalives_interval": 3, "keepalives_count": 3}
_POSTGRES_OPTIONS = {
    "connect_timeout": 5,
    "tcp_user_timeout": 15_000,
    **_KEEPALIVES,
    "options": " ".join(
        [
            *(f"-c tcp_{name}={value}" for name, value in _KEEPALIVES.items()),
            f"-c tcp_user_timeout=15000 -c lock_timeout={BUSY_TIMEOUT_S}s -c jit=off",
        ]
    ),
}


def database_place(settings: Settings) -> Path | URL:
    if settings.database_url is None:
        return settings.sqlite_file
    try:
        url = make_url(settings.database_url.get_secret_value())
    except (ArgumentError, ValueError):
        url = URL.create("unknown")
    # With an @ in it, the host may be the rest of a password.
    if url.get_backend_name() in ("postgresql", "postgres") and "@" not in (url.host or ""):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database and url.database != ":memory:":
        return Path(url.database)
    raise InputError(
        "SPOTPILOT_DATABASE_URL: must look like postgresql://user:password@host/name, with the password "
        "percent-encoded, or sqlite:////path/to/file.db"
    )


class NoDatabaseError(InputError):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name}: there is no SpotPilot database here. Check SPOTPILOT_DATA_DIR and "
            "SPOTPILOT_DATABASE_URL; `spotpilot sites import`, `sites add`, `run` or `db restore` makes one"
        )


class Database:
    def __init__(self, place: Path | URL, create: bool = True) -> None:
        self.path = place if isinstance(place, Path) else None
        """None on PostgreSQL."""
        self.name = (
            str(place) if isinstance(place, Path) else f"postgresql://{place.host or ''}/{place.database}"
        )
        self.engine = _open_sqlite(place) if isinstance(place, Path) else _open_postgres(place)
        self.is_for_daemon = False
        """If set, PostgreSQL frees the locks of a frozen process. Commands leave it off, since they may
        pause.
        """
        # SQLite polls for its write lock, so one busy thread could starve another.
        self._write_lock = threading.Lock() if self.path else nullcontext()
        self._postgres_connections: WeakSet[Any] = WeakSet()
        if not self.path:
            event.listen(self.engine, "connect", lambda new, _: self._postgres_connections.add(new))
        try:
            if self.path and create:
                create_private_file(self.path)
            elif self.path and not (self.path.exists() and self.path.stat().st_size):
                raise NoDatabaseError(self.name)
            self._migrate(create)
            if self.path:
                protect_sqlite_file(self.path)
        except OSError as error:
            raise InputError(f"{self.name}: cannot be opened: {error.strerror}") from None
        except DBAPIError as error:
            raise InputError(f"{self.name}: cannot be opened: {cause_of(error)}") from None

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """One snapshot."""
        with self.engine.begin() as db:
            db.exec_driver_sql("BEGIN" if self.path else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield db

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """One at a time, across all processes, so that what it read still holds when it commits."""
        with self.write_sites() as db:
            if not self.path:
                db.execute(select(func.pg_advisory_xact_lock(LOCK_SPACE, _WRITE_LOCK)))
            yield db

    @contextmanager
    def write_sites(self) -> Iterator[Connection]:
        """For the busy paths. On PostgreSQL these run side by side, so each must lock its sites."""
        with self._write_lock, self.engine.begin() as db:
            if self.path:
                db.exec_driver_sql("BEGIN IMMEDIATE")
            self._limit_silence(db, _FROZEN_WRITE_S)
            yield db

    @contextmanager
    def hold(self) -> Iterator[Connection]:
        """Keeps row locks for as long as some work takes. SQLite has one process, and locks nothing."""
        with self.engine.begin() as db:
            self._limit_silence(db, _FROZEN_HOLD_S)
            yield db

    def write_held(self, held: Connection) -> AbstractContextManager[Connection]:
        """To write the rows that `held` has locked."""
        return self.write_sites() if self.path else nullcontext(held)

    def close(self) -> None:
        self.engine.dispose()

    def cut_connections(self) -> None:
        """Every thread that waits for a silent PostgreSQL gets an error. Later work connects anew."""
        for connection in self._postgres_connections.copy():
            cut_connection(connection)

    def _limit_silence(self, db: Connection, seconds: int) -> None:
        if self.is_for_daemon and not self.path:
            db.exec_driver_sql(f"SET LOCAL idle_in_transaction_session_timeout = '{seconds}s'")

    def _migrate(self, create: bool) -> None:
        with self.read() as db:
            revision = revision_of(db)
        if revision == NEWEST_REVISION:
            return
        if not revision and not create:
            self.close()
            raise NoDatabaseError(self.name)
        if revision > NEWEST_REVISION:
            raise InputError(f"{self.name}: was written by a newer SpotPilot (format {revision})")
        # It takes a third of a second to import.
        from alembic import command
        from alembic.config import Config

        config = Config()
        config.set_main_option("script_location", str(MIGRATIONS_DIR).replace("%", "%%"))
        with self.write() as db:
            config.attributes["connection"] = db
            command.upgrade(config, "head")


def open_if_there(settings: Settings) -> Database | None:
    """For a command that can do without a database."""
    try:
        return Database(database_place(settings), create=False)
    except NoDatabaseError:
        return None


def cut_connection(connection: Any) -> None:
    """Break a psycopg connection. Unlike closing, it is safe while another thread waits on it."""
    from psycopg import Error

    with suppress(OSError, Error), socket.socket(fileno=os.dup(connection.fileno())) as duplicate:
        duplicate.shutdown(socket.SHUT_RDWR)


def revision_of(db: Connection) -> str:
    """The database's format, or an empty text if it has none of our tables yet."""
    if not inspect(db).has_table("alembic_version"):
        return ""
    return db.scalar(text("SELECT version_num FROM alembic_version")) or ""


def cause_of(error: DBAPIError) -> str:
    return " ".join(str(error.orig).split())


def from_unix(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def _open_sqlite(path: Path) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(path)),
        # We send BEGIN ourselves: the driver would leave reads and DDL outside the transaction.
        connect_args={"timeout": BUSY_TIMEOUT_S, "isolation_level": None},
        hide_parameters=True,
        max_overflow=-1,
    )
    event.listen(engine, "connect", _configure_sqlite)
    return engine


def _configure_sqlite(connection: Any, _: object) -> None:
    connection.execute("PRAGMA journal_mode=WAL")
    connection.execute("PRAGMA synchronous=FULL")
    # A page that is rewritten many times between checkpoints is copied once.
    connection.execute("PRAGMA wal_autocheckpoint=20000")
    connection.execute(f"PRAGMA journal_size_limit={2**27}")


def _open_postgres(url: URL) -> Engine:
    options = {name: value for name, value in _POSTGRES_OPTIONS.items() if name not in url.query}
    return create_engine(url, connect_args=options, hide_parameters=True, pool_pre_ping=True, max_overflow=-1)
