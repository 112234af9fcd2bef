"""Backup, restore and pruning, on a validator with an archive node beside it."""

import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_chain.keys import Key
from allmend_node.common.processes import free_ports
from allmend_node.devnet.network import Devnet
from allmend_node.validator.home import Settings
from allmend_node.validator.upkeep import last_signed
from tests.operating.rig import wait_for_rest
from tests.support.community import SLOTS, charter

pytestmark = pytest.mark.e2e


def grow(net, transactions):
    for _ in range(transactions):
        net.wait_until(lambda: not net.gateways[0].status().catching_up, "the validator")
        net.administer([MsgEnrol(meter=Key().address, slot=SLOTS[0]) for _ in range(30)])
    return wait_for_rest(net)


def test_an_old_backup_cannot_make_a_validator_sign_twice(run, tmp_path):
    net = Devnet.create(tmp_path / "net", charter(), 1, Settings(block_pause_ms=10, snapshot_interval=0))
    (home,) = net.homes
    at = "--home", home.path
    with net:
        grow(net, 1)
        assert "stop it first" in run("validator", "backup", *at, "--out", "old.zip", expect=2).err
    old_height = run("validator", "backup", *at, "--out", "old.zip").json["height"]
    with zipfile.ZipFile("old.zip") as backup:
        everything = b"".join(map(backup.read, backup.namelist()))
        assert not [name for name in backup.namelist() if "key" in name or "priv_" in name or "wal" in name]
    for name in ("priv_validator_key.json", "node_key.json"):
        assert (
            json.loads((home.engine.path / "config" / name).read_text())["priv_key"]["value"].encode() not in everything
        )

    # A new folder gets the blocks and keeps its own key. It follows as an archive.
    gateway, p2p, rpc = (f"127.0.0.1:{port}" for port in free_ports(3))
    archive = "--home", net.folder / "validator-1"
    run("validator", "init", *archive, "--gateway-listen", gateway, "--p2p-listen", p2p, "--rpc-listen", rpc)
    assert run("validator", "restore", "old.zip", *archive).json == {"height": old_height, "former_data": None}
    peer = f"{home.engine.node_id}@{home.settings().p2p_listen}"
    run(
        "validator",
        "join",
        *archive,
        "--genesis",
        home.engine.genesis_file,
        "--genesis-hash",
        net.genesis.hash,
        "--peers",
        peer,
    )
    with Devnet(net.folder) as net:
        assert net.homes[1].engine.validator_key != home.engine.validator_key
        height = grow(net, 3)
        net.wait_for_height(height)
        run("record", net.gateways[1].url, "--out", "before")

        net.stop(0)
        signed = last_signed(home)
        done = run("validator", "restore", "old.zip", *at)
        assert last_signed(home) == signed >= height > done.json["height"]
        assert f"signed up to block {signed}" in done.err
        assert (Path(done.json["former_data"]) / "blockstore.db").is_dir()
        home.save_settings(replace(home.settings(), retain_blocks=3))
        net.start(0)
        net.wait_for_height(height)
        grow(net, 1)
        run("record", net.gateways[1].url, "--out", "after")
        assert "ask an archive node" in run("record", net.gateways[0].url, "--out", "pruned", expect=1).err

    def headers(record):
        return [json.loads(line)["header"] for line in Path(record).read_text().splitlines()[1:-1]]

    assert headers("after")[: len(headers("before"))] == headers("before")
    assert len(headers("after")) > height
    sizes = run("validator", "compact", *at).json
    assert sizes["bytes_after"] < sizes["bytes_before"]
    assert len(list((home.engine.path / "data" / "blockstore.db").glob("*.ldb"))) == 1

    # Without the note of what it has signed, a key is not safe to use.
    shutil.rmtree(home.engine.path / "data")
    assert "must not sign again" in run("validator", "restore", "old.zip", *at, expect=2).err
