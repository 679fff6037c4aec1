"""The folder that Mosquitto runs from."""

import getpass
import os
import signal
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from importlib.resources import files
from pathlib import Path

from pydantic import BaseModel, ValidationError

from connectors.mosquitto import certificates
from connectors.mosquitto.acl import acl_lines
from connectors.private_files import make_private_folder
from domain.errors import InputError, located

_HEAD = "# Written by `spotpilot broker-config`, which overwrites it."
_START_WAIT_STEPS = 100


class BrokerOptions(BaseModel):
    hosts: list[str] = ["localhost"]
    """The names that clients use. The first is the one that we tell them."""
    port: int = 8883
    cert: Path | None = None
    key: Path | None = None

    @property
    def is_local(self) -> bool:
        return set(self.hosts) <= {"localhost", "127.0.0.1"}


class BrokerFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.config_file = path / "mosquitto.conf"
        self.ca_file = path / "ca.crt"
        self.service_file = path / "service.env"
        self._options_file = path / "options.json"

    def options(self) -> BrokerOptions | None:
        """None until a configuration has been written."""
        try:
            return BrokerOptions.model_validate_json(self._options_file.read_bytes())
        except FileNotFoundError:
            return None
        except (OSError, ValidationError):
            raise InputError(
                f"{self._options_file}: cannot be read; delete it and run broker-config"
            ) from None

    def write_config(self, options: BrokerOptions, now: datetime) -> None:
        if not str(self.path).isprintable():
            raise InputError(f"{str(self.path)!r} is not a path that Mosquitto can read")
        cert, key = self._certificate(options, now)
        self._write("conf.d/README", ["Your own Mosquitto settings go here, in files that end in .conf."])
        self._write(
            self.config_file.name,
            [
                f"{_HEAD} Put your own settings in conf.d.\n",
                (files(__package__) / "tuning.conf").read_text("utf-8"),
                f"user {getpass.getuser()}",
                f"pid_file {self.path / 'mosquitto.pid'}",
                f"persistence_location {self.path}/\n",
                "allow_anonymous false",
                f"password_file {self.path / 'passwords'}",
                f"acl_file {self.path / 'acl'}\n",
                f"listener {options.port}{' 127.0.0.1' if options.is_local else ''}",
                f"certfile {cert}",
                f"keyfile {key}",
                "tls_version tlsv1.2",
                "# Otherwise a site could take the service's client id, and so wipe the service's queue.",
                "use_username_as_clientid true\n",
                f"include_dir {self.path / 'conf.d'}",
            ],
        )
        self._write(self._options_file.name, [options.model_dump_json(indent=2)])

    def write_access(self, hashes: Mapping[str, str], rights: Mapping[str, tuple[str, ...]]) -> None:
        self._write("acl", [_HEAD, *acl_lines(rights)])
        self._write("passwords", (f"{user}:{secret_hash}" for user, secret_hash in hashes.items()))

    def password_hashes(self) -> set[str] | None:
        """Those that the broker was last given. None where that is not known."""
        try:
            lines = (self.path / "passwords").read_text(errors="replace").splitlines()
        except OSError:
            return None
        return {line.partition(":")[2] for line in lines}

    def write_service_settings(self, lines: Iterable[str]) -> None:
        self._write(self.service_file.name, lines)

    def reload(self) -> bool:
        """Have a broker that runs here read the files again. It drops clients whose login is gone."""
        with suppress(OSError, ValueError):
            pid = int((self.path / "mosquitto.pid").read_text())
            for _ in range(_START_WAIT_STEPS):
                lines = Path(f"/proc/{pid}/status").read_text().splitlines()
                status = dict(line.split(":", 1) for line in lines)
                # After a crash the number may be another program's.
                if status["Name"].strip() != "mosquitto" or status["State"].strip().startswith("Z"):
                    break
                # While it starts, the signal would kill it.
                if int(status["SigCgt"], 16) >> (signal.SIGHUP - 1) & 1:
                    os.kill(pid, signal.SIGHUP)
                    return True
                time.sleep(0.1)
        return False

    def _certificate(self, options: BrokerOptions, now: datetime) -> tuple[Path, Path]:
        if options.cert and options.key:
            certificates.check_pair(options.cert, options.key)
            return options.cert, options.key
        authority_key = self.path / "ca.key"
        if not self.ca_file.exists():
            authority = certificates.new_authority(now)
            self._write(authority_key.name, [authority.key.strip()])
            self._write(self.ca_file.name, [authority.certificate.strip()], mode=0o644)
        with located(authority_key):
            if not authority_key.is_file():
                raise InputError(
                    "is gone; put it back, or delete ca.crt and give every controller the new one"
                )
            hosts = list(dict.fromkeys([*options.hosts, "localhost", "127.0.0.1"]))
            broker = certificates.new_broker_certificate(
                authority_key.read_text(errors="replace"), hosts, now
            )
        self._write("broker.key", [broker.key.strip()])
        self._write("broker.crt", [broker.certificate.strip()], mode=0o644)
        return self.path / "broker.crt", self.path / "broker.key"

    def _write(self, name: str, lines: Iterable[str], mode: int = 0o600) -> None:
        """Whole or not at all, since the broker may read it at any moment."""
        path = self.path / name
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            make_private_folder(path.parent)
            with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "w") as file:
                file.writelines(f"{line}\n" for line in lines)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
