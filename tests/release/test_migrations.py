"""Migrations are numbered steps, each taken whole or not at all."""

import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from threading import Barrier

import pytest

from allmend_chain.database import open_database
from allmend_chain.errors import InputError
from allmend_chain.formats import migrated
from allmend_node.common.documents import Kind
from allmend_node.common.settings import Section

STEPS = {
    3: lambda database: database.execute("UPDATE readings SET wh = wh + 1000 * kwh"),
    2: lambda database: database.execute("ALTER TABLE readings ADD wh DEFAULT 0"),
}
DOCUMENT_STEPS = {
    3: lambda document: document.update(wh=1000 * document.pop("energy")),
    2: lambda document: document.update(energy=document.pop("kwh")),
}


@pytest.fixture
def path(tmp_path):
    with closing(open_database(tmp_path / "db", b"test", 1, "CREATE TABLE readings (kwh)")) as database:
        database.execute("INSERT INTO readings VALUES (7)")
    return tmp_path / "db"


def upgrade(path, steps):
    open_database(path, b"test", 3, "CREATE TABLE readings (kwh, wh)", migrations=steps).close()
    return content(path)


def content(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0], *database.execute("SELECT * FROM readings")


def test_steps_run_in_order_and_once(path):
    assert upgrade(path, STEPS) == upgrade(path, STEPS) == (3, (7, 7000))


def test_a_new_file_takes_no_step(tmp_path):
    assert upgrade(tmp_path / "new", STEPS) == (3,)


def test_several_that_open_at_once_take_each_step_once(path):
    barrier = Barrier(4)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: (barrier.wait(), upgrade(path, STEPS))[1], range(4))) == {(3, (7, 7000))}


@pytest.mark.parametrize(
    "then",
    [
        lambda database: database.execute("SELECT nothing FROM nowhere"),
        lambda database: database.executescript("DELETE FROM readings"),
        lambda database: database.commit(),
    ],
)
def test_a_step_that_fails_or_commits_is_undone(path, then):
    with pytest.raises(InputError, match="to format 3, so it stays as it was"):
        upgrade(path, STEPS | {3: lambda database: (STEPS[3](database), then(database))})
    assert content(path) == (2, (7, 0))
    assert upgrade(path, STEPS) == (3, (7, 7000))


def test_a_crash_within_a_step_loses_nothing(path):
    program = """
import os, pathlib, sys
from allmend_chain.database import open_database
step = lambda database: (database.execute("DROP TABLE readings"), os._exit(9))
open_database(pathlib.Path(sys.argv[1]), b"test", 2, "", migrations={2: step})
"""
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == 9
    assert content(path) == (1, (7,))


def test_no_step_is_taken_if_one_is_missing_or_the_file_is_of_another_kind(path):
    with pytest.raises(InputError, match="no migration leads to format 3"):
        upgrade(path, {2: STEPS[2]})
    with pytest.raises(InputError, match="another kind"):
        open_database(path, b"else", 3, "", migrations=STEPS)
    assert content(path) == (1, (7,))


def test_a_json_document_is_migrated_as_it_is_read(tmp_path):
    path, newer = tmp_path / "file", Kind("test", "a test", 3, DOCUMENT_STEPS)
    Kind("test", "a test").save(path, {"kwh": 7})
    before = path.read_bytes()
    with newer.reading(path) as fields:
        assert fields == {"kind": "test", "format": 3, "wh": 7000}
    assert path.read_bytes() == before
    newer.save(path, {"wh": 1})
    with newer.reading(path) as fields:
        assert fields["wh"] == 1


@pytest.mark.parametrize("text", ["kwh = 7", "format = 1\nkwh = 7", "format = 2\nenergy = 7", "format = 3\nwh = 7000"])
def test_a_toml_file_is_migrated_as_it_is_read(tmp_path, text):
    (tmp_path / "file").write_text(text)
    section = Section.load(tmp_path / "file", 3, DOCUMENT_STEPS)
    assert section.get("wh", int) == 7000
    section.refuse_unknown_keys()


@pytest.mark.parametrize("found", [None, 0, -1, True, 1.5, "1", [1]])
def test_what_is_no_format_is_refused(found):
    with pytest.raises(InputError, match="this version of Allmend reads formats 1 to 3"):
        migrated("file", {"format": found}, 3, DOCUMENT_STEPS)


def test_a_format_may_be_written_with_a_point():
    assert migrated("file", {"format": 1.0, "kwh": 7}, 3, DOCUMENT_STEPS) == {"format": 3, "wh": 7000}
