"""Remember revoked and replaced passwords outside the database, so that a restore cannot bring them back."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path

from sqlalchemy import Connection

from connectors.database import logins
from connectors.database.logins import Login
from connectors.private_files import create_private_file
from domain.errors import InputError
from service.runtime.context import Context


@contextmanager
def changing_logins(context: Context, note: Callable[[str], None]) -> Iterator[Connection]:
    """A write transaction. A full disk must not stop a revocation, so the list is written after it."""
    with context.database.write() as db:
        before = logins.secret_hashes(db)
        yield db
        gone = before - logins.secret_hashes(db)
    if not gone:
        return
    path = _list_file(context)
    try:
        create_private_file(path)
        with path.open("a") as file:
            # The leading line break ends a line that a crash cut short.
            file.write("".join(f"\n{_fingerprint(one)}" for one in sorted(gone)))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        note(f"{path}: cannot be written ({error.strerror}); an older backup would restore the old password")


def revoke_again(db: Connection, context: Context) -> list[Login]:
    """Takes those on the list out of a database that was just filled from a backup, and returns them."""
    path = _list_file(context)
    try:
        listed = set(path.read_text(errors="replace").split())
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot be read, so nothing was restored: {error.strerror}") from None
    revoked = [login for login in logins.load(db) if _fingerprint(login.secret_hash) in listed]
    for login in revoked:
        logins.revoke(db, login.name)
    return revoked


def _list_file(context: Context) -> Path:
    return context.settings.data_dir / "revoked-passwords"


def _fingerprint(secret_hash: str) -> str:
    """It names no site, so an erasure need not touch the list."""
    return sha256(secret_hash.encode()).hexdigest()
