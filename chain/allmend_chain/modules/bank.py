"""Balances of the one token. Supply always equals their sum."""

import re
from collections.abc import Iterator

from cosmpy.protos.cosmos.bank.v1beta1.tx_pb2 import MsgSend

from allmend_chain import codes
from allmend_chain.errors import Refused
from allmend_chain.module import Context, Module
from allmend_chain.modules.accounts import require_open
from allmend_chain.state import Draft, Table, View
from allmend_chain.state_pb2 import Amount
from allmend_chain.tx import DENOM as DENOM

MAX_SUPPLY = 2**63 - 1
BALANCES = Table("bank/balance", Amount)  # address
SUPPLY = Table("bank/supply", Amount)


def balance(state: View, address: str) -> int:
    return BALANCES.get_or_empty(state, address).value


def supply(state: View) -> int:
    return SUPPLY.get_or_empty(state).value


def adjust(state: Draft, address: str, change: int) -> None:
    """Mint or burn. Every change of a balance goes through here."""
    if not change:
        return
    held, total = balance(state, address), supply(state) + change
    if held + change < 0:
        raise Refused(codes.INSUFFICIENT_FUNDS, f"{address} has {held}{DENOM}, and needs {-change}{DENOM}")
    if total > MAX_SUPPLY:
        raise Refused(codes.INVALID_COINS, f"the supply may not pass {MAX_SUPPLY}{DENOM}")
    BALANCES.put(state, Amount(value=held + change), address)
    SUPPLY.put(state, Amount(value=total))


def send(ctx: Context, message: MsgSend) -> None:
    """Move tokens from one account to another.

    Checks:
    - The signer owns the account that pays.
    - The receiver's account is open, so that no token goes where nobody can spend it.
    - The amount is one positive number of the chain's token, in plain digits. A negative one would take from the
      receiver.
    - The payer has that much.

    The supply stays as it was.
    """
    if message.from_address != ctx.signer:
        raise Refused(codes.UNAUTHORIZED, "only its owner may send from an account")
    require_open(ctx.state, message.to_address)
    coins = message.amount
    if len(coins) != 1 or coins[0].denom != DENOM or not re.fullmatch("[1-9][0-9]{0,18}", coins[0].amount):
        raise Refused(codes.INVALID_COINS, f"send one positive amount of {DENOM}")
    adjust(ctx.state, ctx.signer, -int(coins[0].amount))
    adjust(ctx.state, message.to_address, int(coins[0].amount))


def invariants(state: View) -> Iterator[str]:
    held = sum(amount.value for amount in BALANCES.values(state))
    if held != supply(state):
        yield f"the balances add up to {held}, but the supply is {supply(state)}"


MODULE = Module(handlers={MsgSend: send}, invariants=invariants)
