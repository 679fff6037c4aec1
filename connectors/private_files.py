"""Keep homes' data from the machine's other users."""

import os
import stat
from contextlib import suppress
from pathlib import Path

_OUR_FILES = ("spotpilot.db*", "outbox-*.db*", "revoked-passwords")
_OUR_FOLDERS = ("broker", "price-lists", "profiles", "lost+found")
_SQLITE_SUFFIXES = ("", "-wal", "-shm", ".lock")


def make_private_folder(folder: Path) -> None:
    """One that exists stays as it is, since it may be shared with other programs."""
    if not folder.is_dir():
        make_private_folder(folder.parent)
        folder.mkdir(0o700, exist_ok=True)


def create_private_file(path: Path) -> None:
    """Empty, if there is none. SQLite gives its side files the same mode."""
    make_private_folder(path.parent)
    # Exclusive, since closing any descriptor of an open database drops SQLite's locks on it.
    with suppress(FileExistsError):
        os.close(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))


def protect_sqlite_file(path: Path) -> None:
    for suffix in _SQLITE_SUFFIXES:
        _shut_others_out(Path(f"{path.resolve()}{suffix}"))


def protect_data_folder(folder: Path) -> None:
    """Our files in it, and the folder itself unless it is in use for something else, as /tmp is."""
    with suppress(OSError):
        entries = list(folder.iterdir())
        our_files = [entry for entry in entries if any(map(entry.match, _OUR_FILES))]
        for path in our_files:
            if not path.is_symlink():
                _shut_others_out(path)
        holds_only_ours = all(entry in our_files or entry.name in _OUR_FOLDERS for entry in entries)
        is_for_everyone = folder.stat().st_mode & stat.S_ISVTX
        if (holds_only_ours or folder.name == "spotpilot") and not is_for_everyone:
            _shut_others_out(folder)


def _shut_others_out(path: Path) -> None:
    """Another user's file, or one on a read-only disk, stays as it is."""
    with suppress(OSError):
        status = path.stat()
        if status.st_uid == os.geteuid() and status.st_mode & 0o077:
            path.chmod(stat.S_IMODE(status.st_mode) & ~0o077)
