"""Write lists of issued statements, and say what was not issued."""

import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic_core import to_json

from connectors.files.table import write_table
from domain.billing.electricity import LINES
from domain.errors import InputError
from service.billing.corrections import FIGURES
from service.billing.documents import ELECTRICITY_TAIL, Document, csv_columns, csv_row, exact
from service.billing.doubts import DOUBTS
from service.billing.drafts import Skip
from service.billing.wording import figure
from service.cli.common import STDOUT, open_output
from service.cli.statement_outputs import SHOWN_SITES
from service.runtime.terminal import console, note, print_table

_DIFFERENCES = (*(f"{name}_czk" for name in LINES), *FIGURES)
COLUMNS = (
    "number",
    "issued_at",
    "corrects",
    "customer_id",
    *csv_columns(LINES, ELECTRICITY_TAIL),
    *(f"book_{name}" for name in _DIFFERENCES),
    "cause",
)
_HEADER = ("Number", "Corrects", "EAN", "Customer", "From", "To", "Kč to book", "Cause")


def with_amounts_to_book(document: Document) -> Document:
    """For CSV: a statement's own amounts, or a correction's differences. So these columns can be summed."""
    amounts = document.get("differences", document)
    cells = {f"{name}_czk": czk for name, czk in amounts.get("lines", {}).items()}
    cells |= {name: amounts.get(name) for name in FIGURES}
    added = {f"book_{name}": value for name, value in cells.items()}
    return {"notices": []} | document | added | {"cause": _cause(document)}


@dataclass(frozen=True)
class Listing:
    as_json: bool
    csv: Path | None

    def __post_init__(self) -> None:
        if self.as_json and self.csv == STDOUT:
            raise InputError("only one output can go to standard output")

    @property
    def shows_table(self) -> bool:
        return not self.as_json and self.csv != STDOUT

    def write(self, documents: Iterable[Document]) -> int:
        """Returns how many there were."""
        count, texts, rows, shown = 0, [], [], []
        for count, document in enumerate(documents, 1):
            document.pop("days", None)
            if self.as_json:
                texts.append(to_json(document))
            if self.csv:
                rows.append(csv_row(with_amounts_to_book(document), COLUMNS))
            if count <= SHOWN_SITES:
                shown.append(_cells(document))
        if self.as_json:
            sys.stdout.buffer.write(b"[" + b",".join(texts) + b"]\n")
            sys.stdout.buffer.flush()
        if self.csv:
            with open_output(self.csv) as out:
                write_table(out, COLUMNS, rows)
        if self.shows_table and shown:
            print_table(_HEADER, shown, numbers=("Number", "Corrects", "Kč to book"))
            if count > len(shown):
                console().print(
                    f"… and {count - len(shown)} more; `statements list --csv FILE` has them all."
                )
        return count

    def tell(self, summary: str) -> None:
        (console().print if self.shows_table else note)(summary)


def tell_skipped(skips: Sequence[Skip]) -> None:
    """Fails if any was refused, so that a script cannot miss it."""
    told: Counter[tuple[str, bool]] = Counter()
    for skip in skips:
        told[kind := (skip.why, skip.number is None)] += 1
        if told[kind] <= SHOWN_SITES:
            what = f"statement {skip.number} stays as it is" if skip.number else "not issued"
            note(f"{skip.ean}, {skip.span[0]} to {skip.span[1]}: {what}; {skip.why}: {skip.cause}")
    counts = Counter(skip.why for skip in skips)
    if skips:
        summary = ", ".join(f"{count} {why}" for why, count in sorted(counts.items()))
        more = "; `bill --fleet --csv FILE` names them all" * (max(told.values()) > SHOWN_SITES)
        note(f"skipped: {summary}{more}")
    if any("fee_not_settled" in skip.cause for skip in skips):
        note("the daemon makes the fee tags; without one, `statements issue --tag-days` does")
    if doubt := next((code for skip in skips for code in skip.cause.split(", ") if code in DOUBTS), None):
        note(
            "`bill --site EAN` explains a doubt; if the site's data and facts are true, "
            f"`statements issue --site EAN --accept {doubt} --reason TEXT` issues it"
        )
    if refused := next((skip for skip in skips if skip.why == "refused"), None):
        raise InputError(f"{counts['refused']} were refused. The first, {refused.ean}: {refused.cause}")


def _cells(document: Document) -> Sequence[object]:
    czk = document.get("differences", document).get("due_czk")
    facts = (document.get(name) for name in ("number", "corrects", "ean", "customer_id", "from", "to"))
    return *facts, None if czk is None else figure(exact(czk)), "erased" if czk is None else _cause(document)


def _cause(document: Document) -> str:
    return " ".join(cause["text"] for cause in document.get("causes", ()))
