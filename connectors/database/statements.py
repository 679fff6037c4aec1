"""Issued statements. They are only ever added, and erased with their customer."""

import json
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from pydantic_core import to_json
from sqlalchemy import ColumnElement, Connection, Row, delete, func, insert, select

from connectors.database import upserts
from connectors.database.engine import from_unix
from connectors.database.schema import statement_inputs, statement_numbers, statements
from connectors.database.sites import load_sites
from domain.billing.issued import Scope, Span, overlaps
from domain.days import PRAGUE

Document = dict[str, Any]

_NUMBERS = statement_numbers.c
_JOINED = statement_numbers.outerjoin(statements, statements.c.number == _NUMBERS.number)
_PERIOD_COLUMNS = (statements.c.ean, statements.c.period_from, statements.c.period_to)
_PAGE_ROWS = 500


@dataclass(frozen=True)
class Content:
    """All of a statement that names a customer."""

    ean: str
    scope: Scope
    document: bytes
    inputs: bytes
    """Packed, as the document is."""


@dataclass(frozen=True)
class Issued:
    number: int
    corrects: int | None
    issued_at: datetime
    content: Content | None
    """None once it is erased."""

    def document(self, with_days: bool = True) -> Document:
        head = {"number": self.number, "issued_at": self.issued_at.astimezone(PRAGUE).isoformat()}
        if self.corrects:
            head["corrects"] = self.corrects
        body: Document = unpack(self.content.document) if self.content else {"status": "erased"}
        return head | {name: value for name, value in body.items() if with_days or name != "days"}


def pack(value: object) -> bytes:
    return zlib.compress(to_json(value), 3)


def unpack(packed: bytes) -> Any:
    return json.loads(zlib.decompress(packed))


def last_number(db: Connection) -> int:
    return db.scalar(select(func.max(_NUMBERS.number))) or 0


def add(db: Connection, new: Sequence[tuple[int | None, Content]], now: datetime) -> range:
    """Each with the number that it corrects. Only under `Database.write`, which keeps the numbers whole."""
    first = last_number(db) + 1
    numbers, rows = [], []
    for number, (corrects, content) in enumerate(new, first):
        scope = content.scope
        numbers.append({"number": number, "corrects": corrects, "issued_at_s": int(now.timestamp())})
        rows.append(
            {
                "number": number,
                "ean": content.ean,
                "customer_id": scope.customer_id,
                "supply_from": scope.supply_from,
                "period_from": scope.period[0],
                "period_to": scope.period[1],
                "billed_from": scope.billed and scope.billed[0],
                "billed_to": scope.billed and scope.billed[1],
                "document": content.document,
                "inputs": content.inputs,
            }
        )
    if new:
        db.execute(insert(statement_numbers), numbers)
        db.execute(insert(statements), rows)
    return range(first, first + len(new))


def add_shared_inputs(db: Connection, by_digest: Mapping[str, bytes]) -> None:
    rows = [{"digest": digest, "content": content} for digest, content in by_digest.items()]
    upserts.add_new(db, statement_inputs, rows)


def shared_input(db: Connection, digest: str) -> Any:
    query = select(statement_inputs.c.content).where(statement_inputs.c.digest == digest)
    return unpack(db.execute(query).scalar_one())


def find(db: Connection, number: int) -> Issued | None:
    return next(_load(db, _NUMBERS.number == number), None)


def correction_of(db: Connection, number: int) -> int | None:
    return next(iter(db.scalars(select(_NUMBERS.number).where(_NUMBERS.corrects == number))), None)


def listed(
    db: Connection, ean: str | None = None, period: Span | None = None, after: int = 0
) -> Iterator[Issued]:
    """By number. Those that were erased are among them unless a site or a period is given."""
    return _load(db, _NUMBERS.number > after, *_within(ean, period))


def numbered(db: Connection, numbers: range) -> Iterator[Issued]:
    return _load(db, _NUMBERS.number.between(numbers.start, numbers.stop - 1))


