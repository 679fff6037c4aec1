"""An xlsx workbook, with each cell as the text that a CSV would hold."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta

from connectors.files.cells import could_be_thousands
from domain.errors import InputError

MAX_COLUMNS = 1024
MAX_ROWS = 1_048_576
_HALF_SECOND = timedelta(milliseconds=500)
# A spreadsheet keeps 15 digits of a number.
_KEPT_DIGITS = 15


class Workbook:
    def __init__(self, data: bytes, max_bytes: int) -> None:
        # It takes a while to import, and most commands never meet a workbook.
        import openpyxl

        with _readable():
            if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > max_bytes:
                raise InputError(f"is over the limit of {max_bytes // 2**20} MB once unpacked")
            self._book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            self.sheet_names = [sheet.title for sheet in self._book.worksheets]

    def rows(self, sheet_name: str) -> Iterator[tuple[int, list[str]]]:
        sheet = self._book[sheet_name]
        # Some programs write a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
        rows = sheet.iter_rows(values_only=True)
        for number in range(1, MAX_ROWS + 1):
            with _readable():
                if (row := next(rows, None)) is None:
                    return
            yield number, [_as_text(cell) for cell in row[:MAX_COLUMNS]]


@contextmanager
def _readable() -> Iterator[None]:
    """openpyxl meets a damaged file with errors of every kind, and unknown styles with warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception:
        raise InputError("is an archive or a damaged workbook; save it as xlsx or CSV") from None


def _as_text(cell: object) -> str:
    match cell:
        case None:
            return ""
        case bool():
            return str(cell).lower()
        case int() | float():
            # A fourth decimal place keeps 95.125 from passing for thousands.
            text = f"{cell:.{_KEPT_DIGITS}G}"
            return text + "0" * bool(could_be_thousands([text]))
        case datetime() if cell.year <= 1900:
            # How a time of 24:00 is stored.
            return "24:00:00"
        case datetime():
            # A time is stored as a fraction of a day, and can fall just short of the second.
            return f"{min(cell, datetime.max - _HALF_SECOND) + _HALF_SECOND:%Y-%m-%d %H:%M:%S}"  # noqa: DTZ901
        case time():
            return _as_text(datetime.combine(date.min, cell) - datetime.min)  # noqa: DTZ901
        case timedelta():
            seconds = round(cell.total_seconds())
            return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(cell)
