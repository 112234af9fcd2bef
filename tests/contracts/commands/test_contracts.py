"""`allmend contracts`, and code that is not today's."""

import json
import subprocess
import sys
from functools import cache, partial
from pathlib import Path

import pytest

from allmend_apps.contracts import verification
from allmend_apps.contracts.deployment import Deployment
from tests.contracts.commands.desk import Desk, instant, run
from tests.contracts.commands.proxy import SEND, Status
from tests.support.release import deploy_released

ROOT = Path(__file__).parents[3]
GENESIS = "ab" * 32
compile_once = cache(verification.compile_sources)


@pytest.fixture(autouse=True)
def _one_compilation(monkeypatch):
    monkeypatch.setattr(verification, "compile_sources", compile_once)


@pytest.fixture
def old_desk(desk, tmp_path):
    desk = Desk(desk.chain, tmp_path, deploy=partial(deploy_released, desk.chain))
    for name in ("dso", "player", "oracle"):
        desk("treasurer", f"wallet mint --to {{{name}}} --amount 1000")
    return desk


def deploy(desk, url, out, *more, expect=0):
    flags = ["--rpc", url, "--keystore", desk.folder / "ann", "--members", desk.address["ben"], "--out", out]
    return run("contracts", "deploy", *flags, "--chain-id", 31337, *more, expect=expect)


def test_a_deployment_checks_the_chain_and_resumes(desk, proxy, tmp_path):
    out = tmp_path / "new" / "deployment.json"
    assert deploy(desk, proxy.url, out, "--chain-id", 10200, expect=2) == "the node is on chain 31337, and not on 10200"
    assert "out of range" in deploy(desk, proxy.url, out, "--quorum-percent", 300, expect=2)

    def rule(method, params):
        if [name for name, _ in proxy.heard[:-1]].count(SEND) == 2:
            raise Status(500, {})
        response = proxy.forward(method, params)
        if method == SEND:
            # Anvil mines after it has answered, and with so short a wait a slow block would count as stuck.
            desk.chain.connection.web3.eth.wait_for_transaction_receipt(response["result"])
        return response

    proxy.rule = rule
    deploy(desk, proxy.url, out, "--wait", "1s", expect=1)
    assert (out.exists(), desk.transactions("ann")) == (False, 2)
    proxy.rule = proxy.lagging
    deploy(desk, proxy.url, out, "--genesis", GENESIS)
    assert (Deployment.read(out).genesis, desk.transactions("ann")) == (GENESIS, 4)
    members = run("asset", "members", "--rpc", desk.chain.url, "--deployment", out, "--json")
    assert json.loads(members)["members"] == [desk.address["ben"]]
    assert "exists" in deploy(desk, proxy.url, out, expect=2)


def test_the_shipped_sources_compile_to_the_deployed_code_and_to_no_other(desk, tmp_path):
    desk.found_plant()
    found = {row["contract"]: row["code"] for row in desk(None, "contracts verify")}
    names = "FlexibilityMarket AssetManager CommunityGovernor Membership RVT Asset SHT"
    assert found == dict.fromkeys(names.split(), "current")
    assert "No such file" in desk(None, "contracts verify --solc", tmp_path / "none", expect=2)

    market, token = desk.deployment.market, bytes.fromhex(desk.deployment.token[2:])
    code = desk.chain.connection.code(market)
    # The getter names the token, and the last use of it another.
    desk.chain.request("anvil_setCode", market, "0x" + (b"\x11" * 20).join(code.rsplit(token, 1)).hex())
    assert "not what the sources of FlexibilityMarket compile to" in desk(None, "contracts verify", expect=1)
    desk.chain.request("anvil_setCode", market, f"0x{code.hex()}00")
    assert "not what the sources" in desk(None, "contracts verify", expect=1)
    assert "is not Allmend's FlexibilityMarket" in desk.open_market("--day 2024-03-05", expect=1)
    assert desk.transactions("dso") == 0
    assert desk(None, "market list --any-code") == []


def test_the_released_contracts_still_play_a_market_and_say_what_they_do_wrong(old_desk):
    desk = old_desk
    assert {row["code"] for row in desk(None, "contracts verify") if row["contract"] != "RVT"} == {"format 1"}
    assert "InvalidTolerance" in desk.open_market("--day 2024-03-05 --tolerance-kw 1000", expect=1)
    assert "too old" in desk.open_market(f"--day 2024-03-05 --genesis {GENESIS}", expect=2)
    market = desk.open_market("--day 2024-03-05")
    assert "unclaimed revenue goes to the other holders" in run.stderr and "contracts deploy" in run.stderr
    desk("player", "market confirm 1 --expect", market["terms_hash"])
    desk.chain.travel(instant(market["end"]))
    desk("dso", "market settle 1 --peak-kw 5.3")
    assert desk("player", "market dispute 1 --peak-kw 5", expect=1).startswith("NothingToGain")
    assert "too old" in desk("player", "market accept 1 --peak-kw 5 --pay", expect=2)
    desk("player", "market accept 1 --peak-kw 5")
    assert desk("player", "market withdraw")["withdrawn"] == "160"


def test_nothing_is_sent_to_a_contract_of_an_earlier_deployment(desk, old_desk):
    membership = desk.chain.connection.contract("CommunityGovernor", desk.deployment.governor).read("token")
    for contract in (old_desk.deployment.market, membership):
        assert "is lost" in desk("dso", f"wallet send --amount 1 --to {contract}", expect=2)


def test_the_released_contracts_still_take_a_plant_from_vote_to_claim(old_desk):
    desk = old_desk
    desk.found_plant()
    desk("oracle", "asset revenue 1 --amount 10")
    for command in ("claim 1 --to {dan}", "propose reassign 1 {ben} {dan}", "lost-key report {ben}", "object 1"):
        assert "too old" in desk("ann", f"asset {command}", expect=2)
    assert desk("ann", "asset claim 1")[0]["paid"] == "5"
    assert (desk(None, "asset show 1")["unclaimed"], len(desk(None, "asset members")["members"])) == (None, 3)


def test_a_wheel_deploys_and_verifies_outside_the_checkout(desk, tmp_path):
    uv, python = Path(sys.executable).with_name("uv"), tmp_path / "env" / "bin" / "python"
    subprocess.run([uv, "build", "--quiet", "--wheel", "--out-dir", tmp_path, ROOT], check=True)
    subprocess.run([uv, "venv", "--quiet", "--python", sys.executable, tmp_path / "env"], check=True)
    install = [uv, "pip", "install", "--quiet", "--python", python, "--constraints", ROOT / "requirements.lock"]
    subprocess.run([*install, f"{next(tmp_path.glob('*.whl'))}[contracts]"], check=True)

    def installed(*arguments):
        command = [python.with_name("allmend"), "contracts", *arguments, "--rpc", desk.chain.url, "--json"]
        return json.loads(subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout)

    founder = ["--keystore", desk.folder / "ann", "--members", desk.address["ann"]]
    installed("deploy", *founder, "--chain-id", "31337", "--out", "deployment.json")
    found = installed("verify", "--deployment", "deployment.json", "--solc", ROOT / ".tools" / "solc" / "solc")
    assert [row["code"] for row in found] == ["current"] * 5
