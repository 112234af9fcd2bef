import json

import pytest

from allmend_node import cli
from allmend_node.common import keystore
from tests.operating.rig import PASSPHRASE, Result


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """The command line in this process and in `tmp_path`, with a cheap passphrase."""
    monkeypatch.setattr(keystore, "COST", 4)
    monkeypatch.setenv("ALLMEND_PASSPHRASE", PASSPHRASE)
    monkeypatch.chdir(tmp_path)

    def run(*arguments, expect=0):
        capsys.readouterr()
        code = cli.main([*map(str, arguments), "--json"])
        out, err = capsys.readouterr()
        assert code == expect, err + out
        if expect == 2:
            assert not out
            assert len(err.splitlines()) == 1, err
        return Result(json.loads(out) if out else None, err)

    return run
