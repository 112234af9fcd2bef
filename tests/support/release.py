"""The released code and its files, for tests of an upgrade."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import pytest

COMMIT = "7121750"
ROOT = Path(__file__).parents[2]
FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"
PASSPHRASE = "correct horse battery"
# Removed when the tests end.
_FOLDERS = []


@cache
def released_tree():
    """The release's source, from git's history. Without that history a test skips, and in CI it fails."""
    try:
        archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this needs git, and commit {COMMIT} in the history")
    _FOLDERS.append(folder := tempfile.TemporaryDirectory(prefix="allmend-release-"))
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder.name)
    return Path(folder.name)


def released_environment():
    """With it, Python and its children import the release's packages in place of ours."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(released_tree() / top) for top in ("chain", "apps", "node"))}


def released_python(*arguments, expect=0, **options):
    """Runs Python on the release, as in `released_python("-m", "allmend_node", "audit", record)`."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=released_environment(), capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == expect, done.stderr + done.stdout
    return done


def deploy_released(chain, treasurer, members, rules):
    """The release's contracts on a dev chain. `rules` has the delay, the period, the quorum and the majority."""
    from allmend_apps.contracts.deployment import Deployment

    web3 = chain.connection.web3

    def create(name, *arguments):
        compiled = json.loads((FORMAT_1 / "contracts" / "compiled" / f"{name}.json").read_bytes())
        constructor = web3.eth.contract(abi=compiled["abi"], bytecode=compiled["bytecode"]).constructor(*arguments)
        sender = {"from": treasurer.address, "nonce": web3.eth.get_transaction_count(treasurer.address)}
        signed = treasurer.sign_transaction(constructor.build_transaction(sender))
        receipt = web3.eth.wait_for_transaction_receipt(web3.eth.send_raw_transaction(signed.raw_transaction))
        assert receipt["status"], name
        return receipt["contractAddress"]

    governor, token = create("CommunityGovernor", members, tuple(rules)), create("RVT", treasurer.address)
    market, assets = create("FlexibilityMarket", token), create("AssetManager", governor, token)
    # Members vote from the second after they have joined.
    chain.travel(chain.connection.now() + 1)
    return Deployment(web3.eth.chain_id, market, assets, governor, token)
