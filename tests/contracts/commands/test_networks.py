"""A step that was mined never reports failure, and repeating one that failed never pays twice."""

import json

import pytest

from allmend_apps.contracts.connection import Connection
from allmend_apps.contracts.sending import Limits
from allmend_apps.contracts.token import Token
from allmend_apps.contracts.values import GWEI
from allmend_chain.errors import Unreachable
from allmend_node.ethereum.journals import journal_of
from tests.contracts.commands.desk import run
from tests.contracts.commands.proxy import SEND, Status

PAY = "wallet send --to {dan} --amount 5"
AWAY = Status(429, {"Retry-After": "3600"})


def last_transaction(desk):
    return desk.chain.connection.web3.eth.get_block("latest", True)["transactions"][0]


def mine(desk):
    desk.chain.request("evm_setAutomine", True)
    desk.chain.request("evm_mine")


def stuck_payment(desk):
    desk.chain.request("evm_setAutomine", False)
    assert "may still be mined" in desk("dso", PAY, "--wait", "1s", expect=1)


def test_behind_reads_that_lag_each_opening_makes_one_market(desk, proxy):
    desk.wait(1)
    proxy.rule = proxy.lagging
    assert [desk.open_market("--day 2024-03-05")["id"] for _ in range(2)] == [1, 2]
    proxy.rule = proxy.forward
    assert (len(desk(None, "market list")), desk.balance("dso")) == (2, "800")


def test_a_busy_node_is_asked_again_when_it_says(desk, proxy):
    def rule(method, params):
        if len(proxy.heard) > 1 and proxy.heard[-2][0] == SEND:
            raise Status(429, {"Retry-After": "1"})
        return proxy.forward(method, params)

    proxy.rule = rule
    assert desk("dso", PAY)["balance"] == "995"
    sent = [method for method, _ in proxy.heard].index(SEND)
    assert proxy.heard[sent + 2][1] - proxy.heard[sent + 1][1] >= 1


@pytest.mark.parametrize("answer", ["the second's", "502", "internal error", "error: invalid upstream response"])
def test_a_proxy_that_passes_a_transaction_on_and_then_fails(desk, proxy, answer):
    def rule(method, params):
        is_first, response = not proxy.has_sent(), proxy.forward(method, params)
        if method != SEND or not is_first:
            return response
        if answer == "502":
            raise Status(502, {})
        return {"error": {"code": -32603, "message": answer}} if "error" in answer else proxy.forward(method, params)

    proxy.rule = rule
    assert (desk("dso", PAY)["balance"], desk.transactions("dso")) == ("995", 1)


def test_a_mined_step_whose_result_cannot_be_read_succeeds(desk, proxy):
    def rule(method, params):
        if method == "eth_call" and proxy.has_sent():
            raise AWAY
        return proxy.forward(method, params)

    proxy.rule = rule
    (event,) = desk("dso", PAY)["events"]
    assert event == {"Transfer": {"from": desk.address["dso"], "to": desk.address["dan"], "value": 5 * 10**18}}
    assert "could not be read" in run.stderr


def test_a_payment_whose_receipt_never_came_is_found_again(desk, proxy):
    def rule(method, params):
        if proxy.has_sent():
            raise AWAY
        return proxy.forward(method, params)

    proxy.rule = rule
    assert "HTTP 429" in desk("dso", PAY, "--wait", "0s", expect=1)
    proxy.rule = proxy.forward
    desk("dso", "wallet send --to {ann} --amount 1")
    assert "mined" in desk("dso", f"{PAY}.0")
    assert desk.balance("dan") == "5"


def test_a_stuck_payment_is_replaced_and_paid_once_however_often_it_is_repeated(desk, proxy):
    stuck_payment(desk)
    first = run.stderr.split()[1]
    stuck_payment(desk)
    assert "of another step waits" in desk("dso", "wallet send --to {ann} --amount 1", expect=1)
    mine(desk)
    assert desk("dso", PAY)["mined"] != first
    assert (desk.balance("dan"), desk.transactions("dso")) == ("5", 1)


def test_a_payment_that_the_pool_has_dropped_is_sent_again(desk, proxy):
    stuck_payment(desk)
    desk.chain.request("anvil_dropAllTransactions")
    mine(desk)
    desk("dso", PAY)
    assert (desk.balance("dan"), desk.transactions("dso")) == ("5", 1)


def test_a_stuck_payment_is_cancelled(desk, proxy):
    stuck_payment(desk)

    def rule(method, params):
        response = proxy.forward(method, params)
        if method == SEND:
            mine(desk)
        return response

    proxy.rule = rule
    run("wallet", "cancel", "--rpc", proxy.url, "--keystore", desk.folder / "dso")
    assert (desk.balance("dan"), desk.transactions("dso")) == ("0", 1)
    assert desk("dso", PAY)["balance"] == "995"


