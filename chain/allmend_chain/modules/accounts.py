"""Who may send transactions, in which order and how many."""

from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.keys import is_address
from allmend_chain.module import Context
from allmend_chain.state import Draft, Table, View
from allmend_chain.state_pb2 import Account, Amount, Params
from allmend_chain.tx import Transaction

PARAMS = Table("chain/params", Params)
ACCOUNTS = Table("chain/account", Account)
ACCOUNT_COUNT = Table("chain/accounts", Amount)


def open_account(state: Draft, address: str) -> None:
    if not is_address(address):
        raise Refused(codes.INVALID_ADDRESS, repr(address[:64]))
    if ACCOUNTS.get(state, address) is not None:
        raise Refused(codes.ALREADY_EXISTS, f"{address} already has an account")
    count = ACCOUNT_COUNT.get_or_empty(state).value
    ACCOUNTS.put(state, Account(number=count), address)
    ACCOUNT_COUNT.put(state, Amount(value=count + 1))


def close_account(state: Draft, address: str) -> None:
    account = ACCOUNTS.require(state, address)
    account.closed = True
    ACCOUNTS.put(state, account, address)


def require_open(state: View, address: str) -> Account:
    account = ACCOUNTS.get(state, address)
    if account is None or account.closed:
        raise Refused(codes.UNKNOWN_ACCOUNT, f"{address[:64]} is {'closed' if account else 'not enrolled'}")
    return account


def admit(ctx: Context, tx: Transaction, signed: bool) -> None:
    """Check a transaction's signer and count it. A simulation is not `signed`."""
    account = require_open(ctx.state, tx.signer)
    if tx.sequence != account.sequence:
        raise Refused(
            codes.WRONG_SEQUENCE, f"account sequence mismatch, expected {account.sequence}, got {tx.sequence}"
        )
    if signed and not tx.is_signed(ctx.chain_id, account.number):
        raise Refused(codes.BAD_SIGNATURE, f"not signed by {tx.signer} for chain {ctx.chain_id}")
    if 0 < tx.timeout_height < ctx.height:
        raise Refused(codes.EXPIRED, f"{tx.timeout_height}")
    hour = ctx.time // 3600
    if hour > account.quota_hour:
        account.quota_hour, account.quota_used = hour, 0
    account.quota_used += len(tx.messages)
    quota = PARAMS.require(ctx.state).messages_per_hour
    if account.quota_used > quota:
        raise Refused(codes.OVER_QUOTA, f"an account may send {quota} messages an hour")
    account.sequence += 1
    ACCOUNTS.put(ctx.state, account, tx.signer)
