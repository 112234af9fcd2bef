"""The node's database: readings, the secrets behind their seals, and the outbox."""

import logging
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.reading import Reading
from allmend_chain.database import open_database, transaction
from allmend_chain.errors import InputError
from allmend_chain.state import NO_END

log = logging.getLogger(__name__)

FORMAT = 1
_SCHEMA = """
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE readings (
    slot INTEGER PRIMARY KEY, import_wh INTEGER, export_wh INTEGER, estimated INTEGER NOT NULL,
    queued INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX unqueued ON readings (slot) WHERE NOT queued;
CREATE TABLE secrets (
    slot INTEGER PRIMARY KEY, blindings BLOB NOT NULL, round_secrets BLOB, on_bill INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX unsettled ON secrets (slot) WHERE round_secrets IS NOT NULL;
CREATE TABLE votes (
    slot INTEGER, phase INTEGER, roster BLOB NOT NULL, message BLOB NOT NULL, PRIMARY KEY (slot, phase)
) WITHOUT ROWID;
CREATE TABLE outbox (
    slot INTEGER, kind TEXT, message BLOB NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0, not_before REAL NOT NULL DEFAULT 0, refusal TEXT,
    PRIMARY KEY (slot, kind)
);
CREATE TABLE opened (first_slot INTEGER PRIMARY KEY, end_slot INTEGER NOT NULL)
"""


class NodeStore:
    """Threads may share one. Every write is on the disk before the call returns."""

    def __init__(self, path: Path, durable: bool = True) -> None:
        if path.is_file() and not path.stat().st_size:
            log.error("%s is empty: its readings are lost, but for those that the chain can give back", path)
        self._db = open_database(path, b"AlmN", FORMAT, _SCHEMA, durable)
        # An erased round secret must not stay behind in a free page.
        self._db.execute("PRAGMA secure_delete = ON")
        self._lock = threading.RLock()
        self.path = path

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing, together with every method called inside it."""
        with self._lock, transaction(self._db):
            yield self._db

    def rows(self, sql: str, *parameters: object) -> list[Any]:
        with self._lock:
            return self._db.execute(sql, parameters).fetchall()

    def add_reading(self, reading: Reading) -> bool:
        """Whether it was stored. A reading may fill a gap, and nothing else is ever replaced."""
        if reading.slot % SLOT_SECONDS or min(reading.import_wh or 0, reading.export_wh or 0) < 0:
            raise InputError(f"slot {reading.slot} does not start a quarter-hour, or its energy is negative")
        with self.transaction():
            stored = self.readings(reading.slot, reading.slot + 1)
            if stored and (reading.is_gap or not stored[0].is_gap):
                return False
            self.replace_reading(reading, queued=False)
        return True

    def add_readings(self, readings: Iterable[Reading]) -> None:
        with self.transaction():
            for reading in readings:
                self.add_reading(reading)

    def replace_reading(self, reading: Reading, queued: bool) -> None:
        """For recovery: what the chain has sealed, or an estimate that is not sealed yet."""
        row = reading.slot, reading.import_wh, reading.export_wh, reading.estimated, queued
        self.rows("INSERT OR REPLACE INTO readings VALUES (?, ?, ?, ?, ?)", *row)

    def readings(self, since: int = 0, until: int = NO_END) -> list[Reading]:
        """From slot `since` up to, but without, `until`."""
        return self.select_readings("slot >= ? AND slot < ? ORDER BY slot", since, until)

    def select_readings(self, condition: str, *parameters: object) -> list[Reading]:
        rows = self.rows(f"SELECT slot, import_wh, export_wh, estimated FROM readings WHERE {condition}", *parameters)
        return [Reading(slot, imported, exported, bool(estimated)) for slot, imported, exported, estimated in rows]

    def note(self, name: str) -> str | None:
        rows = self.rows("SELECT value FROM notes WHERE name = ?", name)
        return rows[0][0] if rows else None

    def set_note(self, name: str, value: str) -> None:
        self.rows("INSERT OR REPLACE INTO notes VALUES (?, ?)", name, value)
