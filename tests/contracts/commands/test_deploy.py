"""Plain `brownie`, and its `run deploy`, as an admin runs them."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from threading import Timer
from urllib.parse import urlsplit

import pytest
from web3 import HTTPProvider, Web3

from allmend_apps.contracts.deployment import Deployment
from allmend_node.common.processes import free_ports
from allmend_node.ethereum.dev_chain import AwaitReceipts
from tests.contracts.commands.desk import run

ROOT = Path(__file__).parents[3]


def brownie_run(home, networks, *arguments, expect=0):
    return brownie(home, networks, "run", "deploy", "main", *arguments, expect=expect).stderr


def brownie(home, networks, *arguments, expect=0, **options):
    """In a home and a project of its own, since Brownie keeps its networks in one and deployments in the other."""
    project = home / "project"
    if not project.exists():
        for folder in ("contracts", "scripts", "build/contracts"):
            shutil.copytree(ROOT / folder, project / folder)
        shutil.copy(ROOT / "brownie-config.yaml", project)
        (project / "node_modules").symlink_to(ROOT / "node_modules")
        (project / "tests").mkdir()
        (home / ".brownie").mkdir()
    (home / ".brownie" / "network-config.yaml").write_text(json.dumps({"development": [], "live": []} | networks))
    command = [Path(sys.executable).with_name("brownie"), *arguments]
    environment = {name: value for name, value in os.environ.items() if name != "SOLCX_BINARY_PATH"} | {
        "HOME": str(home)
    }
    done = subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def anvil_on(port):
    return {
        "development": [{"id": "anvil", "cmd": "anvil", "host": "http://127.0.0.1", "cmd_settings": {"port": port}}]
    }


@pytest.fixture
def live(desk):
    return {"live": [{"name": "Test", "networks": [{"id": "test", "chainid": 31337, "host": desk.chain.url}]}]}


def test_brownie_hears_of_a_transaction_only_when_it_has_a_receipt(desk):
    web3 = Web3(HTTPProvider(desk.chain.url))
    web3.middleware_onion.inject(AwaitReceipts, layer=0)
    (account,) = web3.eth.accounts
    miner = Timer(0.3, desk.chain.request, ["evm_setAutomine", True])
    desk.chain.request("evm_setAutomine", False)
    miner.start()
    try:
        sent = web3.eth.send_transaction({"from": account, "to": account, "gas": 21_000})
        assert web3.eth.get_transaction_receipt(sent)["status"]
    finally:
        miner.join()


def test_on_anvil_no_setting_is_needed(tmp_path):
    brownie_run(tmp_path, anvil_on(free_ports(1)[0]), f"out={tmp_path}/addresses.json")
    deployment = Deployment.read(tmp_path / "addresses.json")
    assert len({deployment.market, deployment.asset_manager, deployment.governor, deployment.token}) == 4


def test_plain_brownie_compiles_and_traces_in_its_console(tmp_path):
    networks = anvil_on(free_ports(1)[0])
    brownie(tmp_path, networks, "--version")
    (tmp_path / "project" / "contracts" / "New.sol").write_text("pragma solidity 0.8.39; contract New {}")
    assert "- New" in brownie(tmp_path, networks, "compile").stdout
    lines = "token = RVT.deploy(a[0], {'from': a[0]})\ntoken.mint(a[1], 5, {'from': a[0]}).call_trace()\nexit()\n"
    assert "ERC20._update" in brownie(tmp_path, networks, "console", input=lines).stdout


def test_a_running_anvil_with_a_base_fee_keeps_the_deployment(desk, tmp_path):
    networks, out = anvil_on(urlsplit(desk.chain.url).port), tmp_path / "addresses.json"
    assert "InvalidQuorum" in brownie_run(tmp_path, networks, "quorum_percent=0", expect=2)
    brownie_run(tmp_path, networks, f"out={out}")
    assert json.loads(run("market", "list", *desk.flags, "--deployment", out, "--json")) == []


def test_on_a_configured_network_the_commands_work_with_what_it_wrote(desk, live, tmp_path):
    out, members = tmp_path / "addresses.json", [desk.address["dan"], desk.address["ben"]]
    settings = [f"keystore={desk.folder}/ann", f"members={','.join(members)}", f"treasurer={members[0]}", f"out={out}"]
    settings += ["quorum_percent=75", "voting_period=3d", "--network", "test"]
    brownie_run(tmp_path, live, *settings)
    flags = [*desk.flags, "--deployment", out, "--json"]
    assert json.loads(run("asset", "members", *flags)) == {
        "members": sorted(members),
        "rules": {"voting_delay": 86_400, "voting_period": 259_200, "quorum_percent": 75, "majority_percent": 50},
    }
    run("wallet", "mint", "--to", members[1], "--amount", 1, "--keystore", desk.folder / "dan", *flags)
    written = out.read_text()
    assert "exists" in brownie_run(tmp_path, live, *settings, expect=2)
    assert out.read_text() == written


def test_a_node_on_another_chain_than_the_networks_is_refused(desk, live, tmp_path):
    live["live"][0]["networks"][0]["chainid"] = 10200
    settings = [f"keystore={desk.folder}/ann", f"members={desk.address['ann']}", "--network", "test"]
    assert "not on 10200" in brownie_run(tmp_path, live, *settings, expect=2)
    assert desk.transactions("ann") == 0


def test_a_contract_that_is_no_token_is_refused_before_anything_is_deployed(desk, live, tmp_path):
    settings = [f"keystore={desk.folder}/ann", f"members={desk.address['ann']}", f"token={desk.deployment.market}"]
    assert "there is no token" in brownie_run(tmp_path, live, *settings, "--network", "test", expect=2)
    assert desk.transactions("ann") == 0
