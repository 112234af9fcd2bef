"""Finding the engine, its files, and the generated code."""

from pathlib import Path

import pytest

from allmend_chain.engine import build
from allmend_chain.engine.build import VERSION, find_engine
from allmend_chain.engine.home import EngineHome
from allmend_chain.errors import InputError
from allmend_chain.files import replacing
from scripts.compile_protos import ROOTS, compile_protos


def fake_engine(folder, version):
    path = folder / "cometbft"
    path.write_text(f"#!/bin/sh\necho {version}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def bare_host(tmp_path, monkeypatch):
    monkeypatch.delenv("ALLMEND_COMETBFT", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path


def test_only_the_pinned_engine_on_path_counts(bare_host):
    assert fake_engine(bare_host, VERSION) == find_engine()
    fake_engine(bare_host, "1.0.0")
    with pytest.raises(InputError, match=r"install Go 1\.24"):
        find_engine()


def test_a_wheels_engine_needs_no_go_and_says_so_if_it_cannot_run(bare_host, monkeypatch):
    (bare_host / "wheel").mkdir()
    monkeypatch.setattr(build, "BUNDLED", fake_engine(bare_host / "wheel", VERSION))
    assert find_engine() == bare_host / "wheel/cometbft"
    build.BUNDLED.chmod(0o644)
    with pytest.raises(InputError, match="install the wheel again"):
        find_engine()


def test_a_named_engine_of_another_version_is_an_error(bare_host, monkeypatch):
    monkeypatch.setenv("ALLMEND_COMETBFT", str(fake_engine(bare_host, "0.37.0")))
    with pytest.raises(InputError, match="ALLMEND_COMETBFT"):
        find_engine()


def test_the_consensus_log_keeps_its_head_and_newest_part(tmp_path):
    log = tmp_path / "data" / "cs.wal"
    log.mkdir(parents=True)
    for name in ("wal", "wal.998", "wal.999", "wal.1000"):
        (log / name).touch()
    EngineHome(tmp_path).trim_log()
    assert sorted(path.name for path in log.iterdir()) == ["wal", "wal.1000"]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "file") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("file", "old")]


def test_the_generated_code_is_current(tmp_path):
    compile_protos(tmp_path)
    fresh = {path.relative_to(tmp_path): path.read_text() for path in tmp_path.rglob("*_pb2.py*")}
    kept = {
        p.relative_to(root): p.read_text()
        for root in ROOTS
        for p in Path(root).rglob("*_pb2.py*")
        if p.suffix != ".pyc"
    }
    assert fresh == kept, "run `make protos`"
