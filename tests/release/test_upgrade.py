"""A chain that the release started moves to protocol version 2, with real processes and without a pause."""

import copy
import json
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from allmend_apps.reading import Reading
from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.state_pb2 import Protocol
from allmend_node.admin.home import AdminHome
from allmend_node.audit import audited
from allmend_node.common.processes import end_with_parent, stop_all
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import Devnet
from allmend_node.validator.home import local_url
from tests.support.community import DAY, SLOTS
from tests.support.release import PASSPHRASE, released_environment, released_python, released_tree

FOUND = """
import pathlib, sys
from allmend_node.devnet.network import Devnet
from tests.support.community import charter
Devnet.create(pathlib.Path(sys.argv[1]), charter(), 4)
"""
# Prints its address. It reads 500 Wh in each slot that a file in its folder names.
METER = """
import pathlib, sys, time
from allmend_apps.reading import Reading
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import Devnet
devnet = Devnet(pathlib.Path(sys.argv[1]))
devnet.folder /= "old"
(home,) = Fleet(devnet, ["old"]).households
print(home.key.address, flush=True)
while True:
    for path in devnet.folder.glob("*.slot"):
        home.feed([Reading(int(path.stem), 500, 0)])
        home.agent.wake()
        path.unlink()
    home.agent.step() or time.sleep(0.05)
"""


@contextmanager
def released_meter(folder):
    (folder / "old").mkdir()
    command = [sys.executable, "-P", "-c", METER, folder]
    options = {"stdout": subprocess.PIPE, "text": True, "preexec_fn": end_with_parent}
    with subprocess.Popen(command, env=released_environment(), **options) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            stop_all([process])


@pytest.mark.e2e
def test_a_released_chain_is_upgraded_one_validator_at_a_time(tmp_path, monkeypatch, run):
    released_python("-c", FOUND, tmp_path, cwd=released_tree())
    devnet, slots = Devnet(tmp_path), SLOTS[-5:]
    AdminHome(tmp_path / "admin").create(devnet.genesis, devnet.admin, PASSPHRASE, [], [devnet.gateways[0].url])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ALLMEND_PASSPHRASE", PASSPHRASE)
    engine = EngineRpc(local_url(devnet.homes[0].settings().rpc_listen))

    def upgrade(*indexes):
        for index in indexes:
            devnet.stop(index)
            devnet.start(index)
            devnet.wait_until(lambda: not devnet.gateways[index].status().catching_up, "its return")  # noqa: B023

    def play_round(slot):
        (tmp_path / "old" / f"{slot}.slot").touch()
        for home in fleet.households:
            home.feed([Reading(slot, 1000, 0)])
        fleet.run_rounds(range(slot, slot + 900, 900))

    with ExitStack() as stack:
        with monkeypatch.context() as patch:
            patch.setenv("PYTHONPATH", released_environment()["PYTHONPATH"])
            stack.enter_context(devnet)
        fleet = stack.enter_context(Fleet(devnet, "ab"))
        with released_meter(tmp_path) as address:
            devnet.administer([MsgEnrol(meter=address, slot=slots[0])])
            fleet.enrol(slots[0])
            play_round(slots[0])
            assert "knows no upgrades" in run("admin upgrade schedule 2", expect=1)
            upgrade(0, 1)
            play_round(slots[1])
            upgrade(2)
            assert devnet.homes[3].engine.node_id in run("admin upgrade schedule 2", expect=2)
            upgrade(3)
            devnet.wait_until(lambda: not run("admin upgrade status")["not_ready_for_next"], "the peers to meet")
            assert run("admin upgrade schedule 2 --height 100000")["upgrade_height"] == 100_000
            play_round(slots[2])
            assert run("admin upgrade cancel")["upgrade_height"] is None
            play_round(slots[3])
        assert run("admin upgrade schedule 2")["version"] == 2

        elsewhere = copy.copy(devnet)
        elsewhere.folder = tmp_path / "old"
        fleet.households += stack.enter_context(Fleet(elsewhere, ["old"])).households
        play_round(slots[4])
        fleet.close_period(DAY + 1)
        devnet.wait_for_height(devnet.gateway.status().height)
        switch = devnet.gateway.query("/protocol", Protocol).since_height
        assert engine.call("abci_info")["response"]["app_version"] == "2"
        devnet.gateways[3].download_record(tmp_path / "record")

    _, *blocks, _ = map(json.loads, (tmp_path / "record").read_text().splitlines())
    versions = [block["header"]["version"].get("app", "0") for block in blocks]
    assert versions == ["0"] * (switch - 1) + ["2"] * (len(blocks) - switch + 1)
    assert all(len(block["codes"]) == len(block["txs"]) for block in blocks[switch - 1 :])
    with audited(tmp_path / "record", parallel=False) as record:
        assert [tally.import_wh for tally in record.tallies()] == [2500] * 4 + [3000]
        assert [bill.charges.amount for bill in record.bills(address)] == [63]
    refusal = released_python("-m", "allmend_node", "audit", tmp_path / "record", expect=2).stderr
    assert len(refusal.splitlines()) == 1
