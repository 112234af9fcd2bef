"""The committed state in SQLite, with an index of transactions and the outcomes of each block."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from allmend_chain.apphash import Change, Provable, StateHash
from allmend_chain.database import open_database, transaction
from allmend_chain.state import KEY_END, PROVABLE
from allmend_chain.state_pb2 import Receipt

FORMAT = 1
# A transaction reads the same few entries on arrival and in its block, so small ones stay in memory.
_RECENT_ENTRIES = 10_000
_RECENT_BYTES = 512
# Added on opening. The first release ignores it, so a validator can go back to that until an upgrade is scheduled.
_RESULTS = "CREATE TABLE IF NOT EXISTS results (height INTEGER PRIMARY KEY, codes TEXT NOT NULL)"
# The ranges of keys whose entries are in the app hash, and no longer here.
_DROPPED = "CREATE TABLE IF NOT EXISTS dropped (start TEXT PRIMARY KEY, end TEXT NOT NULL) WITHOUT ROWID"
_SCHEMA = """
CREATE TABLE head (height INTEGER NOT NULL, lanes BLOB NOT NULL, bookmark TEXT NOT NULL);
INSERT INTO head VALUES (0, x'', '');
CREATE TABLE state (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE txs (
    hash BLOB PRIMARY KEY, height INTEGER NOT NULL, code INTEGER NOT NULL, log TEXT NOT NULL
) WITHOUT ROWID;
CREATE TABLE outcomes (height INTEGER PRIMARY KEY, json TEXT NOT NULL)
"""


class Store:
    def __init__(self, path: Path, durable: bool = True) -> None:
        self.path = path
        self._db = open_database(path, b"AlmS", FORMAT, _SCHEMA, durable)
        self._db.execute(_RESULTS)
        self.has_dropped = bool(self._db.execute("SELECT 1 FROM sqlite_master WHERE name = 'dropped'").fetchone())
        height, lanes, bookmark = self._db.execute("SELECT height, lanes, bookmark FROM head").fetchone()
        self._recent: dict[str, bytes | None] = {}
        self.height: int = height
        # What the owner noted with the last commit.
        self.bookmark: str = bookmark
        provable = Provable().after((key, None, value) for key, value in self.scan(PROVABLE, PROVABLE + KEY_END))
        self.hash = StateHash(int.from_bytes(lanes, "little"), provable)

    def close(self) -> None:
        self._db.close()

    def get(self, key: str) -> bytes | None:
        if key in self._recent:
            return self._recent[key]
        row = self._db.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
        value: bytes | None = row[0] if row else None
        if len(self._recent) >= _RECENT_ENTRIES:
            self._recent.clear()
        if len(key) + len(value or b"") <= _RECENT_BYTES:
            self._recent[key] = value
        return value

    def scan(self, start: str, end: str, reverse: bool = False) -> Iterator[tuple[str, bytes]]:
        order = "DESC" if reverse else "ASC"
        return self._db.execute(
            f"SELECT key, value FROM state WHERE key >= ? AND key < ? ORDER BY key {order}", (start, end)
        )

    def drop(self, start: str, end: str) -> int:
        """Delete entries that no rule will read or write again, and keep the hash. Returns how many there were."""
        with transaction(self._db):
            count = self._db.execute("DELETE FROM state WHERE key >= ? AND key < ?", (start, end)).rowcount
            if count:
                self._db.execute(_DROPPED)
                self._db.execute("INSERT OR REPLACE INTO dropped VALUES (?, ?)", (start, end))
        if count:
            self.has_dropped = True
            self._recent.clear()
        return count

    def is_dropped(self, key: str) -> bool:
        """Ranges do not overlap."""
        query = "SELECT end FROM dropped WHERE start <= ? ORDER BY start DESC LIMIT 1"
        row = self._db.execute(query, (key,)).fetchone() if self.has_dropped else None
        return bool(row and key < row[0])

    def receipt(self, tx_hash: bytes) -> Receipt | None:
        row = self._db.execute("SELECT height, code, log FROM txs WHERE hash = ?", (tx_hash,)).fetchone()
        return Receipt(height=row[0], code=row[1], log=row[2]) if row else None

    def outcomes(self, height: int) -> list[Any]:
        row = self._db.execute("SELECT json FROM outcomes WHERE height = ?", (height,)).fetchone()
        return list(json.loads(row[0])) if row else []

    def codes(self, height: int, tx_hashes: Sequence[bytes]) -> list[int] | None:
        """The results of a block's transactions.

        The first release kept one receipt for each hash, so it lost those of a block whose transaction came again.
        """
        if row := self._db.execute("SELECT codes FROM results WHERE height = ?", (height,)).fetchone():
            return list(json.loads(row[0]))
        receipts = map(self.receipt, dict.fromkeys(tx_hashes))
        codes = [receipt.code for receipt in receipts if receipt and receipt.height == height]
        return codes if len(codes) == len(tx_hashes) else None

    def commit(
        self,
        height: int,
        changes: Sequence[Change],
        state_hash: StateHash,
        receipts: Iterable[tuple[bytes, int, str]] = (),
        outcomes: Sequence[Mapping[str, Any]] = (),
        bookmark: str = "",
    ) -> None:
        """Write one block whole. A receipt is a transaction's hash, code and log."""
        receipts = list(receipts)
        with transaction(self._db):
            self._write(changes)
            if codes := [code for _, code, _ in receipts]:
                self._db.execute(
                    "INSERT INTO results VALUES (?, ?)", (height, json.dumps(codes, separators=(",", ":")))
                )
            # A replayed transaction fails, which must not hide that it once succeeded.
            self._db.executemany(
                "INSERT INTO txs VALUES (?, ?, ?, ?) ON CONFLICT (hash) DO UPDATE"
                " SET height = excluded.height, code = excluded.code, log = excluded.log WHERE code != 0",
                ((tx_hash, height, code, log) for tx_hash, code, log in receipts),
            )
            if outcomes:
                self._db.execute(
                    "INSERT INTO outcomes VALUES (?, ?)", (height, json.dumps(outcomes, separators=(",", ":")))
                )
            self._db.execute(
                "UPDATE head SET height = ?, lanes = ?, bookmark = ?", (height, state_hash.lane_bytes, bookmark)
            )
        for key, _, _ in changes:
            self._recent.pop(key, None)
        self.height, self.hash, self.bookmark = height, state_hash, bookmark

    def restore(self, height: int, batches: Iterable[Sequence[tuple[str, bytes]]], app_hash: bytes) -> bool:
        """Replace the whole state, if the new one has that app hash."""
        state_hash = StateHash()
        self._recent.clear()
        try:
            with transaction(self._db):
                self._db.execute("DELETE FROM state")
                last_key = ""
                for batch in batches:
                    # Rising keys rule out repeats, and 65,536 repeats of an entry would vanish from the hash.
                    for key, _ in batch:
                        if key <= last_key:
                            raise ValueError("keys out of order")
                        last_key = key
                    changes: list[Change] = [(key, None, value) for key, value in batch]
                    state_hash = state_hash.after(changes)
                    self._write(changes)
                if state_hash.app_hash != app_hash:
                    raise ValueError("another app hash")
                self._db.execute("DROP TABLE IF EXISTS dropped")
                self.commit(height, [], state_hash)
        except ValueError:
            return False
        self.has_dropped = False
        return True

    def _write(self, changes: Sequence[Change]) -> None:
        written = [(key, value) for key, _, value in changes if value is not None]
        self._db.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", written)
        self._db.executemany("DELETE FROM state WHERE key = ?", [(key,) for key, _, value in changes if value is None])
