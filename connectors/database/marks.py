"""Single values that all processes share, such as the number of the running round."""

from typing import Any

from sqlalchemy import Connection, delete, select

from connectors.database import upserts
from connectors.database.schema import marks


def load(db: Connection, name: str, default: Any = None) -> Any:
    value = db.scalar(select(marks.c.value).where(marks.c.name == name))
    return default if value is None else value


def save(db: Connection, name: str, value: object) -> None:
    """None takes it away."""
    if value is None:
        db.execute(delete(marks).where(marks.c.name == name))
    else:
        upserts.put(db, marks, [{"name": name, "value": value}])
