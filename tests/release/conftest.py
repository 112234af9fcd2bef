import json
import shutil

import pytest

from allmend_node import cli
from tests.support.release import FORMAT_1, PASSPHRASE


@pytest.fixture
def community(tmp_path, monkeypatch):
    """A copy of the release's folders, as the working directory."""
    folder = shutil.copytree(FORMAT_1 / "community", tmp_path / "community")
    # Git keeps no file modes, and a node refuses a key that others can read.
    for secret in (*folder.rglob("*.key"), *folder.rglob("*.token")):
        secret.chmod(0o600)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("ALLMEND_PASSPHRASE", PASSPHRASE)
    return folder


@pytest.fixture
def run(capsys):
    """The command line in this process. Gives the result, or the error."""

    def run(command, *more, expect=0):
        capsys.readouterr()
        code = cli.main([*command.split(), *map(str, more), "--json"])
        out, err = capsys.readouterr()
        assert code == expect, err + out
        return err if expect else json.loads(out)

    return run
