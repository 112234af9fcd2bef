"""Validators that heal by themselves, and say so while they cannot."""

import base64
import json
from dataclasses import replace

import psutil
import pytest
import urllib3
from cosmpy.protos.tendermint.types.types_pb2 import Commit
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from allmend_chain.blocks import validator_address, vote_bytes
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.messages_pb2 import MsgOfferAdmin
from allmend_chain.tx import sign_tx
from allmend_node.devnet.network import Devnet
from allmend_node.validator.descriptor import validator_id
from allmend_node.validator.health import Health, Signer
from allmend_node.validator.home import local_url
from allmend_node.validator.signatures import Evidence, Signatures
from tests.operating.rig import admin_for, wait_for_rest
from tests.support.community import charter

# `allmend`, where files in the validator's folder stand in for the name server and for the disk's fill.
STAGED = """
import os, socket, sqlite3, sys
from pathlib import Path
from allmend_chain.ledger import Ledger
from allmend_node.cli import main
from allmend_node.validator import health

resolve, statvfs, commit = socket.getaddrinfo, os.statvfs, Ledger.commit

def getaddrinfo(host, *rest, **options):
    return resolve(Path("address").read_text() if host == "localhost" else host, *rest, **options)

def fill(path):
    disk = list(statvfs(path))
    disk[4] = 0 if Path("full").exists() else 10**9
    return os.statvfs_result(disk)

def commit_or_fail(*arguments, **options):
    if Path("full").exists():
        raise sqlite3.OperationalError("database or disk is full")
    return commit(*arguments, **options)

socket.getaddrinfo, os.statvfs, Ledger.commit, health.HALT_SECONDS = getaddrinfo, fill, commit_or_fail, 2
sys.exit(main(sys.argv[1:]))
"""


def metric(net, name):
    lines = urllib3.request("GET", f"{net.gateway.url}/metrics", timeout=60).data.decode().splitlines()
    return float(next(line for line in lines if line.startswith(f"allmend_{name} ")).split()[-1])


def health(net):
    return Health.fetch(net.gateway)


def send(net):
    """Makes a block due."""
    account = net.gateway.account(net.admin.address)
    tx = sign_tx(net.admin, [MsgOfferAdmin()], net.genesis.chain_id, *account)
    assert net.gateway.broadcast(tx).code == 0
    return tx


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    net = Devnet.create(tmp_path_factory.mktemp("net"), charter(), 1)
    try:
        net.start(0, ["-c", STAGED])
        wait_for_rest(net)
        yield net
    finally:
        net.stop()


@pytest.mark.e2e
def test_an_engine_that_cannot_write_is_restarted(net):
    (engine,) = psutil.Process(net.processes[0].pid).children()
    engine.rlimit(psutil.RLIMIT_FSIZE, (1, 1))
    send(net)
    net.wait_until(lambda: b"CONSENSUS FAILURE" in (net.homes[0].path / "log").read_bytes(), "the failure")
    net.wait_until(lambda: not engine.is_running(), "the engine's end", timeout=60)
    net.wait_until(net.gateway.status, "the next engine")
    net.administer([MsgOfferAdmin()])
    assert health(net).engine_restarts == metric(net, "engine_restarts_total") >= 1


@pytest.mark.e2e
def test_a_full_disk_is_shown_and_waited_out(net, run):
    admin_for(net)
    home = net.homes[0].path
    wait_for_rest(net)
    (home / "full").touch()
    tx = send(net)
    net.wait_until(lambda: b"the disk is full: the engine starts" in (home / "log").read_bytes(), "the wait")
    shown = run("validator", "status", "--home", home, expect=1).json
    assert shown["attention"] == ["halted: the engine does not answer", "the disk is full: 0 MB are free"]
    assert "the disk is full" in run("admin", "status", expect=1).err
    assert (metric(net, "halted"), metric(net, "disk_free_bytes")) == (1, 0)

    (home / "full").unlink()
    assert net.wait_until(lambda: net.gateway.receipt(tx), "the block that found no room").code == 0
    wait_for_rest(net)
    net.wait_until(lambda: not health(net).halted, "the engine")
    assert run("validator", "status", "--home", home).json["attention"] == []


