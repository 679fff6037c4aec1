"""Market days, with every revision, and ČNB fixings."""

from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal

from sqlalchemy import Connection, func, insert, select

from connectors.database import upserts
from connectors.database.schema import fixings, market_days
from domain.prices import MarketDay, PricedDay
from domain.rates import Fixing, best_fixing


def add_revision(db: Connection, market: MarketDay, source: str, revision: int, now: datetime) -> None:
    assert market.currency == "EUR"
    db.execute(
        insert(market_days).values(
            day=market.day,
            revision=revision,
            source=source,
            resolution_minutes=market.resolution_minutes,
            eur_mwh=[None if price is None else str(price) for price in market.prices_mwh],
            emergency_positions=sorted(market.emergency_positions),
            stored_at_s=int(now.timestamp()),
        )
    )


def load_day(db: Connection, day: date) -> PricedDay | None:
    """The newest revision, at the best rate known."""
    newest = select(market_days).where(market_days.c.day == day).order_by(market_days.c.revision.desc())
    row = db.execute(newest.limit(1)).first()
    if row is None:
        return None
    market = MarketDay(
        day=day,
        prices_mwh=tuple(None if price is None else Decimal(price) for price in row.eur_mwh),
        resolution_minutes=row.resolution_minutes,
        emergency_positions=frozenset(row.emergency_positions),
    )
    return PricedDay(market, load_fixing(db, day), row.source, row.revision)


def version(db: Connection) -> tuple[int, int]:
    """Changes whenever a price or a rate does, since both are only ever added."""
    days, rates = (
        select(func.count()).select_from(table).scalar_subquery() for table in (market_days, fixings)
    )
    count_of_days, count_of_rates = db.execute(select(days, rates)).one()
    return count_of_days, count_of_rates


def stored_days(db: Connection) -> set[date]:
    return set(db.scalars(select(market_days.c.day)))


def add_fixings(db: Connection, found: Iterable[Fixing]) -> int:
    """Returns how many were new."""
    rows = [{"day": fixing.day, "czk_per_eur": str(fixing.czk_per_eur)} for fixing in found]
    return upserts.add_new(db, fixings, rows)


def load_fixing(db: Connection, day: date) -> Fixing | None:
    before = select(fixings).where(fixings.c.day <= day).order_by(fixings.c.day.desc())
    after = select(fixings).where(fixings.c.day > day).order_by(fixings.c.day)
    rows = [row for query in (before, after) for row in db.execute(query.limit(1))]
    return best_fixing(day, (Fixing(row.day, Decimal(row.czk_per_eur)) for row in rows))


def fixing_days(db: Connection) -> set[date]:
    return set(db.scalars(select(fixings.c.day)))
