"""Tables as people save them, in; CSV that is safe in a spreadsheet, out."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TextIO, TypeVar

from connectors.files.text import Document
from domain.errors import InputError

_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 30
_TOTAL_LABELS = ("celkem", "total", "součet", "suma", "sum")
_Value = TypeVar("_Value")
_Records = Iterator[tuple[int, list[str]]]


class NoHeaderError(InputError):
    """The file may still be of another kind."""


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: dict[str, str]

    def require(self, column: str) -> None:
        """For a column whose empty cell means a gap, so that a row cut short does not pass for one."""
        if column not in self.cells:
            raise InputError(f"line {self.line}: the row ends before the column {column}")

    def parse(self, column: str, parser: Callable[[str], _Value]) -> _Value:
        try:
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


def column_key(name: str) -> str:
    """`Marginální cena (Kč/MWh)` becomes `marginalni_cena_kc_mwh`."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", plain.lower()).strip("_")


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
    is_text = isinstance(document, str)
    tables = (_table_in(records, name_columns, is_text) for records in _readings(document))
    table = next(filter(None, tables), None)
    if table is None:
        raise NoHeaderError(f"no header row with {wanted} was found")
    if not is_text:
        table.rows.extend(
            row for more in tables if more and more.columns == table.columns for row in more.rows
        )
    return table


def _readings(document: Document) -> Iterator[_Records]:
    """The text split by each separator in turn, or each sheet."""
    if isinstance(document, str):
        return (_filled(_split(document, delimiter)) for delimiter in _DELIMITERS)
    return (_filled(document.rows(name)) for name in document.sheet_names)


def _table_in(
    records: _Records, name_columns: Callable[[list[str]], list[str]], is_text: bool
) -> Table | None:
    above: list[str] = []
    for line, titles in islice(records, _MAX_TITLE_LINES):
        header = _without_side_table(name_columns(titles))
        columns = tuple(filter(None, header))
        if len(columns) < 2:
            above += titles
            continue
        if twice := next((name for name in columns if columns.count(name) > 1), None):
            raise InputError(f"line {line}: the column {twice} stands twice")
        # Files that were joined repeat their header.
        rows = (_row(*record, header, is_text) for record in records if record[1] != titles)
        return Table(columns, [row for row in rows if any(row.cells.values())], " ".join(above))
    return None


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
        if any(cells) and not cells[0].startswith("#") and cells[0].lower().rstrip(":") not in _TOTAL_LABELS:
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
