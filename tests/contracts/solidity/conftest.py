import pytest
from brownie import web3

from allmend_apps.contracts.votes import Rules
from allmend_node.ethereum.dev_chain import AwaitReceipts
from tests.contracts.solidity.helpers import BALANCE, UNLIMITED, Assembly, MarketTable, by, rpc


@pytest.fixture(scope="session", autouse=True)
def _still_clock():
    """Time moves only by `travel`, so a test can act in the very second of a deadline."""
    rpc("anvil_setBlockTimestampInterval", 0)


@pytest.fixture(scope="session", autouse=True)
def _middleware():
    # It asks for the chain's id twice before every call.
    web3.middleware_onion.remove("validation")
    web3.middleware_onion.inject(AwaitReceipts, layer=0)


@pytest.fixture(autouse=True)
def _isolated(fn_isolation):
    pass


def _account(index):
    return pytest.fixture(scope="session")(lambda accounts: accounts[index])


treasurer, dso, player, referee, stranger, oracle, ann, ben, cleo, dan = map(_account, range(10))


@pytest.fixture(scope="module")
def token(RVT, treasurer, dso, player, oracle):
    token = RVT.deploy(treasurer, by(treasurer))
    for account in (dso, player, oracle):
        token.mint(account, BALANCE, by(treasurer))
    return token


@pytest.fixture(scope="module")
def table(FlexibilityMarket, token, dso, player, referee, stranger):
    market = FlexibilityMarket.deploy(token, by(stranger))
    for account in (dso, player):
        token.approve(market, UNLIMITED, by(account))
    return MarketTable(market, dso, player, referee, stranger)


@pytest.fixture(scope="module")
def market(table):
    return table.market


@pytest.fixture(scope="module")
def assembly(token, ann, ben, cleo, stranger):
    return Assembly([ann, ben, cleo], Rules(), token, stranger)


@pytest.fixture(scope="module")
def plant(assembly, token, oracle, ann, ben, cleo):
    """An ACTIVE asset of which Ann has 500 shares, Ben 300 and Cleo 100."""
    plant = assembly.create_asset(oracle, {ann: 500, ben: 300, cleo: 100})
    token.approve(plant, UNLIMITED, by(oracle))
    return plant


@pytest.fixture(scope="module")
def shares(SHT, plant):
    return SHT.at(plant.shares())
