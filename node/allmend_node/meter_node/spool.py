"""A queue on disk that holds at most so many bytes, and drops its oldest to stay within them."""

import sqlite3
import zlib
from pathlib import Path

from allmend_chain.database import open_database, transaction

_SCHEMA = "CREATE TABLE batches (id INTEGER PRIMARY KEY, lines INTEGER NOT NULL, data BLOB NOT NULL)"


class Spool:
    def __init__(self, path: Path, max_bytes: int) -> None:
        self._database = open_database(path, b"ALMi", 1, _SCHEMA, durable=False)
        self._database.execute("PRAGMA cache_size = -128")
        self._max_bytes = max_bytes
        self.lines, self.size = self._totals(2**63 - 1)

    def push(self, lines: list[str]) -> int:
        """Returns how many old lines had to go."""
        data, dropped = zlib.compress("\n".join(lines).encode()), 0
        before = self.lines, self.size
        try:
            with transaction(self._database):
                self._database.execute("INSERT INTO batches (lines, data) VALUES (?, ?)", (len(lines), data))
                self.lines, self.size = self.lines + len(lines), self.size + len(data)
                while self.size > self._max_bytes:
                    dropped += self.remove(self._database.execute("SELECT min(id) FROM batches").fetchone()[0])
        except sqlite3.Error:
            self.lines, self.size = before
            raise
        return dropped

    def oldest(self, about: int) -> tuple[int, list[str]]:
        """Some `about` lines, and the mark by which to remove them."""
        mark, lines = 0, []
        for mark, data in self._database.execute("SELECT id, data FROM batches ORDER BY id LIMIT ?", (about,)):  # noqa: B007
            lines += zlib.decompress(data).decode().split("\n")
            if len(lines) >= about:
                break
        return mark, lines

    def remove(self, mark: int) -> int:
        lines, size = self._totals(mark)
        self._database.execute("DELETE FROM batches WHERE id <= ?", (mark,))
        self.lines, self.size = self.lines - lines, self.size - size
        return lines

    def close(self) -> None:
        self._database.close()

    def _totals(self, mark: int) -> tuple[int, int]:
        query = "SELECT total(lines), total(length(data)) FROM batches WHERE id <= ?"
        lines, size = self._database.execute(query, (mark,)).fetchone()
        return int(lines), int(size)
