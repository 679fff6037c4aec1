"""The locks by which processes share a database. Each is freed when its connection ends."""

import fcntl
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Executable, func, select, text

from connectors.database import checkpoints
from connectors.database.engine import LOCK_SPACE, Database, cut_connection
from connectors.mqtt.clients import ALONE, NODE_NUMBERS
from connectors.private_files import create_private_file
from domain.errors import InputError

_LEAD_LOCK = -2
# Held in shared mode by every node that reaches the broker.
_LISTENING_LOCK = -3
# The server ends a connection that has sent no query for so long, which frees a frozen process's locks.
SILENCE_S = 15
# Without an answer for so long, a process gives up by itself, well before the server frees its locks.
LEASE_S = 10


class NodeLocks:
    """PostgreSQL advisory locks: one for the leader, and one for each node number."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._held: set[int] = set()
        self._is_listening = False
        self._db = database.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        self._driver_connection = self._db.connection.driver_connection
        self._in_use = threading.Lock()
        self._db.detach()
        self._db.exec_driver_sql(f"SET idle_session_timeout = '{SILENCE_S}s'")

    def take_node_number(self) -> tuple[int, str] | None:
        """A free node number, and the name of the group that shares the telemetry."""
        if (node_number := next(filter(self._lock, NODE_NUMBERS), None)) is None:
            return None
        with self._database.write() as db:
            # The name is secret: a site that joined this shared subscription would get others' telemetry.
            group = checkpoints.load(db, "share_group") or secrets.token_hex(12)
            checkpoints.save(db, "share_group", group)
            # "slots" lists the node numbers for which the broker may be queueing. It starts with that of a
            # single process, in case the service ran on SQLite before.
            checkpoints.save(db, "slots", sorted({*checkpoints.load(db, "slots", [ALONE]), node_number}))
        return node_number, group

    def try_to_lead(self) -> bool:
        """Raises once the connection is lost, and every lock with it."""
        self._ask(select(1))
        return _LEAD_LOCK in self._held or self._lock(_LEAD_LOCK)

    def set_listening(self, is_listening: bool) -> None:
        """Tell the other nodes whether this one reaches the broker."""
        if is_listening != self._is_listening:
            change = func.pg_try_advisory_lock_shared if is_listening else func.pg_advisory_unlock_shared
            if self._ask(select(change(LOCK_SPACE, _LISTENING_LOCK))):
                self._is_listening = is_listening

    def is_another_listening(self) -> bool:
        # Outside a transaction this lock ends with the statement, so it only tests for other holders.
        return not self._ask(select(func.pg_try_advisory_xact_lock(LOCK_SPACE, _LISTENING_LOCK)))

    def adopt_node_number(self) -> int | None:
        """Lock the number of a node that is gone, and for which the broker may still be queueing."""
        with self._in_use:
            node_numbers = checkpoints.load(self._db, "slots", [])
        return next(filter(self._lock, node_numbers), None)

    def release_node_number(self, node_number: int) -> None:
        with self._database.write() as db:
            checkpoints.save(
                db, "slots", [one for one in checkpoints.load(db, "slots") if one != node_number]
            )
        self._ask(select(func.pg_advisory_unlock(LOCK_SPACE, node_number)))
        self._held.remove(node_number)

    def close(self) -> None:
        """Does not wait for a server that has gone silent."""
        cut_connection(self._driver_connection)
        with self._in_use:
            self._db.invalidate()
            self._db.close()

    def _ask(self, query: Executable) -> Any:
        with self._in_use:
            return self._db.scalar(query)

    def _lock(self, key: int) -> bool:
        if key in self._held or not self._ask(select(func.pg_try_advisory_lock(LOCK_SPACE, key))):
            return False
        self._held.add(key)
        return True


@contextmanager
def only_process(sqlite_file: Path) -> Iterator[None]:
    """Refuse a second daemon on one SQLite file. With equal client ids, each would disconnect the other."""
    create_private_file(lock_file := _lock_file(sqlite_file))
    with lock_file.open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another `spotpilot run` is using {sqlite_file}") from None
        yield


def running_daemons(database: Database, db: Connection) -> int:
    """Counted by their locks, so one that has just stopped or crashed does not count."""
    if database.path is None:
        # A daemon holds its node number on one connection, and an adopted number on the same.
        holders = text(
            "SELECT count(DISTINCT pid) FROM pg_locks WHERE locktype = 'advisory' AND granted "
            "AND database = (SELECT oid FROM pg_database WHERE datname = current_database()) "
            "AND classid::bigint = :space AND objid::bigint = ANY(:numbers)"
        )
        return int(db.scalar(holders, {"space": LOCK_SPACE, "numbers": list(NODE_NUMBERS)}))
    try:
        with _lock_file(database.path).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return 1
    except FileNotFoundError:
        pass
    return 0


def _lock_file(sqlite_file: Path) -> Path:
    return sqlite_file.with_name(f"{sqlite_file.name}.lock")