def test_a_payment_whose_nonce_another_wallet_took_is_made_anew_once_it_is_given_up(desk, proxy):
    stuck_payment(desk)
    desk.chain.request("anvil_dropAllTransactions")
    mine(desk)
    Token(Connection(desk.chain.url, desk.keys["dso"]), desk.deployment.token).burn(10**18)
    assert "allmend wallet cancel" in desk("dso", PAY, "--wait", "5s", expect=1)
    assert "given_up" in run("wallet", "cancel", "--rpc", proxy.url, "--keystore", desk.folder / "dso")
    assert desk("dso", PAY)["balance"] == "994"


def without_receipts(proxy):
    """A node forgets old receipts, and one behind a proxy may be far behind."""
    return lambda method, params: {"result": None} if "Receipt" in method else proxy.forward(method, params)


def test_a_mined_payment_is_not_repeated_for_want_of_its_receipt(desk, proxy):
    proxy.rule = without_receipts(proxy)
    for _ in range(2):
        assert "has no receipt" in desk("dso", PAY, "--wait", "5s", expect=1)
    proxy.rule = proxy.forward
    assert "waits" in run("wallet", "cancel", "--rpc", proxy.url, "--keystore", desk.folder / "dso", expect=1)
    assert ("mined" in desk("dso", PAY), desk.balance("dan")) == (True, "5")


def test_a_label_outlasts_the_nodes_receipts(desk, proxy):
    desk("dso", PAY, "--once", "rent")
    mined = last_transaction(desk)["hash"].to_0x_hex()
    proxy.rule = without_receipts(proxy)
    assert (desk("dso", PAY, "--once", "rent", "--wait", "5s")["mined"], desk.balance("dan")) == (mined, "5")


def test_a_program_that_repeats_a_stuck_payment_pays_once(desk, proxy):
    token = Token(Connection(proxy.url, desk.keys["dso"], limits=Limits(wait_seconds=0)), desk.deployment.token)
    desk.chain.request("evm_setAutomine", False)
    with pytest.raises(Unreachable):
        token.transfer(desk.address["dan"], 1)
    mine(desk)
    token.transfer(desk.address["dan"], 1)
    assert token.balance(desk.address["dan"]) == 1


def test_after_a_success_only_a_label_keeps_a_payment_from_being_a_new_one(desk):
    for more in ([], [], ["--once", "rent"], ["--once", "rent"], [], ["--once", "rent"]):
        desk("dso", PAY, *more)
    assert desk.balance("dan") == "20"
    assert "names another step" in desk("dso", f"{PAY}1 --once rent", expect=2)


def test_fees_are_capped(desk, proxy):
    proxy.rule = lambda method, params: (
        {"result": hex(10_000 * GWEI)} if method == "eth_maxPriorityFeePerGas" else proxy.forward(method, params)
    )
    desk("dso", PAY)
    assert last_transaction(desk)["maxPriorityFeePerGas"] == 5 * GWEI
    desk.chain.request("anvil_setNextBlockBaseFeePerGas", hex(150 * GWEI))
    desk.wait(1)
    assert "above the cap of 100" in desk("dso", PAY, expect=1)
    desk("dso", PAY, "--max-fee-gwei", 200)
    assert (last_transaction(desk)["maxFeePerGas"], desk.transactions("dso")) == (200 * GWEI, 2)


def test_confirmations_are_awaited_through_a_reorganisation(desk, proxy):
    before, polls = desk.chain.request("evm_snapshot"), []

    def rule(method, params):
        if method == "eth_blockNumber" and proxy.has_sent() and len(polls) < 3:
            polls.append(desk.chain.request(*(("evm_mine",) if polls else ("evm_revert", before))))
            if len(polls) == 1:
                return {"result": "0x0"}
        return proxy.forward(method, params)

    proxy.rule = rule
    assert desk("dso", PAY, "--confirmations", 3, "--wait", "10s")["balance"] == "995"
    assert (len(polls), desk.transactions("dso"), "not confirmed" in run.stderr) == (3, 1, False)
    desk("dso", PAY, "--confirmations", 3, "--wait", "0s")
    assert "not confirmed yet" in run.stderr


def test_a_journal_that_is_in_use_or_damaged_stops_a_step(desk, tmp_path):
    with journal_of(Connection(desk.chain.url, desk.keys["dso"])):
        assert "another command is sending" in desk("dso", PAY, expect=2)
    for text in ("", "[]", json.dumps({"format": 1, "sent": [{}]})):
        (tmp_path / "journal").write_text(text)
        assert "is not a journal" in desk("dso", PAY, "--journal", tmp_path / "journal", expect=2)
    assert desk.transactions("dso") == 0
