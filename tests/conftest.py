import logging
import os
import shutil
from contextlib import closing

import pytest
import structlog
from hypothesis import settings

from connectors.database.engine import Database
from service.cli import common
from tests.support.aedes import Aedes
from tests.support.cli import Cli
from tests.support.mosquitto import Mosquitto, free_port
from tests.support.postgres import Postgres
from tests.support.rig import open_rig

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=100)
settings.load_profile("seeded")
# The default prints each frame's variables, which takes seconds.
structlog.configure(
    processors=[structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)],
    logger_factory=lambda: logging.getLogger("tests"),
)


@pytest.fixture(autouse=True)
def own_environment(monkeypatch, tmp_path):
    """No test sees the settings or the data of whoever runs it."""
    for name in [name for name in os.environ if name.startswith("SPOTPILOT_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SPOTPILOT_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.setenv("SPOTPILOT_HTTP_PORT", str(free_port()))
    # Nor does one reach the public services: a test that needs them brings a stand-in.
    nowhere = f"http://127.0.0.1:{free_port()}"
    monkeypatch.setattr("connectors.market.client.PUBLIC_OTE_URL", nowhere)
    monkeypatch.setenv("SPOTPILOT_CNB_URL", nowhere)


@pytest.fixture
def cli_on_rig(rig, cli, monkeypatch):
    """The command line on the rig's clock."""
    monkeypatch.setattr(common, "SystemClock", lambda: rig.clock)
    return cli


@pytest.fixture
def mosquitto(tmp_path):
    broker = Mosquitto(tmp_path / "mosquitto")
    broker.start()
    yield broker
    broker.kill()


@pytest.fixture
def aedes(tmp_path):
    broker = Aedes(tmp_path / "aedes")
    broker.start()
    yield broker
    broker.kill()


@pytest.fixture
def broker(mosquitto):
    """What `rig` runs on. A test module overrides it to use another."""
    return mosquitto


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    """Copying it is quicker than migrating for each test."""
    Database(path := tmp_path_factory.mktemp("empty") / "spotpilot.db").close()
    return path


@pytest.fixture(scope="session")
def postgres():
    with closing(Postgres("fsync=off")) as server:
        yield server


@pytest.fixture
def on_postgres(postgres, monkeypatch):
    monkeypatch.setenv("SPOTPILOT_DATABASE_URL", postgres.new_database())


@pytest.fixture(params=["sqlite", "postgresql"])
def either_database(request):
    if request.param == "postgresql":
        request.getfixturevalue("on_postgres")


@pytest.fixture
def cli(capfd, monkeypatch):
    with Cli(capfd, monkeypatch) as runner:
        yield runner


@pytest.fixture
async def rig(broker, tmp_path, empty_database):
    (tmp_path / "data").mkdir(exist_ok=True)
    if not (tmp_path / "data" / "spotpilot.db").exists():
        shutil.copy(empty_database, tmp_path / "data" / "spotpilot.db")
    async with open_rig(broker, tmp_path / "data") as opened:
        yield opened
