"""Bills a meter that has died, or will not open, from what it left with the trustee."""

import math

from allmend_apps import codes
from allmend_apps.tariffs.accounts import LINE_COUNT, commitments_hash, lines_between, wants_escrow
from allmend_apps.tariffs.bills import issue_bill
from allmend_apps.tariffs.messages_pb2 import MsgEscrow, MsgOpenEscrow
from allmend_apps.tariffs.packing import CIPHERTEXT_BYTES, DecryptionClaim, product, unpack
from allmend_apps.tariffs.state_pb2 import Escrowed, FalseEscrow
from allmend_apps.tariffs.tables import DAY_ACCOUNTS, PARAMS, STATEMENTS
from allmend_chain.errors import Refused
from allmend_chain.module import Context
from allmend_chain.modules.admin import require_admin
from allmend_chain.state import View


def deposit(ctx: Context, message: MsgEscrow) -> None:
    """Keep the openings of a meter's day, encrypted for the trustee, in case the meter never proves its bill.

    Checks:
    - The community has a trustee.
    - The signer's commitments for the day are the ones that it names. So a deposit made from false prices, or before a
      late seal, is refused.
    - The ciphertext is one that the trustee's key can decrypt.

    What it holds is checked only by `open_escrow`. The first deposit stays, and a late seal does not take it back.
    Another replaces it only after `MIN_LATE_SEALS` of them. In version 1, each late seal drops the day's escrow.
    """
    modulus = int.from_bytes(_trustee_key(ctx.state))
    account = DAY_ACCOUNTS.get(ctx.state, ctx.signer, message.day)
    if account is None or commitments_hash(account.lines.commitments) != message.commitments_hash:
        raise Refused(codes.BAD_ESCROW, "the meter's commitments for that day are not the ones it names")
    ciphertext = int.from_bytes(message.ciphertext)
    # One that shares a factor with the key has no decryption, which would leave the meter unnamed.
    if len(message.ciphertext) != CIPHERTEXT_BYTES or ciphertext >= modulus**2 or math.gcd(ciphertext, modulus) != 1:
        raise Refused(codes.BAD_ESCROW, "not a ciphertext under the trustee's key")
    # The first one stays, or a meter could spoil every opening by swapping it.
    if wants_escrow(account):
        account.escrow = message.ciphertext
        account.ClearField("escrowed")
        DAY_ACCOUNTS.put(ctx.state, account, ctx.signer, message.day)


def escrowed(state: View, address: str, period_end: int) -> Escrowed:
    """A statement's escrows, from its first day up to the first day that has seals and no escrow."""
    statement = STATEMENTS.require(state, address, period_end)
    found = Escrowed(statement=statement, end_day=statement.first_day)
    for account in DAY_ACCOUNTS.between(state, address, start=statement.first_day, end=period_end):
        if not account.escrow:
            break
        found.end_day = account.day + 1
        found.ciphertexts.append(account.escrow)
    return found


def open_escrow(ctx: Context, message: MsgOpenEscrow) -> None:
    """Bill a statement's escrowed days from the trustee's decryption of their sum.

    Checks:
    - The admin signed it. With the trustee's decryption, an opening takes two parties.
    - The community has a trustee, and the meter an open statement for the period.
    - It covers exactly the days that `escrowed` gives. An admin who could choose them would learn single days.
    - The plaintext is the decryption of those days' sum, so neither admin nor trustee can make up a bill.

    If it opens the meter's commitments, those days are billed and the rest stays open. If not, the meter deposited
    something false, and the statement says so. A seal that came after its day's escrow counts as a gap on that bill.
    """
    require_admin(ctx)
    key, found = _trustee_key(ctx.state), escrowed(ctx.state, message.meter, message.period_end)
    statement = found.statement
    if not found.ciphertexts or message.end_day != found.end_day:
        raise Refused(codes.BAD_ESCROW, "an opening must cover exactly the statement's escrowed days")
    claim = DecryptionClaim(
        key=key,
        ciphertext=product(key, found.ciphertexts),
        plaintext=message.plaintext,
        randomness=message.randomness,
    )
    ctx.verify(claim, "the trustee's decryption")
    openings = unpack(int.from_bytes(message.plaintext), LINE_COUNT, len(found.ciphertexts))
    lines = lines_between(ctx.state, message.meter, statement.first_day, found.end_day, as_escrowed=True)
    if openings.commitments() == lines.commitments:
        issue_bill(ctx, statement, found.end_day, lines, openings.values, proof=b"")
    else:
        # The decryption is proved, so the fault is the meter's.
        statement.false_escrow = True
        STATEMENTS.put(ctx.state, statement, message.meter, message.period_end)
        ctx.outcomes.append(FalseEscrow(meter=message.meter, first_day=statement.first_day, end_day=found.end_day))


def _trustee_key(state: View) -> bytes:
    key = PARAMS.require(state).trustee_key
    if not key:
        raise Refused(codes.BAD_ESCROW, "this community has no trustee")
    return key
