"""Markets and assets on a token that reenters, charges a fee, answers nothing or false, or blocks an account."""

import brownie
import pytest
from brownie import web3

from allmend_apps.contracts.assets import RevenueSource
from allmend_apps.contracts.markets import Statement
from allmend_apps.contracts.states import AssetState, MarketState
from tests.contracts.solidity.helpers import BALANCE, MAX_CLAIM, by, now, reverts, travel

ANSWERS_NOTHING, ANSWERS_FALSE = 1, 2
REENTRY_REFUSED = web3.keccak(text="ReentrancyGuardReentrantCall()")[:4].to_0x_hex()

pytestmark = pytest.mark.usefixtures("table", "plant")


@pytest.fixture(scope="module")
def token(OddToken, treasurer, dso, player, oracle):
    token = OddToken.deploy(by(treasurer))
    for account in (dso, player, oracle):
        token.mint(account, BALANCE)
    return token


def agreed(table):
    market_id, _ = table.reach(MarketState.STATED)
    table.market.accept(market_id, 15_000, by(table.player))


def test_a_token_that_answers_nothing_works(table, market, plant, token, dso, player, oracle, ann):
    token.setAnswer(ANSWERS_NOTHING)
    agreed(table)
    for account in (dso, player):
        market.withdraw(account, by(account))
    plant.setRevenue(1_000, RevenueSource(), by(oracle))
    plant.claim(by(ann))
    balances = [token.balanceOf(account) for account in (dso, player, market, ann)]
    assert balances == [BALANCE - 5_000, BALANCE + 5_000, 0, 500]


@pytest.mark.parametrize(
    ("switch", "value", "error"),
    [("setFee", 100, "InexactTransfer"), ("setAnswer", ANSWERS_FALSE, "SafeERC20FailedOperation")],
)
def test_a_deposit_that_does_not_arrive_whole_is_refused(table, market, plant, token, oracle, switch, value, error):
    market_id, _ = table.reach(MarketState.OPEN)
    getattr(token, switch)(value)
    with reverts(error):
        market.open(table.terms(), by(table.dso))
    with reverts(error):
        market.confirm(market_id, by(table.player))
    with reverts(error):
        plant.setRevenue(1_000, RevenueSource(), by(oracle))


def test_a_fee_that_comes_later_falls_on_the_receiver_and_locks_nobody_in(table, market, token, dso, player):
    agreed(table)
    token.setFee(100)
    for account in (dso, player):
        market.withdraw(account, by(account))
    assert [token.balanceOf(account) for account in (dso, player, market)] == [BALANCE - 5_050, BALANCE + 4_890, 0]


def test_a_failed_payout_stays_owed(table, market, plant, token, dso, oracle, ann):
    agreed(table)
    plant.setRevenue(1_000, RevenueSource(), by(oracle))
    token.setAnswer(ANSWERS_FALSE)
    with reverts("SafeERC20FailedOperation"):
        market.withdraw(dso, by(dso))
    with reverts("SafeERC20FailedOperation"):
        plant.claim(by(ann))
    assert (market.owed(dso), plant.claimable(ann)) == (5_000, 500)


def test_a_blocked_account_holds_up_nobody(table, market, plant, token, dso, player, oracle, ann, ben, dan):
    for account in (dso, ann):
        token.blockAccount(account)
    market_id, _ = table.reach(MarketState.STATED)
    with brownie.reverts("blocked"):
        market.acceptAndPay(market_id, 15_000, by(player))
    market.accept(market_id, 15_000, by(player))
    plant.setRevenue(1_000, RevenueSource(), by(oracle))
    with brownie.reverts("blocked"):
        market.withdraw(dso, by(dso))
    market.withdraw(dan, by(dso))
    market.withdraw(player, by(player))
    plant.claim(by(ben))
    assert [token.balanceOf(account) for account in (dan, market, ben)] == [5_000, 0, 300]
    plant.claimTo(dan, by(ann))
    assert token.balanceOf(dan) == 5_500


def test_a_token_that_refuses_zero_amounts_can_roll_over(plant, token, oracle, ann):
    token.mint(plant, 1_000)
    plant.setRevenue(0, RevenueSource(), by(oracle))
    assert plant.claimable(ann) == 500


def test_nothing_reenters_a_market(table, market, token, dso, player):
    def refused_during(transfer, function, *arguments):
        token.setHook(market, function.encode_input(*arguments))
        transfer()
        return token.hookResult() == REENTRY_REFUSED

    def opening():
        market.open(table.terms(), by(dso))

    assert refused_during(opening, market.open, table.terms())
    for function in (market.cancel, market.confirm, market.expire):
        assert refused_during(opening, function, 1)
    for function in (market.settle, market.dispute, market.rule):
        assert refused_during(opening, function, 1, Statement(1))
    assert refused_during(lambda: market.confirm(1, by(player)), market.accept, 1, 1)
    market.cancel(2, by(dso))
    assert refused_during(lambda: market.withdraw(dso, by(dso)), market.withdraw, dso)
    assert token.balanceOf(market) == 6 * 10_000 + 6_000


def test_nothing_reenters_an_asset(assembly, plant, token, oracle, ann, ben, cleo):
    governor, deactivation = assembly.governor, assembly.approve(assembly.manager.deactivateAsset, 1)
    token.setHook(governor, governor.execute["uint256"].encode_input(deactivation))
    plant.setRevenue(1_000, RevenueSource(), by(oracle))
    assert token.hookResult() == REENTRY_REFUSED
    travel(now() + MAX_CLAIM)
    for holder, call in (
        (ann, plant.claimFor.encode_input(ann)),
        (ben, plant.defrostAsset.encode_input()),
        (cleo, plant.setRevenue.encode_input(1, RevenueSource())),
    ):
        token.setHook(plant, call)
        plant.claim(by(holder))
        assert token.hookResult() == REENTRY_REFUSED
    assert (token.balanceOf(plant), plant.state()) == (100, AssetState.FROZEN)
