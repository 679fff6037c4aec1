"""All that is stored about one site, or about one of its customers: to give to them, and to erase."""

from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, Table, delete, func, select, update

from connectors.database import (
    checkpoints,
    hand_overs,
    plans,
    quarter_hours,
    samples,
    site_changes,
    statements,
)
from connectors.database.blocks import BLOCK_QUARTERS
from connectors.database.schema import alert_events, dispatches, measured_blocks, metadata, site_states
from connectors.database.sites import ERASURES, lock_sites
from domain.days import ONE_DAY, QUARTER_S, quarters_of_day
from domain.rollup import RECORD, UNKNOWN
from domain.sites import SiteHistory, Supply

SITE_TABLES = [table for table in metadata.sorted_tables if "ean" in table.c]
_TIME_KEYS, _MAX_NAMED_TIMES = ("quarter", "block"), 20_000
_QUARTER_MS = QUARTER_S * 1000


class Days(NamedTuple):
    first: date = date(2000, 1, 1)
    last: date = date(2200, 1, 1)

    @property
    def quarters(self) -> range:
        return range(quarters_of_day(self.first).start, quarters_of_day(self.last).stop)


def days_of(history: SiteHistory, supply: Supply) -> Days:
    """What came before the site was enrolled is its first customer's."""
    first = history.handed_over_on(supply.first_day) or Days().first
    return Days(first, supply.last_day or Days().last)


def on_days(table: Table, days: Days) -> ColumnElement[bool] | None:
    """None for a table that has no time, such as the last plan's. Blocks may reach past the days."""
    first, last, columns = days.quarters[0], days.quarters[-1], table.c
    if "day" in columns:
        return columns.day.between(*days)
    if "quarter" in columns:
        return columns.quarter.between(first, last)
    if "block" in columns:
        return columns.block.between(first // BLOCK_QUARTERS, last // BLOCK_QUARTERS)
    if "dispatch_id" in columns:
        begun = select(dispatches.c.id).where(dispatches.c.first_quarter.between(first, last))
        return columns.dispatch_id.in_(begun)
    for name in ("received_at_s", "issued_at_s"):
        if name in columns:
            return columns[name].between(first * QUARTER_S, (last + 1) * QUARTER_S - 1)
    return None


def rows_of(db: Connection, table: Table, ean: str, *only: ColumnElement[bool]) -> Iterator[dict[str, Any]]:
    query = select(table).where(*_of(db, table, ean), *only).order_by(*table.primary_key)
    return map(dict, db.execute(query).mappings())


def erase(db: Connection, ean: str) -> int:
    """Returns how many rows went. The fleet's sums and the statements' numbers name nobody, and stay."""
    _begin_erasure(db, ean)
    erased = sum(_delete(db, table, ean) for table in SITE_TABLES)
    named = update(alert_events).where(alert_events.c.message.contains(ean))
    db.execute(named.values(message=func.replace(alert_events.c.message, ean, "an erased site")))
    hand_overs.save_waiting(db, [one for one in hand_overs.waiting(db) if one[0] != ean])
    return erased


def erase_supply(db: Connection, history: SiteHistory, supply: Supply) -> int:
    """The same for one of a site's several supplies, with any days between it and the next."""
    ean, later = history.ean, [one for one in history.supplies if one.first_day > supply.first_day]
    days = Days(days_of(history, supply).first, later[0].first_day - ONE_DAY if later else Days().last)
    _begin_erasure(db, ean)
    erased = statements.erase(db, ean, *days) + site_changes.erase(db, history, supply)
    whole = _blank_block_ends(db, ean, days.quarters)
    for table in SITE_TABLES:
        if "block" in table.c:
            erased += _delete(db, table, ean, table.c.block.between(whole.start, whole.stop - 1))
        elif (condition := on_days(table, days)) is not None:
            erased += _delete(db, table, ean, condition)
        elif table.name in ("plans", "receipts") and not later:
            erased += _delete(db, table, ean)
    _forget_sample_times(db, ean, days.quarters)
    return erased


def heard_quarters(db: Connection, ean: str) -> list[int]:
    """Those with a sample, in order."""
    return [
        row["block"] * BLOCK_QUARTERS + int(position)
        for row in rows_of(db, measured_blocks, ean)
        for position in np.flatnonzero(np.frombuffer(row["packed"], RECORD)["samples"])
    ]


def _begin_erasure(db: Connection, ean: str) -> None:
    lock_sites(db, [ean])
    if db.dialect.name == "sqlite":
        db.exec_driver_sql("PRAGMA secure_delete=ON")
    checkpoints.save(db, ERASURES, checkpoints.load(db, ERASURES, 0) + 1)


def _blank_block_ends(db: Connection, ean: str, quarters: range) -> range:
    """A block is a UTC day, so two customers share the one at each end. Returns the blocks between."""
    whole = range(-(-quarters.start // BLOCK_QUARTERS), quarters.stop // BLOCK_QUARTERS)
    head = range(quarters.start, whole.start * BLOCK_QUARTERS)
    tail = range(whole.stop * BLOCK_QUARTERS, quarters.stop)
    for part in filter(None, (head, tail)):
        quarter_hours.MEASURED.save(db, part.start, {ean: np.repeat(UNKNOWN, len(part))})
        plans.GRID_KW.save(db, part.start, {ean: np.full(len(part), np.nan)})
    return whole


def _forget_sample_times(db: Connection, ean: str, erased: range) -> None:
    """The first and the last sample become those of the customers who stay."""
    if (state := samples.load_states(db, [ean]).get(ean)) is None:
        return
    left = sorted({*heard_quarters(db, ean), *quarter_hours.pending_quarters(db, ean)})
    if not left:
        _delete(db, site_states, ean)
        return
    of_site = update(site_states).where(site_states.c.ean == ean)
    if state.first_at_ms // _QUARTER_MS in erased:
        db.execute(of_site.values(first_at_ms=left[0] * _QUARTER_MS))
    if state.last_at_ms // _QUARTER_MS in erased:
        db.execute(of_site.values(last_at_ms=left[-1] * _QUARTER_MS))
    if (state.battery_at_ms or 0) // _QUARTER_MS in erased:
        samples.forget_battery(db, ean)


def _delete(db: Connection, table: Table, ean: str, *only: ColumnElement[bool]) -> int:
    return db.execute(delete(table).where(*_of(db, table, ean), *only)).rowcount


def _of(db: Connection, table: Table, ean: str) -> list[ColumnElement[bool]]:
    conditions = [table.c.ean == ean]
    # Where time leads the key, naming each time spares a scan of every site's rows.
    if (key := next(iter(table.primary_key))).name in _TIME_KEYS:
        first, last = (db.scalar(select(edge(key))) or 0 for edge in (func.min, func.max))
        if last - first < _MAX_NAMED_TIMES:
            conditions.append(key.in_(range(first, last + 1)))
    return conditions
