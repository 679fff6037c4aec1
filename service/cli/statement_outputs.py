"""Write statements where the options ask for them."""

import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from pydantic_core import to_json

from connectors.files.table import write_table
from domain.billing.statement import Statement
from domain.errors import InputError
from service.billing import wording
from service.billing.documents import csv_row, statement_document
from service.billing.enrolled import Refusal
from service.billing.page import render_page
from service.cli.common import STDOUT, open_output
from service.runtime.terminal import console, note, print_json, print_table, print_text

SHOWN_SITES = 50


@dataclass(frozen=True)
class Entry:
    """One site of a fleet, ready to write. An output that was not asked for is empty."""

    ean: str | None
    status: str
    czk: Decimal
    cells: Sequence[str | None]
    """Of the table. The last holds the open points, or the cause of a refusal."""
    json: bytes
    csv_row: Sequence[object]
    page: str


@dataclass(frozen=True)
class Outputs:
    as_json: bool
    csv: Path | None
    html: Path | None
    columns: Sequence[str]
    shows_table: bool

    def write_one(self, statement: Statement) -> None:
        if self.csv:
            with open_output(self.csv) as out:
                write_table(out, self.columns, [csv_row(statement, self.columns)])
        if self.html:
            with open_output(self.html) as out:
                out.write(render_page(statement))
        if self.shows_table:
            _show(statement)
            return
        if self.as_json:
            print_json(statement_document(statement))
        for notice in statement.notices:
            note(notice.text)

    def entry_of(self, result: Statement | Refusal) -> Entry:
        cells: Sequence[str | None]
        if isinstance(result, Refusal):
            status, czk, cells = "refused", Decimal(0), (None, None, None, result.cause)
        else:
            status, czk = result.status, result.incl_vat_czk()
            points = ", ".join(notice.code for notice in result.notices if notice.is_open)
            cells = (result.source, wording.figure(result.energy_kwh, 3), wording.figure(czk), points)
        return Entry(
            ean=result.ean,
            status=status,
            czk=czk,
            cells=cells,
            json=to_json(statement_document(result, with_days=False)) if self.as_json else b"",
            csv_row=csv_row(result, self.columns) if self.csv else [],
            page=render_page(result) if self.html and isinstance(result, Statement) else "",
        )

    def write_fleet(self, entries: Iterable[Entry]) -> None:
        """Fails at the end if any site was refused, so that a script cannot miss it."""
        fleet = _Fleet()
        rows = []
        for entry in entries:
            self._write_member(entry, is_first=not fleet.counts)
            fleet.add(entry)
            if self.csv:
                rows.append(entry.csv_row)
        if self.csv:
            with open_output(self.csv) as out:
                write_table(out, self.columns, rows)
        if self.as_json:
            sys.stdout.buffer.write(b"]\n" if fleet.counts else b"[]\n")
            sys.stdout.buffer.flush()
        if self.shows_table and fleet.shown:
            header = ("EAN", "Status", "Data", "kWh", "Kč with VAT", "Open points")
            print_table(header, fleet.shown, numbers=header[3:5])
            if (more := fleet.counts.total() - len(fleet.shown)) > 0:
                console().print(f"… and {more} more; --csv FILE lists them all.")
        counts = ", ".join(f"{count} {status}" for status, count in sorted(fleet.counts.items()))
        summary = f"Statements: {counts}. Together {wording.figure(fleet.total_czk)} Kč with VAT."
        (console().print if self.shows_table else note)(
            summary if counts else "No site was enrolled in those days."
        )
        if refusal := fleet.first_refusal:
            raise InputError(
                f"{fleet.counts['refused']} sites have no statement. The first, {refusal.ean}: "
                f"{refusal.cells[-1]}"
            )

    def _write_member(self, entry: Entry, is_first: bool) -> None:
        if self.as_json:
            sys.stdout.buffer.write((b"[" if is_first else b",") + entry.json)
        if self.html and entry.page:
            with open_output(self.html / f"{entry.ean}.html") as out:
                out.write(entry.page)


class _Fleet:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.total_czk = Decimal(0)
        self.shown: list[Sequence[object]] = []
        self.first_refusal: Entry | None = None

    def add(self, entry: Entry) -> None:
        if entry.status == "refused":
            self.first_refusal = self.first_refusal or entry
        self.total_czk += entry.czk
        self.counts[entry.status] += 1
        if len(self.shown) < SHOWN_SITES:
            self.shown.append((entry.ean, entry.status, *entry.cells))


def plan_outputs(
    as_json: bool, columns: Sequence[str], csv: Path | None, html: Path | None, *more: Path | None
) -> Outputs:
    on_stdout = as_json + [csv, html, *more].count(STDOUT)
    if on_stdout > 1:
        raise InputError("only one output can go to standard output")
    return Outputs(as_json, csv, html, columns, shows_table=not on_stdout)


def _show(statement: Statement) -> None:
    out = console()
    out.print(wording.title(statement), style="bold")
    out.print(wording.lead(statement))
    header = wording.LINE_HEADER
    for part in statement.parts:
        out.print()
        print_text(wording.part_title(part), "bold")
        rows = list(wording.line_rows(part))
        if part is statement.parts[-1]:
            rows += [("",) * 5, *((name, "", "", "", czk) for name, czk in wording.total_rows(statement))]
        print_table(header, rows, numbers=(header[1], *header[3:]))
    out.print()
    for text in wording.asides(statement):
        out.print(text)
    for notice in statement.notices:
        print_text(
            f"{'Open' if notice.is_open else 'Note'}: {notice.text}", "yellow" if notice.is_open else None
        )
