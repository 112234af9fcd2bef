"""The admin's folder in one file, and back."""

import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from allmend_chain.errors import InputError
from allmend_chain.keys import Key
from allmend_node.admin.copies import BACKUP, note_copy
from allmend_node.admin.home import AdminHome
from allmend_node.common import folders
from allmend_node.common.documents import Kind
from allmend_node.invoices.book import Book
from allmend_node.payments.ledger import PASSWORD_FILE

KIND = Kind("allmend-admin-backup", "a backup of an admin's folder")
# For passing copies with names in them. `forget` clears what a crash has left there.
SCRATCH = ".scratch"


def back_up(home: AdminHome, archive: Path) -> None:
    """Other commands may run meanwhile."""
    genesis_hash = home.community_id()
    folders.require_outside(archive, home.path)
    if archive.exists() and members_in(archive, genesis_hash) is None:
        raise InputError(f"{archive} exists and is no backup of this community, so it is not overwritten")
    with home.locked(), home.members() as table:
        note_copy(home, table, archive, BACKUP, pack_folder(home, archive))


def pack_folder(home: AdminHome, archive: Path) -> list[int]:
    """Returns the numbers of the members in it."""
    # The transaction keeps a member from being added halfway.
    with home.members() as table, table.transaction():
        numbers = sorted(member.number for member in table.all())
        folders.pack(archive, KIND, {"genesis_hash": home.community_id(), "members": numbers}, _entries(home.path))
    return numbers


def restore(archive: Path, home: AdminHome, new_passphrase: Callable[[], str] | None = None) -> None:
    """With a new passphrase the folder gets a new key, for a successor."""
    from allmend_node.payments.restoring import mark_restored

    with folders.manifest_of(archive, KIND) as manifest:
        genesis_hash = manifest["genesis_hash"]
    with folders.new_folder(home.path):
        folders.unpack(archive, KIND, home.path)
        if home.community_id() != genesis_hash:
            raise InputError(f"{archive} is damaged")
        mark_restored(Book(home.invoice_folder))
        if new_passphrase is not None:
            home.save_key(Key(), new_passphrase())
        with home.members() as table:
            # The table in a backup knows neither that backup nor later ones, and `forget` must.
            for path in archive.parent.iterdir():
                if path.is_file() and (numbers := members_in(path, genesis_hash)):
                    note_copy(home, table, path, BACKUP, numbers)


def members_in(archive: Path, genesis_hash: str) -> list[int] | None:
    """None unless the file is a readable backup of that community."""
    with suppress(InputError, OSError), folders.manifest_of(archive, KIND) as manifest:
        if manifest["genesis_hash"] == genesis_hash:
            return list(map(int, manifest["members"]))
    return None


def _entries(folder: Path) -> Iterator[folders.Entry]:
    for path in folders.files_below(folder):
        name = path.relative_to(folder).as_posix()
        if name.startswith(SCRATCH) or name.endswith(("-wal", "-shm", "-journal", PASSWORD_FILE)):
            continue
        yield name, _image(path, folder / SCRATCH) if path.suffix == ".sqlite" else path


def _image(database: Path, scratch: Path) -> bytes:
    """With what is still in its journal. `serialize` would need no file, but SQLite 3.36."""
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir(mode=0o700)
    try:
        with (
            closing(sqlite3.connect(database, timeout=30)) as source,
            closing(sqlite3.connect(scratch / "copy")) as copy,
        ):
            source.backup(copy)
        return (scratch / "copy").read_bytes()
    except sqlite3.Error as error:
        raise InputError(f"cannot back up {database}: {error}") from None
    finally:
        shutil.rmtree(scratch)
