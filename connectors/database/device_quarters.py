"""Each device's planned and measured power. A quarter-hour without a row is off."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, func, or_, select, tuple_, update

from connectors.database import upserts
from connectors.database.schema import device_quarters, needs
from domain.rollup import Floats

_COLUMNS = device_quarters.c
_DRAWN_KW = func.sum(func.coalesce(_COLUMNS.measured_kw, _COLUMNS.planned_kw))
_OF_NEED = (needs.c.ean == _COLUMNS.ean) & (needs.c.device == _COLUMNS.device)
_HEATERS = ("tank", "heat_pump")


class Powers(NamedTuple):
    quarters: range
    planned_kw: Floats
    measured_kw: Floats
    """NaN where the controller did not report it."""

    def between(self, first: int, end: int) -> "Powers":
        part = slice(first - self.quarters.start, max(end, first) - self.quarters.start)
        return Powers(self.quarters[part], self.planned_kw[part], self.measured_kw[part])

    @property
    def drawn_kw(self) -> Floats:
        """A device that is not measured is taken to follow its plan."""
        return np.where(np.isnan(self.measured_kw), self.planned_kw, self.measured_kw)


def load(db: Connection, ean: str, device: str, quarters: range) -> Powers:
    power_kw = np.repeat([[0.0], [np.nan]], len(quarters), axis=1)
    query = select(_COLUMNS.quarter, _COLUMNS.planned_kw, _COLUMNS.measured_kw)
    if rows := db.execute(query.where(*_of(ean, device), _within(quarters))).all():
        quarter, *values_kw = zip(*rows, strict=True)
        power_kw[:, np.array(quarter) - quarters.start] = np.array(values_kw, dtype=float)
    return Powers(quarters, power_kw[0], power_kw[1])


def first_known_quarter(db: Connection, ean: str, device: str, since: int = 0) -> int | None:
    """The first quarter in which the device was measured or planned to run."""
    query = select(func.min(_COLUMNS.quarter)).where(*_of(ean, device), _COLUMNS.quarter >= since)
    quarter: int | None = db.scalar(query)
    return quarter


def save_planned(
    db: Connection, ean: str, device: str, first_quarter: int, power_kw: Sequence[float]
) -> None:
    """Replaces all that was planned from `first_quarter` on."""
    ahead = *_of(ean, device), _COLUMNS.quarter >= first_quarter
    db.execute(delete(device_quarters).where(*ahead, _COLUMNS.measured_kw.is_(None)))
    db.execute(update(device_quarters).where(*ahead).values(planned_kw=0))
    _set(db, "planned_kw", ean, device, {at: kw for at, kw in enumerate(power_kw, first_quarter) if kw})


def save_measured(db: Connection, ean: str, device: str, kw_by_quarter: Mapping[int, float]) -> None:
    _set(db, "measured_kw", ean, device, kw_by_quarter)


def controlled_kw(
    db: Connection, eans: Collection[str], quarters: range, unplanned: Collection[tuple[str, str]]
) -> list[tuple[str, int, float]]:
    """By site and quarter, the power of the devices that plans cover.

    A cancelled tank or heat pump goes on under its own control, so its past is base load again.
    So does one in `unplanned`, which holds pairs of an EAN and a device.
    """
    is_controlled = or_(needs.c.ends_at_s.is_(None), needs.c.kind.not_in(_HEATERS))
    if unplanned:
        is_controlled &= tuple_(needs.c.ean, needs.c.device).not_in(unplanned)
    query = (
        select(_COLUMNS.ean, _COLUMNS.quarter, _DRAWN_KW)
        .join(needs, _OF_NEED)
        .where(needs.c.ean.in_(eans), is_controlled, _within(quarters))
        .group_by(_COLUMNS.ean, _COLUMNS.quarter)
    )
    return [(ean, quarter, power_kw) for ean, quarter, power_kw in db.execute(query)]


def jobs_kw(db: Connection, eans: Collection[str], quarters: range) -> Floats:
    """The sites' total for the devices that ask anew each time: cars, boilers and appliances."""
    query = select(_COLUMNS.quarter, _DRAWN_KW).join(needs, _OF_NEED).group_by(_COLUMNS.quarter)
    total_kw = np.zeros(len(quarters))
    for quarter, kw in db.execute(
        query.where(needs.c.ean.in_(eans), needs.c.kind.not_in(_HEATERS), _within(quarters))
    ):
        total_kw[quarter - quarters.start] = kw
    return total_kw


def _set(db: Connection, column: str, ean: str, device: str, kw_by_quarter: Mapping[int, float]) -> None:
    blank = {"ean": ean, "device": device, "planned_kw": 0, "measured_kw": None}
    rows = [blank | {"quarter": quarter, column: kw} for quarter, kw in kw_by_quarter.items()]
    upserts.put(db, device_quarters, rows, changing=[column])


def _of(ean: str, device: str) -> tuple[ColumnElement[bool], ...]:
    return _COLUMNS.ean == ean, _COLUMNS.device == device


def _within(quarters: range) -> ColumnElement[bool]:
    return _COLUMNS.quarter.between(quarters.start, quarters.stop - 1)
