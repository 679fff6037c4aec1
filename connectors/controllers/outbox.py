"""A controller's samples, on disk until a receipt covers them."""

import json
import sqlite3
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from connectors.private_files import create_private_file, protect_sqlite_file
from domain.errors import InputError

# 45 days at one a minute. The service refuses older ones anyway.
MAX_SAMPLES = 65_000

Sample = dict[str, Any]


class Outbox:
    def __init__(self, path: Path) -> None:
        try:
            create_private_file(path)
            protect_sqlite_file(path)
            self._db = sqlite3.connect(path)
            self._db.executescript(
                # AUTOINCREMENT never uses a number twice, even once the table is empty.
                """PRAGMA journal_mode=WAL;
                CREATE TABLE IF NOT EXISTS samples (seq INTEGER PRIMARY KEY AUTOINCREMENT, sample TEXT);
                CREATE TABLE IF NOT EXISTS runs (run TEXT NOT NULL);"""
            )
            with self._db as db:
                db.execute(
                    "INSERT INTO runs SELECT ? WHERE NOT EXISTS (SELECT * FROM runs)", [uuid.uuid4().hex[:12]]
                )
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{path}: cannot be opened: {error}") from None
        # A new file counts from 1 again, under a new name.
        self.run: str = self._db.execute("SELECT run FROM runs").fetchone()[0]

    def __len__(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM samples").fetchone()[0])

    def add(self, samples: Iterable[Sample]) -> list[Sample]:
        """Returns them with their numbers."""
        with self._db as db:
            added = [
                self._numbered(
                    db.execute("INSERT INTO samples (sample) VALUES (?)", [json.dumps(one)]).lastrowid, one
                )
                for one in samples
            ]
            db.execute("DELETE FROM samples WHERE seq <= (SELECT max(seq) FROM samples) - ?", [MAX_SAMPLES])
        return added

    def forget_through(self, seq: int) -> bool:
        """Delete the samples up to `seq`. Returns whether there were any."""
        with self._db as db:
            return bool(db.execute("DELETE FROM samples WHERE seq <= ?", [seq]).rowcount)

    def backlog(self, limit: int) -> list[Sample]:
        """The oldest, and the newest: it has the battery's charge, and shows the service what it lacks."""
        rows = self._db.execute(
            """SELECT * FROM (SELECT * FROM samples ORDER BY seq LIMIT ?)
            UNION SELECT * FROM (SELECT * FROM samples ORDER BY seq DESC LIMIT 1) ORDER BY seq""",
            [limit - 1],
        )
        samples = [self._numbered(seq, json.loads(text)) for seq, text in rows]
        if samples:
            samples[0]["oldest_seq"] = samples[0]["seq"]
        return samples

    def close(self) -> None:
        self._db.close()

    def _numbered(self, seq: int | None, sample: Sample) -> Sample:
        return sample | {"seq": seq, "seq_run": self.run}
