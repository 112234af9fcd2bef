"""The commands on a token like USDT: six decimals, no answers, allowances only from zero, and a block list."""

import pytest

from allmend_apps.contracts.connection import Connection, Remote
from tests.contracts.commands.desk import Desk

ADDRESS = "0x" + "77" * 20
ANSWERS_NOTHING = 1


@pytest.fixture
def odd_desk(desk, OddToken, tmp_path):
    """A desk, and a function that sends a call to its token from someone's account."""
    desk.chain.request("anvil_setCode", ADDRESS, "0x" + OddToken._build["deployedBytecode"])
    desk = Desk(desk.chain, tmp_path, ADDRESS)

    def send(who, *call):
        connection = Connection(desk.chain.url, desk.keys[who])
        Remote(connection, connection.web3.eth.contract(abi=OddToken.abi), ADDRESS).send(*call)

    send("dan", "setAnswer", ANSWERS_NOTHING)
    for name in ("dso", "oracle"):
        send(name, "mint", desk.address[name], 500 * 10**6)
    return desk, send


def test_a_stake_is_approved_over_an_old_allowance(odd_desk):
    desk, send = odd_desk
    send("dso", "approve", desk.deployment.market, 1)
    assert desk.open_market("--day 2024-03-05")["token"] == "ODD"
    assert desk.balance("dso") == "400"
    send("dan", "setFee", 100)
    assert desk.open_market("--day 2024-03-05", expect=1).startswith("InexactTransfer")


def test_a_token_needs_no_symbol(odd_desk):
    desk, send = odd_desk
    send("dan", "dropSymbol")
    assert desk.open_market("--day 2024-03-05")["token"] == "tokens"


def test_claiming_for_all_goes_on_past_a_blocked_holder(odd_desk):
    desk, send = odd_desk
    desk.found_plant()
    desk("oracle", "asset revenue 1 --amount 10")
    send("dan", "blockAccount", desk.address["ann"])
    refusal = desk("dan", "asset claim 1 --all", expect=1)
    assert refusal == f"paid 2 holders, but not {desk.address['ann']} (Error: reason 'blocked')"
    assert desk.balance("cleo") == "2"
