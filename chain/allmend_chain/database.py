"""Opens the SQLite files that Allmend writes. Each says what it is and which format it has."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from allmend_chain.errors import InputError


def open_database(path: Path, kind: bytes, version: int, schema: str, durable: bool = True) -> sqlite3.Connection:
    """Open or create a file that only its owner can read. `kind` is four bytes, kept as SQLite's application id."""
    application_id = int.from_bytes(kind, "big")
    if not path.exists():
        os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
    try:
        connection = sqlite3.connect(path, isolation_level=None, timeout=30, check_same_thread=False)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
            stamp = f"PRAGMA application_id = {application_id}; PRAGMA user_version = {version};"
            connection.executescript(f"BEGIN; {stamp} {schema}; COMMIT;")
        found = [connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")]
    except sqlite3.DatabaseError as error:
        raise InputError(f"cannot open {path}: {error}") from None
    if found != [application_id, version]:
        connection.close()
        cause = f"has format {found[1]}" if found[0] == application_id else "is another kind of database"
        raise InputError(f"{path} {cause}, and this version of Allmend reads format {version}")
    return connection


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    """All or nothing. Inside another transaction it joins that one."""
    if connection.in_transaction:
        yield
        return
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        yield
