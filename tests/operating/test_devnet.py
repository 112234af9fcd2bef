"""The lasting devnet, and stock CosmJS against it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from allmend_chain.keys import Key
from allmend_node.devnet.lasting import PASSPHRASE, LastingDevnet
from tests.operating.manual import Manual, wait_until
from tests.operating.rig import request_file

pytestmark = pytest.mark.e2e
HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def devnet(tmp_path_factory):
    host, manual = tmp_path_factory.mktemp("host"), Manual({"--validators 4": "--validators 1"})
    lasting = LastingDevnet(host / "devnet")
    try:
        status = manual.run(host, "devnet up", "--apps", "tariffs,prepaid", "--factors", 210, 60)
        yield SimpleNamespace(host=host, manual=manual, lasting=lasting, status=status)
    finally:
        if lasting.exists:
            lasting.down()


def processes_in(folder):
    return [
        one
        for one in psutil.process_iter(["cmdline"])
        if any(str(folder) in word for word in one.info["cmdline"] or ())
    ]


def restarted(keeper, ended):
    return any(child != ended and "validator" in child.cmdline() for child in keeper.children())


def test_cosmjs_reads_sends_and_finds_a_transaction(devnet, run, monkeypatch):
    node = shutil.which("node") or shutil.which("node", path=Path(sys.executable).parent)
    if not (node and (HERE.parents[1] / "node_modules/@cosmjs/stargate").exists()):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("CosmJS is missing: run `make node_modules/.installed`")
    monkeypatch.setenv("ALLMEND_PASSPHRASE", PASSPHRASE)
    home, sender, recipient = ("--home", devnet.lasting.admin.path), Key(), Key()
    for name, key in (("sender", sender), ("recipient", recipient)):
        request_file("request.json", key)
        run("admin", "enrol", "request.json", "--name", name, "--serial", name, *home)
    run("admin", "top-up", "sender", 100, *home)

    command = [node, HERE / "cosmjs.mjs", devnet.status["validators"][0]["rpc"], recipient.address]
    done = subprocess.run(command, input=sender.secret.hex(), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert (seen["chainId"], seen["address"], seen["sequences"]) == (devnet.status["chain_id"], sender.address, [0, 1])
    assert seen["found"] == seen["sent"]
    assert seen["sent"]["code"] == 0
    assert (seen["balance"], seen["received"]) == (
        {"denom": "credit", "amount": "70"},
        [{"denom": "credit", "amount": "30"}],
    )
    assert "insufficient funds" in seen["refusal"]
    assert run("admin", "balance", "recipient", *home).json["balance"] == 30


def test_it_lasts_and_leaves_no_process_behind(devnet):
    host, manual, lasting = devnet.host, devnet.manual, devnet.lasting
    before = manual.run(host, "admin status --home devnet/admin")
    assert before["chain_id"] == devnet.status["chain_id"]

    (keeper,) = (one for one in processes_in(lasting.folder) if "devnet" in one.info["cmdline"])
    (validator,) = keeper.children()
    validator.kill()
    wait_until(lambda: restarted(keeper, validator), "a new validator process")
    keeper.kill()
    wait_until(lambda: not processes_in(lasting.folder), "the validator to end with its keeper")
    assert not manual.run(host, "devnet status")["up"]

    again = manual.run(host, "devnet up")
    assert (again["up"], again["chain_id"]) == (True, before["chain_id"])
    assert again["validators"][0]["height"] >= before["height"]
    assert manual.run(host, "devnet down") == {"up": False}
    wait_until(lambda: not processes_in(lasting.folder), "the keeper to end")
    assert not [command for command in manual.unused if "devnet" in command]
