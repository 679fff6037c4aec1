"""Quarter-hour energies, and the faults found while rolling them up."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields
from datetime import date
from decimal import Decimal

import numpy as np
from sqlalchemy import BigInteger, ColumnElement, Connection, String, cast, delete, func, select
from sqlalchemy.dialects.sqlite import insert

from connectors.database.device_quarters import controlled_kw
from connectors.database.schema import counter_faults, pending_rollups, quarter_hours
from domain.billing.usage import Basis, DayUsage
from domain.days import QUARTER_S, delivery_day, quarter_start, quarters_of_day
from domain.rollup import Floats, QuarterHour
from domain.telemetry import Fault

_ZERO, _MILLIONTH = Decimal(0), Decimal("1e-6")
_FIELDS = [field.name for field in fields(QuarterHour)]
_INSERT = insert(quarter_hours)
_REPLACE = _INSERT.on_conflict_do_update(
    ["ean", "quarter"], set_={name: _INSERT.excluded[name] for name in _FIELDS[1:]}
)


def take_pending(db: Connection, eans: Collection[str]) -> dict[str, list[int]]:
    """The quarters with new samples, in order. The caller rolls them up in the same transaction."""
    taken = delete(pending_rollups).where(pending_rollups.c.ean.in_(eans)).returning(*pending_rollups.c)
    pending = defaultdict(list)
    for ean, quarter in sorted(map(tuple, db.execute(taken))):
        pending[ean].append(quarter)
    return pending


def pending_quarters(db: Connection, ean: str) -> set[int]:
    return set(db.scalars(select(pending_rollups.c.quarter).where(pending_rollups.c.ean == ean)))


def save(db: Connection, ean: str, rows: Sequence[QuarterHour], faults: Sequence[tuple[int, Fault]]) -> None:
    db.execute(_REPLACE, [{"ean": ean} | {name: getattr(row, name) for name in _FIELDS} for row in rows])
    if faults:
        note_faults(db, ean, faults)


def note_faults(db: Connection, ean: str, faults: Sequence[tuple[int, Fault]]) -> bool:
    """Whether any was new. One of a kind a day tells ops, and a broken counter cannot fill the table."""
    rows = [
        {"ean": ean, "day": delivery_day(quarter_start(quarter)), "kind": fault.kind, "reason": fault.reason}
        for quarter, fault in faults
    ]
    return bool(db.execute(insert(counter_faults).on_conflict_do_nothing(), rows).rowcount)


def load(db: Connection, ean: str, quarters: range) -> list[QuarterHour]:
    query = select(*(quarter_hours.c[name] for name in _FIELDS)).where(*_of(ean, quarters))
    return [QuarterHour(*row) for row in db.execute(query.order_by(quarter_hours.c.quarter))]


def load_usage(db: Connection, ean: str, days: Sequence[date]) -> Iterator[DayUsage]:
    """Each of `days`, which are in order."""
    if not days:
        return
    span = range(quarters_of_day(days[0]).start, quarters_of_day(days[-1]).stop)
    columns = quarter_hours.c
    # The roll-up keeps six places. Joining them is much quicker than fetching a row for each quarter.
    millionths = (
        func.coalesce(cast(func.round(kwh * 1e6), BigInteger), -1)
        for kwh in (columns.import_kwh, columns.export_kwh)
    )
    joined = (
        func.aggregate_strings(cast(one, String), ",")
        for one in (columns.quarter, columns.known_s, *millionths)
    )
    texts = db.execute(select(*joined).where(*_of(ean, span))).one()
    quarters, *figures = (np.fromstring(text or "", np.int64, sep=",") for text in texts)
    known_s, taken, given = by_position = np.full((3, len(span)), -1)
    by_position[:, quarters - span.start] = figures
    letters = np.where(known_s == QUARTER_S, ord(Basis.TELEMETRY), ord(Basis.PART_TELEMETRY))
    basis = np.where(taken < 0, ord(Basis.GAP), letters).astype(np.uint8).tobytes().decode()
    import_kwh, export_kwh = (
        [one * _MILLIONTH if one > 0 else None if one else _ZERO for one in kwh.tolist()]
        for kwh in (taken, given)
    )
    for day in days:
        of_day = slice(quarters_of_day(day).start - span.start, quarters_of_day(day).stop - span.start)
        yield DayUsage(day, import_kwh[of_day], export_kwh[of_day], basis[of_day])


def heard_quarters(db: Connection, ean: str, quarters: range) -> set[int]:
    return set(
        db.scalars(select(quarter_hours.c.quarter).where(*_of(ean, quarters), quarter_hours.c.samples > 0))
    )


def load_history_kw(db: Connection, eans: Sequence[str], quarters: range) -> tuple[Floats, Floats]:
    """Base load and PV as (quarters, sites), NaN where unknown. Base load leaves out planned devices."""
    history_kw = np.full((2, len(quarters), len(eans)), np.nan)
    columns = select(quarter_hours.c.quarter, quarter_hours.c.load_kw, quarter_hours.c.pv_kw)
    for position, ean in enumerate(eans):
        if rows := db.execute(columns.where(*_of(ean, quarters))).all():
            quarter, *powers_kw = zip(*rows, strict=True)
            history_kw[:, np.array(quarter) - quarters.start, position] = np.array(powers_kw, dtype=float)
    positions = {ean: position for position, ean in enumerate(eans)}
    for ean, at, power_kw in controlled_kw(db, eans, quarters):
        history_kw[0, at - quarters.start, positions[ean]] -= power_kw
    return np.maximum(history_kw[0], 0), history_kw[1]


def latest_counter_faults(db: Connection, ean: str, limit: int) -> list[tuple[date, Fault]]:
    query = select(counter_faults).where(counter_faults.c.ean == ean).order_by(counter_faults.c.day.desc())
    return [(row.day, Fault(row.kind, row.reason)) for row in db.execute(query.limit(limit))]


def _of(ean: str, quarters: range) -> tuple[ColumnElement[bool], ...]:
    return quarter_hours.c.ean == ean, quarter_hours.c.quarter.between(quarters.start, quarters.stop - 1)
