"""Who may send transactions, in which order and how many."""

from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.keys import is_address
from allmend_chain.module import Context
from allmend_chain.modules import quota
from allmend_chain.state import Draft, Table, View
from allmend_chain.state_pb2 import Account, Amount, Params
from allmend_chain.tx import Transaction

PARAMS = Table("chain/params", Params)
ACCOUNTS = Table("chain/account", Account)  # address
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
    quota.count(account, ctx.time, messages=len(tx.messages))
    quota.require_within(account, PARAMS.require(ctx.state))
    account.sequence += 1
    ACCOUNTS.put(ctx.state, account, tx.signer)


def charge(ctx: Context, cost: quota.Cost) -> None:
    """Count a transaction's bytes and proof checks, once its messages have run. Version 1 counts neither."""
    if ctx.version >= 2:
        account = ACCOUNTS.require(ctx.state, cost.signer)
        quota.count(account, ctx.time, size=cost.size, proofs=cost.proofs)
        quota.require_within(account, PARAMS.require(ctx.state))
        ACCOUNTS.put(ctx.state, account, cost.signer)
