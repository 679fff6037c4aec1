"""The price lists that a process works with, which a daemon renews while it runs."""

from collections.abc import Callable
from hashlib import blake2b
from pathlib import Path

from config.tariffs import ListFile, join_lists, list_paths, load_files
from domain.errors import InputError
from domain.price_lists import PriceLists


class PriceListFolder:
    def __init__(self, own_dir: Path | None) -> None:
        self._own_dir = own_dir
        self.files: list[ListFile] = load_files(list_paths(own_dir))
        self.lists = join_lists(self.files)
        """The last good lists. They are replaced whole, so other threads need no lock."""
        self.fault: str | None = None
        """Why the folder's present content is not in use."""
        self._read: tuple[object, list[ListFile]] = None, self.files

    @property
    def digest(self) -> str:
        """The same on every machine that has the same prices."""
        return blake2b(repr(self.lists).encode(), digest_size=8).hexdigest()

    def refresh(self, check: Callable[[PriceLists], None]) -> None:
        """Take up what is in the folder, unless it is faulty or `check` raises an input error."""
        try:
            if (stamps := self._stamps()) != self._read[0]:
                self._read = stamps, load_files(list_paths(self._own_dir))
            if (files := self._read[1]) != self.files:
                check(lists := join_lists(files))
                self.files, self.lists = files, lists
        except (InputError, OSError) as error:
            self.fault = str(error)
        else:
            self.fault = None

    def _stamps(self) -> list[tuple[Path, int, int, int]]:
        """With the time of the last change, which a copy cannot carry over from another file."""
        return [
            (path, status.st_ino, status.st_size, status.st_ctime_ns)
            for path in list_paths(self._own_dir)
            for status in [path.stat()]
        ]