@pytest.mark.e2e
def test_double_signing_is_shown_and_remembered(net, run):
    admin_for(net)
    home = net.homes[0]
    engine, name = EngineRpc(local_url(home.settings().rpc_listen)), validator_id(home.engine.validator_key)
    net.administer([MsgOfferAdmin()])
    evidence = {
        "vote_a": vote(net, 1),
        "vote_b": vote(net, 2),
        "TotalVotingPower": "10",
        "ValidatorPower": "10",
        "Timestamp": engine.call("block", height=1)["block"]["header"]["time"],
    }
    params = {"evidence": {"type": "tendermint/DuplicateVoteEvidence", "value": evidence}}
    call = {"jsonrpc": "2.0", "id": 1, "method": "broadcast_evidence", "params": params}
    reply = urllib3.request("POST", local_url(home.settings().rpc_listen), json=call, timeout=60).json()
    assert "result" in reply, reply
    net.administer([MsgOfferAdmin()])

    [found] = net.wait_until(lambda: health(net).double_signing, "the evidence")
    wait_for_rest(net)
    text = f"block {found.height} proves that validator {name} has signed twice: remove it"
    assert run("validator", "status", "--home", home.path, expect=1).json["attention"] == [text]
    assert f"{net.gateway.url}: {text}" in run("admin", "status").json["attention"]
    assert metric(net, f'validator_double_signs{{validator="{name}"}}') == 1
    assert Signatures(home.path / "signatures.json").evidence == [found]


def vote(net, block):
    """The validator's precommit for a made-up first block."""
    engine, digest = net.homes[0].engine, bytes([block]) * 32
    secret = json.loads((engine.path / "config/priv_validator_key.json").read_text())["priv_key"]["value"]
    commit = Commit(height=1, block_id={"hash": digest, "part_set_header": {"total": 1, "hash": digest}})
    signed = commit.signatures.add(block_id_flag=2, timestamp={"seconds": 1_700_000_000})
    key = Ed25519PrivateKey.from_private_bytes(base64.b64decode(secret)[:32])
    return {
        "type": 2,
        "height": "1",
        "round": 0,
        "block_id": {"hash": digest.hex(), "parts": {"total": 1, "hash": digest.hex()}},
        "timestamp": signed.timestamp.ToJsonString(),
        "validator_address": validator_address(engine.validator_key).hex(),
        "validator_index": 0,
        "signature": base64.b64encode(key.sign(vote_bytes(net.genesis.chain_id, commit, signed))).decode(),
    }


@pytest.mark.e2e
def test_validators_meet_once_a_name_leads_to_the_new_address_and_a_halt_shows(tmp_path, run):
    net = Devnet.create(tmp_path / "net", charter(), 2)
    first, moved = net.homes
    port = moved.settings().p2p_listen.partition(":")[2]
    moved.save_settings(replace(moved.settings(), p2p_listen=f"127.0.0.2:{port}", peers=()))
    peer = f"{moved.engine.node_id}@localhost:{port}"
    first.save_settings(replace(first.settings(), peers=(peer,)))
    admin_for(net)
    try:
        for index in range(2):
            net.start(index, ["-c", STAGED])
        net.wait_until(lambda: all(gateway.status() for gateway in net.gateways), "the engines")
        (first.path / "address").write_text("127.0.0.2")
        net.wait_until(lambda: net.gateway.status().height, "the first block", timeout=60)
        net.administer([MsgOfferAdmin()])
        wait_for_rest(net)
        shown = run("validator", "status", "--home", first.path).json
        assert (shown["peers"], shown["missing_peers"], shown["attention"]) == (1, [], [])
        assert [row["last_signed"] > 0 for row in run("admin", "status").json["validators"]] == [True, True]

        net.stop(1)
        send(net)
        net.wait_until(lambda: metric(net, "halted"), "the halt")
        shown = run("validator", "status", "--home", first.path, expect=1).json
        assert (shown["missing_peers"], metric(net, "missing_peers")) == ([peer], 1)
        assert f"{net.gateway.url}: no peer is connected" in run("admin", "status").json["attention"]
    finally:
        net.stop()


@pytest.mark.parametrize(
    ("changes", "problem", "concern"),
    [
        ({"stalled_seconds": 29}, None, None),
        ({"stalled_seconds": 30}, "halted: a block has been due for 30 s", None),
        ({"disk_free_bytes": 10**9 - 1}, "the disk is nearly full: 999 MB are free", None),
        ({"missing_peers": ["ab"]}, "no peer is connected", None),
        ({"missing_peers": ["ab"], "peers": 2}, None, "not connected to the peer(s) ab"),
        ({"double_signing": [Evidence("removed", 7)]}, None, None),
    ],
)
def test_what_counts_as_a_problem(changes, problem, concern):
    found = replace(Health(10**9, engine_answers=True, validators=[Signer("cd", 0, "")]), **changes)
    assert list(found.problems()) == [problem] * bool(problem)
    assert list(found.concerns()) == [text for text in (problem, concern) if text]


def test_damaged_notes_on_signatures_stop_nothing(tmp_path, caplog):
    (tmp_path / "notes").write_text('{"kind": "allmend-signatures", "format": 1, "last": 5}')
    assert Signatures(tmp_path / "notes").height == 0
    assert "is damaged" in caplog.text
