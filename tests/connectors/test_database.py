from contextlib import closing
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from sqlalchemy import create_engine

from config.settings import Settings
from connectors.database import planning_queue, plans, quarter_hours, uptime
from connectors.database.engine import MIGRATIONS_DIR, Database, database_place
from connectors.database.schema import metadata
from connectors.database.sites import save_sites
from domain.days import quarter_of
from domain.errors import InputError
from domain.rollup import QuarterHour
from tests.support.builders import at, day, ean, site


@pytest.fixture
def database(either_database, tmp_path):
    with closing(Database(database_place(Settings(data_dir=tmp_path / "100% odd?")))) as opened:
        yield opened


def test_the_migrations_make_the_schema(database):
    with database.read() as db:
        assert compare_metadata(MigrationContext.configure(db), metadata) == []


def test_a_commit_is_durable(database):
    asked = (
        {"PRAGMA journal_mode": "wal", "PRAGMA synchronous": 2}
        if database.path
        else {"SHOW synchronous_commit": "on"}
    )
    with database.read() as db:
        assert {question: db.exec_driver_sql(question).scalar() for question in asked} == asked


def test_a_newer_database_is_refused(database):
    with database.write() as db:
        db.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="written by a newer SpotPilot") as refusal:
        Database(database.path or database.engine.url)
    assert "hunter2" not in str(refusal.value)


def test_blocks_keep_what_is_around_a_write(database):
    with database.write() as db:
        plans.GRID_KW.save(db, 94, {"a": np.arange(5.0), "b": np.ones(5)})
        plans.GRID_KW.save(db, 96, {"a": np.array([9.0])})
        found = plans.GRID_KW.load(db, ["nobody", "a"], range(93, 100))
    np.testing.assert_array_equal(found, [[np.nan] * 7, [np.nan, 0, 1, 9, 3, 4, np.nan]])


def test_two_processes_never_hold_the_same_turn(on_postgres):
    with closing(Database(database_place(Settings()))) as database:
        with database.write() as db:
            save_sites(db, [site(ean=ean(number)) for number in range(5)], day("2026-02-10"))
        with database.hold() as one, database.hold() as other:
            taken = [{turn.ean for turn in planning_queue.lock_due(held, 1, (), 3)} for held in (one, other)]
    assert (len(taken[0]), len(taken[1]), len(taken[0] | taken[1])) == (3, 2, 5)


def test_plain_quarter_hours_are_packed_by_the_migration(either_database, tmp_path):
    place = database_place(Settings(data_dir=tmp_path))
    engine = create_engine(f"sqlite:///{place}" if isinstance(place, Path) else place)
    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS_DIR))
    with engine.begin() as db:
        config.attributes["connection"] = db
        command.upgrade(config, "0004")
        db.exec_driver_sql(
            "INSERT INTO quarter_hours VALUES ('a', 95, 3, 900, 0, 0.123456, 0, NULL, 2), ('a', 96, "
            "1, 0, 0, NULL, NULL, NULL, NULL)"
        )
        db.exec_driver_sql(
            "INSERT INTO site_versions (ean, from_day, facts) VALUES ('a', '2026-01-01', '{}')"
        )
    engine.dispose()
    with closing(Database(place)) as database, database.read() as db:
        assert quarter_hours.load(db, "a", range(200)) == [
            QuarterHour(95, 3, 900, 0, 0.123456, 0, None, 2),
            QuarterHour(96, 1, 0, 0, None, None, None, None),
        ]
        assert [turn.ean for turn in planning_queue.lock_due(db, 1, (), 5)] == ["a"]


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
