"""Shares, markets and votes from real contracts, and `allmend portal` itself."""

import subprocess
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from allmend_apps.contracts.connection import Call, Connection
from allmend_node.common.processes import end_with_parent, free_ports
from allmend_node.ethereum.contracts import Contracts
from allmend_node.ethereum.dev_chain import dev_chain
from allmend_node.ethereum.keystore import PASSPHRASE_VARIABLE
from allmend_node.portal.background import Background
from allmend_node.portal.member.app import member_pages
from allmend_node.portal.roots import MEMBER
from allmend_node.services.site import serving
from tests.contracts.commands.desk import PASSPHRASE as KEYSTORE_PASSPHRASE
from tests.contracts.commands.desk import Desk, instant
from tests.portal.village import PASSPHRASE, SCRIPT
from tests.support.cli import ALLMEND, allmend

pytestmark = pytest.mark.e2e


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, dev_chain(instant("2024-03-01T00:00Z")) as chain:
        patch.setenv(PASSPHRASE_VARIABLE, KEYSTORE_PASSPHRASE)
        desk = Desk(chain, tmp_path_factory.mktemp("desk"))
        for name in ("dso", "oracle"):
            desk("treasurer", f"wallet mint --to {{{name}}} --amount 1000")
        desk.found_plant("--description", SCRIPT)
        desk("oracle", "asset revenue 1 --amount 12.34")
        desk.open_market("--day 2024-03-05")
        yield desk


def test_a_member_sees_shares_and_revenue(tab, village, desk):
    contracts = Contracts(desk.chain.url, desk.folder / "deployment.json", desk.address["ben"])
    home = replace(village.homes["anna"], contracts=contracts)
    with serving(MEMBER, member_pages([home])) as url:
        tab.sign_in(url, home.access_code)
        tab.follow("Shares")
        assert tab.facts() == {"Your shares": "300 of 1000", "Revenue you can claim": "3.702 RVT"}
        assert (tab.text("h2"), tab.text(".card .muted")) == ("Roof Paying out", SCRIPT)
        tab.inspect("member-shares")


def test_the_command_serves_markets_and_votes(tab, village, desk):
    listen = f"127.0.0.1:{free_ports(1)[0]}"
    command = [*ALLMEND, "portal", "--home", village.admin_home.path, "--listen", listen, *desk.flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=end_with_parent) as server:
        try:
            tab.sign_in(server.stdout.readline().split()[-1], PASSPHRASE)
            tab.follow("Markets")
            assert tab.rows("#markets")["1"][1:3] == ["Offered", "10\N{EN DASH}20 kW"]
            assert tab.rows("#assets") == {"Roof": ["1", "Paying out"]}
            assert (tab.text("#votes h3"), tab.facts("#votes")["For"]) == ("Proposal 2 Carried out", "2")
            tab.inspect("admin-markets")
        finally:
            server.terminate()
    assert server.returncode == 0


def plug_in_wallet(tab, desk, state):
    """An EIP-1193 wallet, whose key and chain are the test's."""

    def request(method, params):
        key = desk.keys[state["who"]]
        if method == "eth_requestAccounts":
            return {"result": [key.address.lower()]}
        if method == "eth_chainId" and state.get("chain"):
            return {"result": state["chain"]}
        if method == "eth_sendTransaction":
            if state.get("declines"):
                return {"error": {"code": 4001}}
            call = Call(params[0]["to"], bytes.fromhex(params[0]["data"][2:]))
            return {"result": Connection(desk.chain.url, key).send(call)["transactionHash"].to_0x_hex()}
        return desk.chain.connection.web3.provider.make_request(method, params)

    tab.page.expose_function("askWallet", request)
    tab.page.add_init_script(
        "window.ethereum = { request: async ({ method, params }) => {"
        " const reply = await askWallet(method, params); if (reply.error) throw reply.error; return reply.result; } };"
    )


def test_a_member_claims_votes_and_objects_with_a_browser_wallet(tab, village, desk):
    desk.decide("reassign 1 {cleo} {ann}")
    desk.chain.travel(instant(desk("ann", "asset propose add-member {dan}")["voting_starts"]) + 1)
    contracts = Contracts(desk.chain.url, desk.folder / "deployment.json", desk.address["cleo"])
    home, state = replace(village.homes["anna"], contracts=contracts, shares=Background()), {}

    def refused(text, **now):
        state.clear()
        state.update(now)
        tab.page.get_by_role("button", name="Claim", exact=True).click()
        expect(tab.page.get_by_role("status").filter(has_text=text)).to_be_visible()

    with serving(MEMBER, member_pages([home])) as url:
        tab.sign_in(url, home.access_code)
        tab.follow("Shares")
        tab.inspect("member-wallet")
        refused("no wallet")
        plug_in_wallet(tab, desk, state)
        tab.follow("Shares")
        refused("another account", who="dan")
        refused("another network", who="cleo", chain="0x1")
        refused("declined", who="cleo", declines=True)
        assert desk.transactions("cleo") == 0
        del state["declines"]
        # First, since a holder's own claim stops a reassignment too.
        assert len(desk(None, "asset show 1")["reassignments"]) == 1
        tab.press("My key is not lost")
        assert desk(None, "asset show 1")["reassignments"] == []
        tab.press("Claim")
        assert (tab.facts()["Revenue you can claim"], desk.balance("cleo")) == ("0 RVT", "2.468")
        tab.press("Vote against")
        assert tab.facts("#votes")["Against"] == "1" and "You have voted" in tab.text("#votes")


def test_the_command_names_a_wrong_folder(tmp_path):
    (tmp_path / "holiday.jpg").touch()
    assert "is not an admin's folder" in allmend("portal", "--home", tmp_path, expect=2).stderr
