"""Opens the SQLite files that Allmend writes. Each says what it is and which format it has."""

import os
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from allmend_chain.errors import AllmendError, InputError
from allmend_chain.formats import pending_steps

# For ON CONFLICT (...) DO UPDATE.
MIN_SQLITE = (3, 24)
# Each step stands under the format that it leads to.
Migrations = Mapping[int, Callable[[sqlite3.Connection], object]]


def open_database(
    path: Path, kind: bytes, version: int, schema: str, durable: bool = True, migrations: Migrations | None = None
) -> sqlite3.Connection:
    """Open or create a file that only its owner can read. `kind` is four bytes, kept as SQLite's application id.

    A new file gets `schema`, which is that of format `version`. One of an earlier format goes through `migrations`.
    """
    if sqlite3.sqlite_version_info < MIN_SQLITE:
        needed = ".".join(map(str, MIN_SQLITE))
        raise InputError(f"this Python has SQLite {sqlite3.sqlite_version}: install SQLite {needed} or later")
    application_id = int.from_bytes(kind, "big")
    if not path.exists():
        os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
    with ExitStack() as on_failure:
        try:
            connection = sqlite3.connect(path, isolation_level=None, timeout=30, check_same_thread=False)
            on_failure.callback(connection.close)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                stamp = f"PRAGMA application_id = {application_id}; PRAGMA user_version = {version};"
                connection.executescript(f"BEGIN; {stamp} {schema}; COMMIT;")
            if _pragma(connection, "application_id") != application_id:
                raise InputError(f"{path} is another kind of database")
            while _pragma(connection, "user_version") != version:
                _migrate_one_step(connection, path, version, migrations)
        except sqlite3.DatabaseError as error:
            raise InputError(f"cannot open {path}: {error}") from None
        on_failure.pop_all()
    return connection


def _migrate_one_step(connection: sqlite3.Connection, path: Path, version: int, migrations: Migrations | None) -> None:
    with transaction(connection):
        # Read again under the lock: another process may have taken the step meanwhile.
        steps = pending_steps(path, _pragma(connection, "user_version"), version, migrations)
        if not steps:
            return
        number = min(steps)
        connection.set_authorizer(_deny_commits)
        try:
            steps[number](connection)
        except sqlite3.DatabaseError as error:
            raise InputError(f"cannot migrate {path} to format {number}, so it stays as it was: {error}") from None
        finally:
            connection.set_authorizer(None)
        connection.execute(f"PRAGMA user_version = {number}")


def _deny_commits(action: int, *_: str | None) -> int:
    """A step that committed, as `executescript` does unasked, could be left half done."""
    return sqlite3.SQLITE_DENY if action == sqlite3.SQLITE_TRANSACTION else sqlite3.SQLITE_OK


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchone()[0])


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    """All or nothing. Inside another transaction it joins that one."""
    if connection.in_transaction:
        yield
        return
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        yield


def leave_no_traces(connection: sqlite3.Connection) -> None:
    """For a file that people can be erased from: deleted rows are overwritten, and no temporary file holds a copy."""
    connection.execute("PRAGMA secure_delete = ON")
    connection.execute("PRAGMA temp_store = MEMORY")


def purge(connection: sqlite3.Connection, path: Path) -> None:
    """Leave nothing that was deleted in a free page or in the journal."""
    connection.execute("VACUUM")
    busy, _, _ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
    if busy:
        raise AllmendError(f"another program is reading {path}: close it, and run this again")
