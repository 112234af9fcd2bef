import pytest

from allmend_apps.contracts.values import GWEI
from allmend_node.ethereum.dev_chain import dev_chain
from allmend_node.ethereum.keystore import PASSPHRASE_VARIABLE
from tests.contracts.commands.desk import PASSPHRASE, Desk, instant
from tests.contracts.commands.proxy import proxy_of


@pytest.fixture(scope="session", autouse=True)
def _environment():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(PASSPHRASE_VARIABLE, PASSPHRASE)
        for name in ("RPC", "DEPLOYMENT", "KEYSTORE"):
            patch.delenv(f"ALLMEND_{name}", raising=False)
        yield


@pytest.fixture(scope="session")
def _desk(_environment, tmp_path_factory):
    with dev_chain(instant("2024-03-01T00:00Z")) as chain:
        desk = Desk(chain, tmp_path_factory.mktemp("desk"))
        for name in ("dso", "player", "oracle"):
            desk("treasurer", f"wallet mint --to {{{name}}} --amount 1000")
        yield desk


@pytest.fixture
def desk(_desk, monkeypatch, tmp_path):
    """On 1 March 2024, with 1000 RVT each for DSO, player and oracle."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    snapshot = _desk.chain.request("evm_snapshot")
    yield _desk
    _desk.chain.request("evm_revert", snapshot)
    # A snapshot does not hold it.
    _desk.chain.request("anvil_setNextBlockBaseFeePerGas", hex(GWEI))


@pytest.fixture
def proxy(desk, monkeypatch):
    """The desk's commands go through it."""
    with proxy_of(desk.chain.url) as proxy:
        monkeypatch.setattr(desk, "flags", [*desk.flags, "--rpc", proxy.url])
        yield proxy
    desk.chain.request("anvil_dropAllTransactions")
    desk.chain.request("evm_setAutomine", True)
