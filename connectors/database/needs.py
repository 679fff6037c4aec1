"""What each site's devices last asked for."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, or_, select, update

from connectors.database import upserts
from connectors.database.engine import from_unix
from connectors.database.schema import needs
from connectors.files.devices import AnyDevice, DeviceSpec

_SPEC: TypeAdapter[DeviceSpec] = TypeAdapter(AnyDevice)


@dataclass(frozen=True)
class Need:
    spec: DeviceSpec
    received_at: datetime
    first_quarter: int
    """The first quarter in which the device may start."""
    ends_at: datetime | None
    """When the need expires. None means that it lasts until it is cancelled."""
    planned_until_quarter: int | None = None
    """Where its last plan ends."""


def save(db: Connection, ean: str, need: Need) -> None:
    row = {
        "kind": need.spec.kind,
        "spec": need.spec.model_dump_json(by_alias=True, exclude_unset=True),
        "received_at_s": int(need.received_at.timestamp()),
        "first_quarter": need.first_quarter,
        "ends_at_s": need.ends_at and int(need.ends_at.timestamp()),
        "planned_until_quarter": need.planned_until_quarter,
    }
    upserts.put(db, needs, [{"ean": ean, "device": need.spec.id, **row}])


def load_live(db: Connection, eans: Collection[str], now: datetime) -> dict[str, dict[str, Need]]:
    """By site, and by device id."""
    by_site: dict[str, dict[str, Need]] = defaultdict(dict)
    for row in db.execute(select(needs).where(needs.c.ean.in_(eans), _is_live(now)).order_by(needs.c.device)):
        by_site[row.ean][row.device] = Need(
            _SPEC.validate_json(row.spec),
            from_unix(row.received_at_s),
            row.first_quarter,
            None if row.ends_at_s is None else from_unix(row.ends_at_s),
            row.planned_until_quarter,
        )
    return dict(by_site)


def live_kinds(db: Connection, now: datetime) -> dict[str, tuple[str, ...]]:
    by_site: dict[str, tuple[str, ...]] = defaultdict(tuple)
    for ean, kind in db.execute(
        select(needs.c.ean, needs.c.kind).where(_is_live(now)).order_by(needs.c.kind)
    ):
        by_site[ean] += (kind,)
    return dict(by_site)


def end_all(db: Connection, ean: str, now: datetime) -> None:
    ending = update(needs).where(needs.c.ean == ean, _is_live(now))
    db.execute(ending.values(ends_at_s=int(now.timestamp()), planned_until_quarter=None))


def was_ever_asked(db: Connection, ean: str, device: str) -> bool:
    return db.scalar(select(needs.c.kind).where(*_of(ean, device))) is not None


def mark_planned(db: Connection, ean: str, device: str, until_quarter: int | None) -> None:
    db.execute(update(needs).where(*_of(ean, device)).values(planned_until_quarter=until_quarter))


def _is_live(now: datetime) -> ColumnElement[bool]:
    return or_(needs.c.ends_at_s.is_(None), needs.c.ends_at_s > int(now.timestamp()))


def _of(ean: str, device: str) -> tuple[ColumnElement[bool], ...]:
    return needs.c.ean == ean, needs.c.device == device
