"""CSV as people save it, in; CSV that is safe in a spreadsheet, out."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TextIO, TypeVar

from domain.errors import InputError, located

_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 30
_TOTAL_LABELS = ("celkem", "total")
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]

    def require(self, column: str) -> None:
        """For a column whose empty cell means a gap, so that a row cut short does not pass for one."""
        if column not in self.cells:
            raise InputError(f"line {self.line}: the row ends before the column {column}")

    def parse(self, column: str, parser: Callable[[str], _Value]) -> _Value:
        with located(f"line {self.line}, column {column}"):
            return parser(self.cells.get(column, ""))


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    rows: list[Row]


def column_key(name: str) -> str:
    """`Marginální cena (Kč/MWh)` becomes `marginalni_cena_kc_mwh`."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", plain.lower()).strip("_")


def read_table(text: str, key_column: str, aliases: Mapping[str, str] | None = None) -> Table:
    """The header is the first row that has `key_column` and another name. Rows above it are a title."""
    names = aliases or {}
    for delimiter in _DELIMITERS:
        records = _records(text, delimiter)
        for line, titles in islice(records, _MAX_TITLE_LINES):
            header = [names.get(key, key) for key in map(column_key, titles)]
            columns = tuple(filter(None, header))
            if key_column not in columns or len(columns) < 2:
                continue
            if twice := next((name for name in columns if columns.count(name) > 1), None):
                raise InputError(f"line {line}: the column {twice} stands twice")
            # Files that were joined repeat their header.
            return Table(columns, [_row(*record, header) for record in records if record[1] != titles])
    raise InputError(f"no header row with the column {key_column} was found")


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells) and not cells[0].startswith("#") and cells[0].lower() not in _TOTAL_LABELS:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _row(line: int, cells: list[str], header: list[str]) -> Row:
    if any(cells[len(header) :]):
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
