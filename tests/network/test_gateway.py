import httpx
import pytest
from cosmpy.aerial.client import LedgerClient, NetworkConfig
from cosmpy.aerial.exceptions import BroadcastError
from cosmpy.aerial.wallet import LocalWallet
from cosmpy.crypto.keypairs import PrivateKey
from cosmpy.protos.cosmos.base.tendermint.v1beta1.query_pb2 import GetNodeInfoResponse
from google.protobuf import json_format

from allmend_chain import codes
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.errors import Refused, Unreachable
from allmend_chain.keys import Key
from allmend_chain.limits import MAX_PAGE, MAX_PROOF_KEYS, MAX_REQUEST_BYTES, MAX_TX_BYTES
from allmend_chain.messages_pb2 import MsgAcceptAdmin
from allmend_node.validator.home import local_url
from tests.support.community import SLOTS

pytestmark = pytest.mark.e2e


@pytest.fixture
def web(fleet):
    with httpx.Client(base_url=fleet.devnet.gateway.url, timeout=60) as client:
        yield client


def test_stock_cosmpy_reads_a_balance_simulates_sends_and_waits(fleet):
    config = NetworkConfig(fleet.devnet.genesis.chain_id, 0, "credit", "credit", f"rest+{fleet.devnet.gateway.url}")
    client = LedgerClient(config, query_timeout_secs=60)
    sender, receiver = (LocalWallet(PrivateKey(home.key.secret), "allmend") for home in fleet.households[:2])
    assert client.query_bank_balance(sender.address()) == 5000 - 420

    done = client.send_tokens(receiver.address(), 80, "credit", sender).wait_to_complete()

    assert done.response.is_successful()
    assert 0 < done.response.height <= client.query_height()
    assert done.tx_hash in client.query_block(done.response.height).tx_hashes
    assert [client.query_bank_balance(wallet.address()) for wallet in (sender, receiver)] == [4500, 4660]
    assert [int(coin.amount) for coin in client.query_bank_all_balances(receiver.address())] == [4660]
    with pytest.raises((RuntimeError, BroadcastError), match="insufficient funds"):
        client.send_tokens(receiver.address(), 10**6, "credit", sender)


def test_routes_answer_in_json(fleet, web):
    tallies = web.get("/allmend/v1/tallies", params={"start": SLOTS[-1]}).json()["tallies"]
    assert [(tally["import_wh"], tally["export_wh"], tally["void"]) for tally in tallies] == [("3000", "0", "NOT_VOID")]
    assert fleet.devnet.gateway.genesis().hash == web.get("/allmend/v1/status").json()["genesis_hash"]
    assert "/allmend/v1/meters/{address}/duties" in web.get("/openapi.json").json()["paths"]


def test_no_value_of_any_parameter_breaks_a_route(fleet, web):
    texts = ["0", "1", "-1", "9" * 30, "~", "\N{SNOWMAN}", "' OR 1=1", fleet.households[0].key.address]
    for path, methods in web.get("/openapi.json").json()["paths"].items():
        parameters = methods.get("get", {}).get("parameters", [])
        for text in texts if parameters and path.startswith(("/allmend", "/cosmos")) else []:
            values = {parameter["name"]: text for parameter in parameters}
            for filled in (values, values | {"address": texts[-1]}):
                reply = web.get(path.format(**filled), params=values)
                assert reply.status_code in (200, 400, 404, 503), (reply.url, reply.text)


def test_limits_give_a_clear_refusal(web):
    def refusal(reply):
        return reply.status_code, reply.json()["code"]

    too_large = codes.TOO_LARGE.number
    assert refusal(web.post("/allmend/v1/txs", content=bytes(MAX_REQUEST_BYTES + 1))) == (413, too_large)
    assert refusal(web.post("/allmend/v1/txs", content=iter([b"no length"]))) == (413, too_large)
    assert refusal(web.post("/allmend/v1/txs", content=bytes(MAX_TX_BYTES + 1))) == (200, too_large)
    assert refusal(web.get("/allmend/v1/tallies", params={"limit": MAX_PAGE + 1})) == (400, too_large)
    many = {"key": ["k"] * (MAX_PROOF_KEYS + 1)}
    assert refusal(web.get("/allmend/v1/proof", params=many)) == (400, codes.INVALID_REQUEST.number)


def test_garbage_does_not_stop_the_validator(fleet, web):
    engine = EngineRpc(local_url(fleet.devnet.homes[0].settings().rpc_listen))
    for garbage in (b"\0", b"\xff" * 999, b"allmend/tick/1", b"\x0a\x00", b'{"tx": {"body": 5}}', b"[" * 5000):
        assert engine.broadcast(garbage).code
        for path in ("/cosmos/tx/v1beta1/txs", "/cosmos/tx/v1beta1/simulate"):
            assert web.post(path, content=garbage).status_code == 400
        for query in ("/cosmos.auth.v1beta1.Query/Account", "/cosmos.tx.v1beta1.Service/Simulate", "/other"):
            assert engine.call("abci_query", path=query, data=garbage.hex())["response"]["code"]
    with pytest.raises(Refused, match="unauthorized"):
        fleet.devnet.gateway.submit(fleet.households[2].key, fleet.devnet.genesis.chain_id, [MsgAcceptAdmin()])


def test_metrics_count_and_name_no_account(fleet, web):
    text = web.get("/metrics").text
    assert 'allmend_transactions_total{code="0",stage="block"}' in text
    assert "allmend_height" in text
    assert "allmend1" not in text


def test_errors_follow_the_cosmos_conventions(fleet, web):
    def error(path):
        reply = web.get(path)
        return reply.status_code, reply.json()["grpc_code"], reply.json().get("code")

    blocks = "/cosmos/base/tendermint/v1beta1/blocks"
    for height in (0, -1, 2**63):
        assert error(f"{blocks}/{height}") == (400, 3, codes.INVALID_REQUEST.number)
    assert error(f"{blocks}/999999") == error("/allmend/v1/light-blocks/999999") == (400, 3, None)
    mistyped = fleet.households[0].key.address[:-1]
    for path in ("/cosmos/auth/v1beta1/accounts/{}", "/cosmos/bank/v1beta1/balances/{}", "/allmend/v1/meters/{}/bills"):
        assert error(path.format(mistyped)) == (400, 3, codes.INVALID_ADDRESS.number)
    assert error(f"/cosmos/auth/v1beta1/accounts/{Key().address}") == (404, 5, codes.NOT_FOUND.number)
    assert error("/cosmos/staking/v1beta1/pool") == (404, 12, None)
    # A block that this gateway lacks may be at another, so it is no refusal.
    with pytest.raises(Unreachable, match="current blockchain height"):
        fleet.devnet.gateway.light_block(999_999)


def test_node_info_names_the_chain_and_no_address(fleet, web):
    reply = web.get("/cosmos/base/tendermint/v1beta1/node_info")
    node = json_format.Parse(reply.text, GetNodeInfoResponse()).default_node_info
    assert (node.network, node.default_node_id) == (fleet.devnet.genesis.chain_id, fleet.devnet.homes[0].engine.node_id)
    assert "127.0.0.1" not in reply.text
    assert web.get("/cosmos/base/tendermint/v1beta1/syncing").json() == {"syncing": False}
