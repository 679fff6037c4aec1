import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from connectors.database import uptime
from connectors.database.engine import Database
from connectors.database.schema import metadata
from domain.days import quarter_of
from domain.errors import InputError
from tests.support.builders import at


@pytest.fixture
def database(tmp_path):
    with closing(Database(tmp_path / "100% odd?" / "test.db")) as opened:
        yield opened


def test_the_migrations_make_the_schema(database):
    with database.read() as db:
        assert compare_metadata(MigrationContext.configure(db), metadata) == []


def test_a_commit_is_durable(database):
    with database.read() as db:
        assert [
            db.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("journal_mode", "synchronous")
        ] == ["wal", 2]


def test_a_newer_database_is_refused(database):
    with closing(sqlite3.connect(database.path, isolation_level=None)) as raw:
        raw.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="written by a newer SpotPilot"):
        Database(database.path)


def test_another_file_is_refused_and_left_alone(tmp_path):
    (path := tmp_path / "notes.db").write_text("not a database, " * 100)
    with pytest.raises(InputError, match="cannot be opened: file is not a database"):
        Database(path)
    assert path.read_text() == "not a database, " * 100


def test_outages_are_the_gaps_between_spans_and_after_the_last(database):
    noon = at("2026-02-10T12:00")
    with database.write() as db:
        span = None
        # The process stands still from minute 20 to minute 50.
        for minute in (0, 10, 20, 50, 60):
            span = uptime.beat(db, span, noon + timedelta(minutes=minute))
        first = quarter_of(noon)

        def outages(minute):
            return sorted(
                q - first for q in uptime.outage_quarters(db, first - 99, noon + timedelta(minutes=minute))
            )

        assert outages(61) == [1, 2, 3]
        assert outages(90) == [1, 2, 3, 4, 5]
