"""The Cosmos SDK queries that wallets need. The gateway serves them as REST, and the engine's RPC as protobuf."""

from typing import Any

from cosmpy.protos.cosmos.auth.v1beta1 import query_pb2 as auth
from cosmpy.protos.cosmos.auth.v1beta1.auth_pb2 import BaseAccount
from cosmpy.protos.cosmos.bank.v1beta1 import query_pb2 as bank_queries
from cosmpy.protos.cosmos.tx.v1beta1.service_pb2 import SimulateRequest, SimulateResponse

from allmend_chain import codes
from allmend_chain.abci.mempool import Mempool
from allmend_chain.errors import Refused
from allmend_chain.modules import bank
from allmend_chain.modules.accounts import ACCOUNTS
from allmend_chain.state import View
from allmend_chain.tx import pack, parse


def account(state: View, address: str) -> Any:
    """An account's number and next sequence."""
    found = ACCOUNTS.require(state, address)
    packed = pack(BaseAccount(address=address, account_number=found.number, sequence=found.sequence))
    return auth.QueryAccountResponse(account=packed)


def balance(state: View, address: str, denom: str) -> Any:
    """An account's balance in one denomination."""
    amount = bank.balance(state, address) if denom == bank.DENOM else 0
    return bank_queries.QueryBalanceResponse(balance={"denom": denom, "amount": str(amount)})


def balances(state: View, address: str) -> Any:
    """All that an account holds."""
    amount = bank.balance(state, address)
    coins = [{"denom": bank.DENOM, "amount": str(amount)}] if amount else []
    return bank_queries.QueryAllBalancesResponse(balances=coins, pagination={"total": len(coins)})


def supply(state: View) -> Any:
    """All tokens in existence."""
    return bank_queries.QueryTotalSupplyResponse(supply=[{"denom": bank.DENOM, "amount": str(bank.supply(state))}])


def simulate(mempool: Mempool, request: Any) -> Any:
    gas = mempool.simulate(request.tx_bytes or request.tx.SerializeToString())
    return SimulateResponse(gas_info={"gas_used": gas}, result={})


def answer(state: View, mempool: Mempool, path: str, data: bytes) -> Any:
    match path:
        case "/cosmos.auth.v1beta1.Query/Account":
            return account(state, parse(auth.QueryAccountRequest, data).address)
        case "/cosmos.bank.v1beta1.Query/Balance":
            request = parse(bank_queries.QueryBalanceRequest, data)
            return balance(state, request.address, request.denom)
        case "/cosmos.bank.v1beta1.Query/AllBalances":
            return balances(state, parse(bank_queries.QueryAllBalancesRequest, data).address)
        case "/cosmos.bank.v1beta1.Query/TotalSupply":
            return supply(state)
        case "/cosmos.tx.v1beta1.Service/Simulate":
            return simulate(mempool, parse(SimulateRequest, data))
    raise Refused(codes.UNKNOWN_MESSAGE, f"no query {path[:80]!r}")
