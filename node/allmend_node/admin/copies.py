"""Keeps track of the files that we write with members' data in them, so that `forget` finds them again."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from allmend_node.admin.home import AdminHome
from allmend_node.admin.members import Copy, MemberTable

BILLS, EXPORT, BACKUP = "bills", "export", "backup"


def note_copy(home: AdminHome, table: MemberTable, path: Path, kind: str, numbers: Iterable[int] | None = None) -> None:
    """Call it once the file is written."""
    path, folder = path.resolve(), home.path.resolve()
    # The folder may move, or be restored elsewhere.
    kept = path.relative_to(folder) if path.is_relative_to(folder) else path
    table.note_copy(Copy(kept, kind, digest_of(path)), numbers)


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
