"""Quarter-hour energies."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, delete, select

from connectors.database.blocks import Blocks
from connectors.database.schema import measured_blocks, pending_rollups
from domain.billing.usage import Basis, DayUsage, Kwh
from domain.days import QUARTER_S, quarters_of_day
from domain.rollup import UNKNOWN, QuarterHour, as_rows

_ZERO, _MILLIONTH = Decimal(0), Decimal("1e-6")
MEASURED = Blocks(measured_blocks, UNKNOWN)


def take_pending(db: Connection, eans: Collection[str]) -> dict[str, list[int]]:
    """The quarters with new samples, in order. The caller rolls them up in the same transaction."""
    taken = delete(pending_rollups).where(pending_rollups.c.ean.in_(eans)).returning(*pending_rollups.c)
    pending = defaultdict(list)
    for ean, quarter in sorted(map(tuple, db.execute(taken))):
        pending[ean].append(quarter)
    return pending


def pending_quarters(db: Connection, ean: str) -> set[int]:
    return set(db.scalars(select(pending_rollups.c.quarter).where(pending_rollups.c.ean == ean)))


def load(db: Connection, ean: str, quarters: range) -> list[QuarterHour]:
    return as_rows(MEASURED.load(db, [ean], quarters)[0], quarters)


def load_usage(db: Connection, ean: str, days: Sequence[date]) -> Iterator[DayUsage]:
    """The measured usage of each of `days`, which must be in order."""
    if not days:
        return
    span = range(quarters_of_day(days[0]).start, quarters_of_day(days[-1]).stop)
    measured = MEASURED.load(db, [ean], span)[0]
    # The roll-up keeps six places.
    taken, given = (
        np.nan_to_num(np.rint(measured[name] * 1e6), nan=-1).astype(np.int64)
        for name in ("import_kwh", "export_kwh")
    )
    known_s = measured["known_s"]
    letters = np.where(known_s == QUARTER_S, ord(Basis.TELEMETRY), ord(Basis.PART_TELEMETRY))
    basis = np.where(taken < 0, ord(Basis.GAP), letters).astype(np.uint8).tobytes().decode()
    for day in days:
        of_day = slice(quarters_of_day(day).start - span.start, quarters_of_day(day).stop - span.start)
        yield DayUsage(day, _exact_kwh(taken[of_day]), _exact_kwh(given[of_day]), basis[of_day])


def _exact_kwh(millionths: NDArray[np.int64]) -> Kwh:
    return [_MILLIONTH * one if one > 0 else None if one else _ZERO for one in millionths.tolist()]
