"""The distributors' meter data, by site and day. It is only appended; the newest row of a day holds."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection, Row, insert, select

from connectors.database.schema import meter_days
from domain.billing.usage import Basis, DayUsage, Kwh


def save(db: Connection, ean: str, days: Sequence[DayUsage], now: datetime) -> tuple[int, int, int]:
    """What `days` lack is kept from before. Returns how many days were new, changed and the same."""
    known = load(db, ean, days[0].day, days[-1].day)
    given = [
        one for one in days if one.basis.strip(Basis.GAP) or any(kwh is not None for kwh in one.export_kwh)
    ]
    merged = [one.filled_from(known[one.day]) if one.day in known else one for one in given]
    differing = [one for one in merged if one.day not in known or not one.is_same_as(known[one.day])]
    rows = [
        {
            "ean": ean,
            "day": one.day,
            "import_kwh": _packed(one.import_kwh),
            "export_kwh": _packed(one.export_kwh),
            "shared_kwh": _packed(one.shared_kwh),
            "low_kwh": None if one.low_kwh is None else str(one.low_kwh),
            "basis": one.basis,
            "stored_at_s": int(now.timestamp()),
        }
        for one in differing
    ]
    if rows:
        db.execute(insert(meter_days), rows)
    added = sum(one.day not in known for one in differing)
    return added, len(differing) - added, len(merged) - len(differing)


def load(db: Connection, ean: str, first: date, last: date) -> dict[date, DayUsage]:
    query = select(meter_days).where(meter_days.c.ean == ean, meter_days.c.day.between(first, last))
    newest = {row.day: row for row in db.execute(query.order_by(meter_days.c.id))}
    return {day: _usage(row) for day, row in newest.items()}


def newest_rows(db: Connection, ean: str, first: date, last: date) -> dict[date, int]:
    """The id of the row that holds on each day."""
    query = select(meter_days.c.day, meter_days.c.id).where(meter_days.c.ean == ean)
    return dict(
        db.execute(query.where(meter_days.c.day.between(first, last)).order_by(meter_days.c.id)).all()
    )


def load_row(db: Connection, ean: str, day: date, row_id: int | None) -> DayUsage | None:
    """None if it was erased. SQLite may then give its id to another day."""
    query = select(meter_days).filter_by(id=row_id, ean=ean, day=day)
    return next(map(_usage, db.execute(query)), None)


def _usage(row: Row[*tuple[Any, ...]]) -> DayUsage:
    return DayUsage(
        row.day,
        import_kwh=_unpacked(row.import_kwh),
        export_kwh=_unpacked(row.export_kwh),
        basis=row.basis,
        shared_kwh=[kwh or Decimal(0) for kwh in _unpacked(row.shared_kwh)],
        low_kwh=None if row.low_kwh is None else Decimal(row.low_kwh),
    )


def _packed(kwh: Kwh) -> str:
    return ",".join("" if one is None else str(one) for one in kwh)


def _unpacked(text: str) -> Kwh:
    return [Decimal(one) if one else None for one in text.split(",")] if text else ()