def standing(db: Connection, ean: str) -> dict[int, Scope]:
    """By number, the site's statements that no later one corrects, in the order of their originals."""
    return {chain[-1]: scope for chain, scope in _chains(db, ean)}


def periods(db: Connection, ean: str | None, period: Span | None) -> list[tuple[str, Span]]:
    """The sites and periods of the statements that touch `period`."""
    query = select(*_PERIOD_COLUMNS).where(*_within(ean, period))
    return [(site, (first, last)) for site, first, last in db.execute(query.distinct())]


def periods_issued_since(db: Connection, eans: Collection[str], number: int) -> dict[str, list[Span]]:
    query = select(*_PERIOD_COLUMNS).where(statements.c.ean.in_(eans))
    found = defaultdict(list)
    for ean, first, last in db.execute(query.where(statements.c.number > number)):
        found[ean].append((first, last))
    return found


def export(
    db: Connection, ean: str, first_day: date = date.min, last_day: date = date.max, only_own: bool = False
) -> list[Document]:
    """Of whoever is supplied on those days. `only_own` leaves out a buyer's whose sale was undone."""
    numbers = _of_customers(db, ean, (first_day, last_day), only_own)
    return [one.document() for one in _load(db, _NUMBERS.number.in_(numbers))]


def erase(db: Connection, ean: str, first_day: date, last_day: date) -> int:
    """Those of whoever is supplied on those days, so call it before the facts go. The numbers stay."""
    numbers = _of_customers(db, ean, (first_day, last_day))
    return db.execute(delete(statements).where(statements.c.number.in_(numbers))).rowcount


def _of_customers(db: Connection, ean: str, span: Span, only_own: bool = False) -> list[int]:
    """A statement whose customer has no supply left goes by the day on which that supply began.

    If a supply still begins on that day, the customer is the same and their id was corrected.
    """
    history, numbers = load_sites(db, ean).get(ean), []
    for chain, scope in _chains(db, ean):
        supply = scope.supply_in(history) if history else None
        began = scope.supply_from
        if only_own and history and not supply and all(one.first_day != began for one in history.supplies):
            continue
        if overlaps((supply.first_day, supply.last_day or date.max) if supply else (began, began), span):
            numbers += chain
    return numbers


def _chains(db: Connection, ean: str) -> list[tuple[list[int], Scope]]:
    """The numbers of each statement and its corrections, and the scope of the last."""
    columns = [column for column in statements.c if column.name not in ("document", "inputs")]
    query = select(_NUMBERS.corrects, *columns).select_from(_JOINED).where(statements.c.ean == ean)
    by_last: dict[int | None, tuple[list[int], Scope]] = {}
    for row in db.execute(query.order_by(statements.c.number)):
        earlier = by_last.pop(row.corrects)[0] if row.corrects in by_last else []
        by_last[row.number] = [*earlier, row.number], _scope(row)
    return sorted(by_last.values(), key=lambda pair: pair[0])


def _within(ean: str | None, period: Span | None) -> Iterator[ColumnElement[bool]]:
    if ean:
        yield statements.c.ean == ean
    if period:
        yield (statements.c.period_from <= period[1]) & (statements.c.period_to >= period[0])


def _load(db: Connection, *conditions: ColumnElement[bool]) -> Iterator[Issued]:
    columns = [column for column in statements.c if column.name != "number"]
    query = select(statement_numbers, *columns).select_from(_JOINED).where(*conditions)
    after = 0
    while rows := db.execute(
        query.where(_NUMBERS.number > after).order_by(_NUMBERS.number).limit(_PAGE_ROWS)
    ).all():
        for row in rows:
            content = Content(row.ean, _scope(row), row.document, row.inputs) if row.ean else None
            yield Issued(row.number, row.corrects, from_unix(row.issued_at_s), content)
        after = rows[-1].number


def _scope(row: Row[*tuple[Any, ...]]) -> Scope:
    billed = (row.billed_from, row.billed_to) if row.billed_from else None
    return Scope(row.customer_id, row.supply_from, (row.period_from, row.period_to), billed)
