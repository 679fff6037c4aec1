"""A real Mosquitto on loopback, with the settings that we ship."""

import getpass
import os
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import pytest

SHIPPED_SETTINGS = Path(__file__).parents[2] / "connectors" / "mosquitto" / "tuning.conf"
# Each test process has its own, under those that the system gives to outgoing connections.
_FIRST_PORT = 20_000 + 1000 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw8")[2:])
_PORTS = cycle(range(_FIRST_PORT, _FIRST_PORT + 1000))


def not_installed(name):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


def program(name):
    postgres = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)
    path = shutil.which(name, path=":".join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin", *postgres]))
    if path is None:
        not_installed(name)
    return path


def free_port():
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", next(_PORTS))) as probe:
            return probe.getsockname()[1]


class Broker:
    """What every broker of the tests offers. Each kind adds `start`."""

    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        folder.mkdir(parents=True, exist_ok=True)

    def wait_until_up(self):
        for _ in range(2000):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)
        pytest.fail(f"{type(self).__name__} did not start")

    def kill(self):
        """It comes back empty, unless it has run long enough to save."""
        if self.process:
            self.process.kill()
            self.process.wait()

    def client(self, name, *arguments):
        return [program(name), "-h", "127.0.0.1", "-p", str(self.port), "-q", "1", *arguments]


class Mosquitto(Broker):
    def start(self, extra="", is_tuned=True):
        settings = self.folder / "mosquitto.conf"
        tuning = SHIPPED_SETTINGS.read_text() if is_tuned else ""
        settings.write_text(
            f"{tuning}\nuser {getpass.getuser()}\npersistence_location {self.folder}/\n"
            f"allow_anonymous true\nlistener {self.port} 127.0.0.1\n{extra}\n"
        )
        self.process = subprocess.Popen([program("mosquitto"), "-c", settings], stderr=subprocess.DEVNULL)
        self.wait_until_up()
