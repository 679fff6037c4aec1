"""Write statements where the options ask for them."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain
from pathlib import Path

from pydantic_core import to_json

from config.settings import load_settings
from connectors.files.table import write_table
from domain.billing.notices import Notice, kind_of
from domain.billing.statement import Statement
from domain.errors import InputError
from service.billing import wording
from service.billing.documents import Document, csv_row, statement_document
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
    page_name: str


@dataclass(frozen=True)
class Outputs:
    as_json: bool
    csv: Path | None
    html: Path | None
    columns: Sequence[str]
    shows_table: bool
    lang: str = "en"
    supplier_name: str | None = None

    def write_one(self, statement: Statement) -> None:
        document = statement_document(statement, supplier_name=self.supplier_name)
        self.write_document(document)
        note_advice(statement.notices)

    def write_site(self, statements: Sequence[Statement]) -> None:
        """Several customers' statements make a JSON list, rows of one CSV file, and a page each."""
        if len(statements) == 1:
            self.write_one(statements[0])
            return
        if self.html == STDOUT:
            raise InputError(
                f"--html: those days have {len(statements)} customers, so it needs a file's name"
            )
        documents = [statement_document(one, supplier_name=self.supplier_name) for one in statements]
        if self.csv:
            with open_output(self.csv) as out:
                write_table(out, self.columns, [csv_row(one, self.columns) for one in documents])
        for document in documents:
            if page := self.html and self.html.with_stem(f"{self.html.stem}-{document['from']}"):
                note(f"the page of the supply from {document['from']} is {page}")
            replace(self, as_json=False, csv=None, html=page).write_document(document)
            if self.shows_table:
                console().print()
        if self.as_json:
            print_json(documents)
        note_advice(notice for one in statements for notice in one.notices)

    def write_document(self, document: Document, for_csv: Callable[[Document], Document] = dict) -> None:
        if self.csv:
            with open_output(self.csv) as out:
                write_table(out, self.columns, [csv_row(for_csv(document), self.columns)])
        if self.html:
            with open_output(self.html) as out:
                out.write(render_page(document, self.lang))
        if self.shows_table:
            _show(wording.Wording(document, self.lang))
            return
        if self.as_json:
            print_json(document)
        for notice in document["notices"]:
            note(notice["text"])

    def entries_of(self, of_site: Sequence[Statement | Refusal]) -> list[Entry]:
        return [self._entry_of(result, is_alone=len(of_site) == 1) for result in of_site]

    def _entry_of(self, result: Statement | Refusal, is_alone: bool) -> Entry:
        cells: Sequence[str | None]
        if isinstance(result, Refusal):
            status, czk, cells = "refused", Decimal(0), (None, None, None, result.cause)
        else:
            status, czk = result.status, result.incl_vat_czk()
            points = ", ".join(notice.code for notice in result.notices if notice.is_open)
            cells = (result.source, wording.figure(result.energy_kwh, 3), wording.figure(czk), points)
        document = {}
        if self.as_json or self.csv or self.html:
            document = statement_document(result, bool(self.html), self.supplier_name)
        page = render_page(document, self.lang) if self.html and isinstance(result, Statement) else ""
        document.pop("days", None)
        return Entry(
            ean=result.ean,
            status=status,
            czk=czk,
            cells=cells,
            json=to_json(document) if self.as_json else b"",
            csv_row=csv_row(document, self.columns) if self.csv else [],
            page=page,
            page_name=f"{result.ean}.html" if is_alone else f"{result.ean}-{document.get('from')}.html",
        )

    def write_fleet(self, by_site: Iterable[Sequence[Entry]]) -> None:
        """Fails at the end if any site was refused, so that a script cannot miss it."""
        fleet = _Fleet()
        rows = []
        for entry in chain.from_iterable(by_site):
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
            with open_output(self.html / entry.page_name) as out:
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
    as_json: bool,
    columns: Sequence[str],
    csv: Path | None,
    html: Path | None,
    *more: Path | None,
    lang: str | None = None,
) -> Outputs:
    on_stdout = as_json + [csv, html, *more].count(STDOUT)
    if on_stdout > 1:
        raise InputError("only one output can go to standard output")
    settings = load_settings()
    lang = str(lang or settings.statement_lang)
    return Outputs(as_json, csv, html, columns, not on_stdout, lang, settings.supplier_name)


def note_advice(notices: Iterable[Notice]) -> None:
    """What to do about them goes to standard error, since the statement is for the customer."""
    kinds = (kind_of(notice.code, notice.params) for notice in notices)
    for advice in dict.fromkeys(kind.advice for kind in kinds if kind and kind.advice):
        note(advice)


def _show(words: wording.Wording) -> None:
    out, parts = console(), words.document["parts"]
    print_text(words.title(), "bold")
    for name, value in words.head_rows():
        print_text(f"{name}: {value}")
    if words.document.get("corrects"):
        out.print()
        for text in words.causes():
            print_text(text)
        changes = (words.gettext("What has changed"), words.gettext("Difference"))
        print_table(changes, words.difference_rows(), numbers=changes[1:])
        print_text("\n" + words.gettext("The whole period after this correction"), "bold")
    out.print(words.lead())
    header = words.line_header()
    for part in parts:
        out.print()
        print_text(words.part_title(part), "bold")
        rows = list(words.line_rows(part))
        if part is parts[-1]:
            rows += [("",) * 5, *((name, "", "", "", czk) for name, czk in words.total_rows())]
        print_table(header, rows, numbers=(header[1], *header[3:]))
    out.print()
    for text in words.asides():
        out.print(text)
    for text, is_open in words.notices():
        if is_open:
            print_text(words.gettext("Open: {notice}", notice=text), "yellow")
        else:
            print_text(words.gettext("Note: {notice}", notice=text))
