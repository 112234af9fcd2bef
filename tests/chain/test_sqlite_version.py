import re
import sqlite3
from pathlib import Path

import pytest

from allmend_chain.errors import InputError
from allmend_chain.store import Store

ROOT = Path(__file__).parents[2]


def test_an_older_sqlite_is_refused_before_a_file_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 23, 1))
    with pytest.raises(InputError, match=r"install SQLite 3\.24 or later"):
        Store(tmp_path / "state.sqlite")
    assert not list(tmp_path.iterdir())


def test_no_statement_needs_a_later_sqlite():
    later = re.compile(
        r"ON CONFLICT[\s\"]+DO UPDATE|\bRETURNING\b|DROP COLUMN|RENAME COLUMN|\) STRICT"
        r"|VACUUM INTO|\.(de)?serialize\("
    )
    sources = [path for folder in ("chain", "apps", "node") for path in (ROOT / folder).rglob("*.py")]
    assert sources
    assert [path.name for path in sources if later.search(path.read_text())] == []
