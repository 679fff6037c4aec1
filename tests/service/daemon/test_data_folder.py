"""The data folder is private, a wrong path is an error, and a restore respects revocations."""

import os
import stat
from contextlib import closing

import psycopg
import pytest

from config.settings import Settings
from connectors.controllers.outbox import Outbox
from connectors.database import logins
from connectors.database.engine import Database, database_place
from connectors.database.node_locks import only_process
from service.sites.access import is_valid
from tests.support.builders import EAN, SITE_ROW, SITES_HEADER, ean


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.fixture
def enrol(cli, tmp_path):
    rows = [SITE_ROW.replace(EAN, ean(number)) for number in range(1, 5)]
    (path := tmp_path / "sites.csv").write_text("\n".join([SITES_HEADER, *rows]))
    return lambda: cli.ok("sites", "import", path)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def open_to_others(folder):
    return {path.name for path in (folder, *folder.iterdir()) if mode(path) & 0o077}


def test_a_new_data_folder_and_all_in_it_are_private(cli, enrol, tmp_path):
    enrol()
    cli.ok("broker-config")
    cli.ok("db", "backup", tmp_path / "backup.db")
    data = tmp_path / "data"
    with (
        closing(Database(data / "spotpilot.db")),
        only_process(data / "spotpilot.db"),
        closing(Outbox(data / f"outbox-{EAN}.db")),
    ):
        names = {path.name for path in data.iterdir()}
        assert {"spotpilot.db-wal", "spotpilot.db.lock", f"outbox-{EAN}.db-wal"} <= names
        assert (open_to_others(data), mode(tmp_path / "backup.db")) == (set(), 0o600)


@pytest.mark.parametrize(
    ("stranger", "folder_mode", "after"),
    [(None, 0o755, 0o700), ("holiday.jpg", 0o755, 0o755), (None, 0o1777, 0o1777)],
    ids=["ours", "shared with other files", "like /tmp"],
)
def test_an_open_folder_is_closed_only_if_it_is_ours(cli, enrol, tmp_path, stranger, folder_mode, after):
    enrol()
    data = tmp_path / "data"
    with closing(Database(data / "spotpilot.db")):
        for name in filter(None, ("spotpilot.db.lock", f"outbox-{EAN}.db", stranger)):
            (data / name).touch()
        for path in data.iterdir():
            path.chmod(0o644)
        data.chmod(folder_mode)
        cli.ok("fees", "show", EAN)
        assert (mode(data), open_to_others(data) - {"data"}) == (after, {stranger} - {None})


def test_a_database_elsewhere_is_private_and_its_folder_is_left_alone(enrol, tmp_path, monkeypatch):
    (shared := tmp_path / "shared").mkdir(0o755)
    monkeypatch.setenv("SPOTPILOT_DATABASE_URL", f"sqlite:///{shared}/homes.db")
    enrol()
    (shared / "homes.db").chmod(0o644)
    enrol()
    assert open_to_others(shared) == {"shared"}


NEED_A_DATABASE = [
    "db backup backup.db",
    "bill --fleet --month 2026-01 --csv out.csv",
    f"bill --site {EAN} --month 2026-01",
    "fees export --month 2026-01",
    f"fees show {EAN}",
    f"sites show {EAN}",
    f"sites export {EAN}",
    f"sites remove {EAN}",
    "sites credentials --missing",
    f"check-controller {EAN}",
    "dead-letters",
    "position",
    "forecast",
    "forecast-errors",
    "flexibility --from 18:00 --to 19:00",
    "cap",
    "dispatch list",
    "dispatch show 1",
]


@pytest.mark.usefixtures("either_database")
def test_where_there_is_no_database_commands_say_so_and_make_none(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in NEED_A_DATABASE:
        assert "there is no SpotPilot database" in cli.error(*command.split()), command
    assert cli.json("prices")["periods"]
    assert list(tmp_path.iterdir()) == []
    if url := os.environ.get("SPOTPILOT_DATABASE_URL"):
        with psycopg.connect(url) as db:
            assert db.execute("SELECT * FROM pg_tables WHERE schemaname = 'public'").fetchall() == []


def test_a_first_command_that_is_refused_leaves_no_database(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "good.csv").write_text(f"{SITES_HEADER}\n{SITE_ROW}")
    (tmp_path / "bad.csv").write_text(f"{SITES_HEADER}\n{SITE_ROW.replace('bezdodavatele', 'nobody')}")
    facts = "--category household --metering B --controller none --area cez --rate D02d --breaker 3x25"
    for command in (
        "sites import absent.csv",
        "sites import bad.csv",
        "sites import good.csv --from 2099-01-01",
        f"sites add {EAN} {facts} --product nobody-spot",
        "cap 1e9",
    ):
        assert "there is no SpotPilot database" not in cli.error(*command.split()), command
        assert "there is no SpotPilot database" in cli.error("db", "backup", "backup.db"), command


def test_an_empty_file_is_no_database(cli, tmp_path):
    (tmp_path / "data").mkdir()
    (file := tmp_path / "data" / "spotpilot.db").touch()
    assert "there is no SpotPilot database" in cli.error("db", "backup", tmp_path / "backup.db")
    assert file.read_bytes() == b""


@pytest.fixture
def restore(cli, enrol, tmp_path, monkeypatch):
    """After a backup, sites 1 to 3 and the desk lose their passwords, and site 4 its feed token."""
    enrol()
    issued = [
        *cli.json("broker-config")["logins"],
        *cli.json("sites", "credentials", "--missing"),
        cli.json("sites", "credentials", ean(4), "--for", "feed")[0] | {"username": f"{ean(4)}.feed"},
    ]
    cli.ok("db", "backup", tmp_path / "backup.db")
    cli.ok("sites", "credentials", ean(1), "--revoke")
    cli.ok("sites", "credentials", ean(2), "--renew")
    cli.ok("sites", "remove", ean(3))
    cli.ok("sites", "credentials", ean(4), "--for", "feed", "--revoke")
    cli.ok("broker-config", "--renew", "desk")

    def run(url=f"sqlite:///{tmp_path}/new.db"):
        """Returns whose old passwords work, and the notes."""
        monkeypatch.setenv("SPOTPILOT_DATABASE_URL", url)
        result = cli.ok("db", "restore", tmp_path / "backup.db", "--json")
        with closing(Database(database_place(Settings()))) as database, database.read() as db:
            assert f'"logins":{len(logins.load(db))}' in result.out
            return {
                one["username"] for one in issued if is_valid(db, one["username"], one["password"])
            }, result.err

    return run


@pytest.mark.parametrize("into", ["sqlite", "postgresql"])
def test_a_restore_leaves_out_what_was_revoked_or_renewed_since(restore, postgres, into):
    working, notes = restore() if into == "sqlite" else restore(postgres.new_database())
    assert working == {"ops", ean(4)}
    assert f"{ean(1)}, {ean(2)}, {ean(3)}, {ean(4)}.feed, desk" in notes


def test_without_the_list_a_restore_names_what_the_broker_no_longer_has(restore, tmp_path):
    (tmp_path / "data" / "revoked-passwords").unlink()
    assert f"may have been revoked: {ean(1)}, {ean(2)}, {ean(3)}, desk." in restore()[1]


def test_on_a_new_machine_a_restore_warns_that_old_passwords_work_again(restore, tmp_path, monkeypatch):
    monkeypatch.setenv("SPOTPILOT_DATA_DIR", str(tmp_path / "elsewhere"))
    working, notes = restore()
    assert (ean(1) in working, "revoked or renewed after the backup works again" in notes) == (True, True)
