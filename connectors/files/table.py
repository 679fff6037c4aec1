"""Tables as people save them, in; CSV that is safe in a spreadsheet, out."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import TextIO, TypeVar

from connectors.files.cells import column_key, judge_marks, mend_column, reads_two_ways, with_units
from connectors.files.text import Document
from domain.errors import InputError

_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 30
# A spreadsheet's errors, such as #REF!, are no comments.
_COMMENT = re.compile(r"#(?!N/A$|[A-ZÁ-Ž_/0]+[!?]$|###+$)")
_TOTAL_LABELS = ("celkem", "total", "součet", "suma", "sum")
_Value = TypeVar("_Value")
_Records = Iterator[tuple[int, list[str]]]


class NoHeaderError(InputError):
    """The file may still be of another kind."""


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: dict[str, str]
    unclear: tuple[str, ...] = ()
    """The columns whose number reads two ways. That matters only if it is read."""

    def require(self, column: str) -> None:
        """For a column whose empty cell means a gap, so that a row cut short does not pass for one."""
        if column not in self.cells:
            raise InputError(f"line {self.line}: the row ends before the column {column}")

    def parse(self, column: str, parser: Callable[[str], _Value]) -> _Value:
        try:
            if column in self.unclear:
                raise InputError(reads_two_ways(self.cells[column]))
            return parser(self.cells.get(column, ""))
        except InputError as error:
            raise InputError(f"line {self.line}, column {column}: {error}") from None


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    rows: list[Row]
    title: str
    """What stands above the header."""

    def first_of(self, names: Collection[str]) -> str:
        if found := next((name for name in names if name in self.columns), None):
            return found
        raise InputError(f"the header lacks {' or '.join(names)}")


def read_table(
    document: Document, key_columns: str | Sequence[str], aliases: Mapping[str, str] | None = None
) -> Table:
    """The header is the first row that has one of `key_columns` and another name."""
    keys = [key_columns] if isinstance(key_columns, str) else key_columns

    def name_columns(titles: list[str]) -> list[str]:
        names = [(aliases or {}).get(key, key) for key in map(column_key, titles)]
        return names if any(key in names for key in keys) else []

    return find_table(document, name_columns, f"the column {' or '.join(keys)}")


def find_table(document: Document, name_columns: Callable[[list[str]], list[str]], wanted: str) -> Table:
    """`name_columns` gives a name for each title of the header, and none for any other row.

    Sheets that have the same header are read as one table.
    """
    table, *others = find_tables(document, name_columns, wanted)
    table.rows.extend(row for more in others if more.columns == table.columns for row in more.rows)
    return table


def find_tables(
    document: Document, name_columns: Callable[[list[str]], list[str]], wanted: str
) -> list[Table]:
    """The one table of a text, or that of each sheet which has one."""
    if isinstance(document, str):
        splits = (_table_in(_filled(_split(document, one)), name_columns, one) for one in _DELIMITERS)
        tables = list(islice(filter(None, splits), 1))
    else:
        sheets = (_table_in(_filled(document.rows(one)), name_columns, None) for one in document.sheet_names)
        tables = list(filter(None, sheets))
    if not tables:
        raise NoHeaderError(f"no header row with {wanted} was found")
    return tables


def _table_in(
    records: _Records, name_columns: Callable[[list[str]], list[str]], separator: str | None
) -> Table | None:
    is_text = separator is not None
    above: list[str] = []
    for line, titles in islice(records, _MAX_TITLE_LINES):
        if sum(map(bool, name_columns(titles))) < 2:
            above += titles
            continue
        below = list(islice(records, 1))
        full_titles = with_units(titles, below[0][1]) if below else None
        header = _without_side_table(name_columns(full_titles or titles))
        columns = tuple(filter(None, header))
        if twice := next((name for name in columns if columns.count(name) > 1), None):
            raise InputError(f"line {line}: the column {twice} stands twice")
        # Files that were joined repeat their header.
        body = (record for record in chain([] if full_titles else below, records) if record[1] != titles)
        rows = [row for record in body if any((row := _row(*record, header, is_text)).cells.values())]
        _mend(columns, rows, separator)
        return Table(columns, rows, " ".join(above))
    return None


def _mend(columns: Sequence[str], rows: list[Row], separator: str | None) -> None:
    # A customer's id is text, even where it looks like a number or a date.
    for name in (name for name in columns if name != "customer_id"):
        having = [at for at, row in enumerate(rows) if name in row.cells]
        given = [rows[at].cells[name] for at in having]
        cells = mend_column(name, given) or given
        thousands_mark, unclear = judge_marks(name, cells, separator)
        if thousands_mark or cells is not given:
            for at, cell in zip(having, cells, strict=True):
                rows[at].cells[name] = cell.replace(thousands_mark, "")
        for at in (having[position] for position in unclear):
            rows[at] = replace(rows[at], unclear=(*rows[at].unclear, name))


def _without_side_table(header: list[str]) -> list[str]:
    """OTE's reports keep summaries to the right, past an empty column and under the same headings."""
    for gap in range(2, len(header) - 1):
        if not header[gap] and header[gap + 1] and header[gap + 1] in header[:gap]:
            return header[:gap] + [""] * (len(header) - gap)
    return header


def _split(text: str, delimiter: str) -> _Records:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for record in reader:
            yield reader.line_num, record
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _filled(records: _Records) -> _Records:
    for line, record in records:
        cells = [cell.strip() for cell in record]
        if any(cells) and not _COMMENT.match(cells[0]) and cells[0].lower().rstrip(":") not in _TOTAL_LABELS:
            yield line, cells


def _row(line: int, cells: list[str], header: list[str], is_text: bool) -> Row:
    if not is_text:
        # A sheet does not store the empty cells that end a row.
        cells = cells + [""] * (len(header) - len(cells))
    elif any(cells[len(header) :]):
        raise InputError(
            f"line {line}: {len(cells)} values under {len(header)} columns; "
            "put quotes round a value that holds the separator"
        )
    return Row(line, {name: cell for name, cell in zip(header, cells, strict=False) if name})


def write_table(out: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(out)
    writer.writerow(header)
    writer.writerows([_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
