"""Today's commands work with the release's contracts, deployment file and wallet."""

import pytest

from allmend_apps.contracts.community import Community
from allmend_apps.contracts.connection import Connection
from allmend_apps.contracts.deployment import Deployment
from allmend_apps.contracts.votes import Rules
from allmend_node.ethereum import keystore
from allmend_node.ethereum.dev_chain import dev_chain
from tests.support.release import FORMAT_1, PASSPHRASE, deploy_released

pytestmark = pytest.mark.e2e
CONTRACTS = FORMAT_1 / "contracts"


def test_the_released_contracts_take_todays_calls(run, monkeypatch):
    monkeypatch.setenv(keystore.PASSPHRASE_VARIABLE, PASSPHRASE)
    wallet, file = CONTRACTS / "wallet.json", CONTRACTS / "deployment.json"
    key = keystore.unlock(wallet, keystore.passphrase_from())
    with dev_chain(1_709_251_200) as chain:
        chain.request("anvil_setBalance", key.address, hex(10**20))
        assert deploy_released(chain, key, [key.address], (60, 3600, 50, 50)) == Deployment.read(file)
        at = "--rpc", chain.url, "--deployment", file
        run(f"wallet mint --to {key.address} --amount 12.5", *at, "--keystore", wallet)
        assert run(f"wallet balance {key.address}", *at)["balance"] == "12.5"
        assert run("market list", *at) == []
        votes = Community.attach(Connection(chain.url, key), Deployment.read(file)).votes
        assert (votes.members(), votes.rules()) == ([key.address], Rules(60, 3600))
