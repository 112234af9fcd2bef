"""The gas target, and that docs/contracts.md gives today's figures. Run with -s to print them."""

import re
from pathlib import Path

import pytest

from allmend_apps.contracts.assets import RevenueSource
from allmend_apps.contracts.markets import Statement
from allmend_apps.contracts.states import MarketState, Support
from tests.contracts.solidity.helpers import DAY, MIN_CLAIM, MarketTable, asset_terms, by, now, travel

DOCS = Path(__file__).parents[3] / "docs" / "contracts.md"
STAKE, APP_HASH = 100 * 10**18, b"\xab" * 32
TARGET = 400_000


def check_docs(gas):
    print("".join(f"\n| {step} | {used:,} |" for step, used in gas.items()))
    documented = dict(re.findall(r"^\| (.+?) \| \**([\d,]+)\** \|$", DOCS.read_text(), re.MULTILINE))
    # Zero bytes in a hash or a time make a transaction a little cheaper.
    wrong = {step: used for step, used in gas.items() if abs(int(documented[step].replace(",", "")) - used) > 500}
    assert not wrong


@pytest.fixture
def undisputed(FlexibilityMarket, token, treasurer, ann, ben, referee):
    """Plays a contract's first market, in which every storage slot is new and both parties are paid."""
    market = FlexibilityMarket.deploy(token, by(treasurer))

    def play(funds, others_stakes=0, pay=True):
        terms = MarketTable(market, ann, ben, referee, None).terms(dso_stake=STAKE, player_stake=STAKE)
        for party in (ann, ben):
            token.mint(party, funds, by(treasurer))
            token.approve(market, funds, by(party))
        gas = {"`openOn`": market.openOn(terms, APP_HASH, by(ann)).gas_used}
        gas["`confirmTerms`"] = market.confirmTerms(1, market.termsHash(1), by(ben)).gas_used
        token.mint(market, others_stakes, by(treasurer))
        travel(terms.end)
        gas["`settle`"] = market.settle(1, Statement(15_000, 1_234_567, APP_HASH), by(ann)).gas_used
        if pay:
            return gas | {"`acceptAndPay`": market.acceptAndPay(1, 15_000, by(ben)).gas_used}
        rest = [market.accept(1, 15_000, by(ben)), *(market.withdraw(party, by(party)) for party in (ann, ben))]
        return gas | {"the rest": sum(step.gas_used for step in rest)}

    return play


def test_a_market_among_others_between_wallets_that_keep_some_tokens(undisputed):
    total = sum(undisputed(2 * STAKE, others_stakes=STAKE).values())
    assert total <= TARGET
    check_docs({"… among other markets, if both wallets keep some tokens": total})


def test_a_market_at_its_dearest(undisputed):
    """The token has to make room for both parties again, and does not clear the market's balance."""
    total = sum(undisputed(STAKE, others_stakes=STAKE).values())
    assert total <= TARGET
    check_docs({"… among other markets, if the stakes empty both wallets": total})


def test_a_market_whose_parties_withdraw(undisputed):
    check_docs({"… with `accept` and two withdrawals instead": sum(undisputed(STAKE, pay=False).values())})


def test_a_market_alone_whose_stakes_empty_both_wallets(undisputed, token, table, ann, referee):
    gas = undisputed(STAKE)
    gas["**an undisputed market**"] = sum(gas.values())
    assert gas["**an undisputed market**"] <= TARGET

    approval = token.approve(table.market, STAKE, by(ann))
    gas["the token's `approve`, before a stake"] = approval.gas_used
    disputed, _ = table.reach(MarketState.STATED)
    gas["`dispute`"] = table.market.dispute(disputed, Statement(12_000, 1_234_567, APP_HASH), by(table.player)).gas_used
    gas["`rule`"] = table.market.rule(disputed, Statement(13_000, 1_234_567, APP_HASH), by(referee)).gas_used
    gas["deploying `FlexibilityMarket`"] = table.market.tx.gas_used
    check_docs(gas)


def test_an_asset(Asset, assembly, history, token, oracle, ann, ben, cleo):
    governor, manager = assembly.governor, assembly.manager
    proposal = assembly.propose(manager.createAsset, asset_terms(oracle))
    gas = {"`propose` an asset": history[-1].gas_used}
    assembly.hold_vote(proposal, [Support.FOR] * 2)
    gas["`castVote`"] = history[-1].gas_used
    gas["`execute`: create an asset"] = assembly.execute(proposal).gas_used
    distribution = assembly.decide(manager.distributeShares, 1, [ann, ben, cleo], [500, 300, 200])
    gas["`execute`: distribute to three holders"] = distribution.gas_used
    plant = Asset.at(manager.getAsset(1))
    token.approve(plant, STAKE, by(oracle))
    source = RevenueSource(now() - DAY, now(), 1_234_567, APP_HASH)
    gas["`setRevenue`"] = plant.setRevenue(STAKE, source, by(oracle)).gas_used
    gas["`claim`"] = plant.claim(by(cleo)).gas_used
    travel(now() + MIN_CLAIM)
    gas["`defrostAsset`"] = plant.defrostAsset(by(oracle)).gas_used
    gas["deploying governor, `AssetManager` and `RVT`"] = sum(each.tx.gas_used for each in (governor, manager, token))
    check_docs(gas)
