"""Who may log in. Only hashes are kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, delete, select, true

from connectors.database import upserts
from connectors.database.engine import from_unix
from connectors.database.schema import logins


@dataclass(frozen=True)
class Login:
    name: str
    ean: str | None
    purpose: str
    secret_hash: str
    issued_at: datetime


def save(db: Connection, new: Sequence[Login]) -> None:
    rows = [
        {
            "name": login.name,
            "ean": login.ean,
            "purpose": login.purpose,
            "secret_hash": login.secret_hash,
            "issued_at_s": int(login.issued_at.timestamp()),
        }
        for login in new
    ]
    upserts.put(db, logins, rows)


def find(db: Connection, name: str) -> Login | None:
    return next(iter(_load(db, logins.c.name == name)), None)


def load(db: Connection, ean: str | None = None) -> list[Login]:
    return _load(db, true() if ean is None else logins.c.ean == ean)


def secret_hashes(db: Connection) -> set[str]:
    return set(db.scalars(select(logins.c.secret_hash)))


def revoke(db: Connection, name: str) -> bool:
    return bool(db.execute(delete(logins).where(logins.c.name == name)).rowcount)


def revoke_all(db: Connection, ean: str, issued_before: datetime | None = None) -> bool:
    is_old = logins.c.issued_at_s < int(issued_before.timestamp()) if issued_before else true()
    return bool(db.execute(delete(logins).where(logins.c.ean == ean, is_old)).rowcount)


def _load(db: Connection, which: ColumnElement[bool]) -> list[Login]:
    rows = db.execute(select(logins).where(which).order_by(logins.c.name))
    return [
        Login(row.name, row.ean, row.purpose, row.secret_hash, from_unix(row.issued_at_s)) for row in rows
    ]
