"""Find payload profiles by name: the operator's own, then ours."""

from pathlib import Path

from pydantic import ValidationError

import config
from config.toml_files import read_toml, toml_paths
from config.validation import describe
from connectors.controllers.profile import Profile
from domain.errors import InputError, list_faults, located, not_one_of

BUILT_IN_DIR = Path(config.__file__).parent / "profiles"


def read_profile(path: Path) -> Profile:
    with located(path):
        try:
            return Profile.model_validate(read_toml(path)[1])
        except ValidationError as error:
            raise InputError(list_faults(describe(error))) from None


class ProfileRegistry:
    """A file that changes is read again, so a mended profile needs no restart."""

    def __init__(self, own_dir: Path) -> None:
        self._own_dir = own_dir
        self._read: dict[Path, tuple[int, Profile]] = {}

    def paths(self) -> dict[str, Path]:
        return {
            path.stem.lower(): path for folder in (BUILT_IN_DIR, self._own_dir) for path in toml_paths(folder)
        }

    def get(self, name: str) -> Profile:
        paths = self.paths()
        if (path := paths.get(name)) is None or not path.exists():
            raise InputError(f"the payload profile {not_one_of(name, sorted(paths))}")
        changed_ns = path.stat().st_mtime_ns
        if path not in self._read or self._read[path][0] != changed_ns:
            self._read[path] = changed_ns, read_profile(path)
        return self._read[path][1]
