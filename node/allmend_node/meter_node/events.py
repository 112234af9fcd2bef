"""Keeps the power curve that a duration-of-use tariff is billed from."""

from pathlib import Path
from threading import Lock

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.offline_tariffs.events import EventRecorder, Segment
from allmend_chain.database import open_database, transaction

KEPT_DAYS = 400
_SCHEMA = "CREATE TABLE segments (start INTEGER PRIMARY KEY, end INTEGER NOT NULL, watt_seconds INTEGER NOT NULL)"


class EventLog:
    def __init__(self, path: Path) -> None:
        self._database = open_database(path, b"ALMe", 1, _SCHEMA, durable=False)
        self._database.execute("PRAGMA cache_size = -128")
        self._lock = Lock()
        self._recorder = EventRecorder()
        self._unsaved: list[Segment] = []

    def add(self, instant: int, watts: int) -> None:
        self._unsaved += self._recorder.feed(instant, max(watts, 0))
        if self._unsaved and self._unsaved[0].start // SLOT_SECONDS < instant // SLOT_SECONDS:
            self._save()

    def between(self, since: int, until: int) -> list[Segment]:
        with self._lock:
            rows = self._database.execute("SELECT * FROM segments WHERE start >= ? AND start < ?", (since, until))
            return [Segment(*row) for row in rows]

    def close(self) -> None:
        self._unsaved += self._recorder.close()
        self._save()
        self._database.close()

    def _save(self) -> None:
        rows = [(segment.start, segment.end, segment.watt_seconds) for segment in self._unsaved]
        self._unsaved = []
        if rows:
            with self._lock, transaction(self._database):
                self._database.executemany("INSERT OR IGNORE INTO segments VALUES (?, ?, ?)", rows)
                self._database.execute("DELETE FROM segments WHERE start < ?", (rows[0][0] - KEPT_DAYS * DAY_SECONDS,))
