"""Turns readings into tokens. A meter has a balance or a debt, never both."""

from collections.abc import Iterator

from cosmpy.protos.cosmos.bank.v1beta1.tx_pb2 import MsgSend

from allmend_apps.calendar import LAST_DAY
from allmend_apps.codes import BAD_SLOT
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.metering.rules import store_reading
from allmend_apps.prepaid.messages_pb2 import Factors, MsgPassOn, MsgSetFactors, MsgTopUp
from allmend_apps.prepaid.state_pb2 import FactorList, Tab
from allmend_apps.registry.rules import COMMUNITY, calendar, require_future_day, require_meter
from allmend_chain.codes import INVALID_COINS, INVALID_REQUEST
from allmend_chain.errors import Refused
from allmend_chain.module import Context
from allmend_chain.modules import bank
from allmend_chain.modules.accounts import require_open
from allmend_chain.modules.admin import require_admin
from allmend_chain.state import Draft, Table, View

FACTORS = Table("prepaid/factors", Factors)  # first day
TABS = Table("prepaid/tab", Tab)  # meter
PARTS = 1_000_000
MAX_FACTOR = 1000 * PARTS


def load_genesis(ctx: Context, genesis: FactorList) -> None:
    for factors in genesis.factors:
        _store_factors(ctx.state, factors)
    if FACTORS.latest(ctx.state, until=COMMUNITY.require(ctx.state).first_day) is None:
        raise Refused(INVALID_REQUEST, "no pre-paid factors hold on the community's first day")


def set_factors(ctx: Context, message: MsgSetFactors) -> None:
    """Set the tokens that a Wh costs and earns, from a day on.

    Checks:
    - The admin signed it.
    - The day is tomorrow or later, so that no energy is repriced after it was used.
    - No factor is above `MAX_FACTOR`, which bounds what one reading can mint or burn.

    They replace any that were set for the same day.
    """
    require_admin(ctx)
    require_future_day(ctx, message.factors.first_day, "factors")
    _store_factors(ctx.state, message.factors)


def top_up(ctx: Context, message: MsgTopUp) -> None:
    """Mint tokens for a meter whose member has paid. They pay its debt first.

    Checks:
    - The admin signed it, since only the admin sees the payment.
    - The meter is enrolled and its account open, so that no token goes to a lost key.
    - The amount is positive.
    - The supply stays within `bank.MAX_SUPPLY`.
    """
    require_admin(ctx)
    require_meter(ctx.state, message.meter)
    require_open(ctx.state, message.meter)
    if not message.amount:
        raise Refused(INVALID_COINS, "a top-up must be positive")
    _book(ctx.state, message.meter, message.amount)


def pass_on(ctx: Context, message: MsgPassOn) -> None:
    """Move a retired meter's balance, or its debt, to its successor.

    Checks:
    - The admin signed it, since the meter's own key may be lost.
    - The meter is enrolled and has a successor. The message names no receiver, so the tokens can go nowhere else.

    It may be sent again, for what late readings have booked since.
    """
    require_admin(ctx)
    successor = require_meter(ctx.state, message.meter).successor
    if not successor:
        raise Refused(INVALID_REQUEST, "the meter has no successor")
    net = bank.balance(ctx.state, message.meter) - TABS.get_or_empty(ctx.state, message.meter).debt
    _book(ctx.state, message.meter, -net)
    _book(ctx.state, successor, net)


def charge_reading(ctx: Context, reading: MsgReading) -> None:
    """Keep a reading, burn tokens for its import and mint tokens for its export.

    Checks:
    - All that `store_reading` checks.
    - Factors hold on the slot's day. Those apply, however late the reading comes.
    - The supply stays within `bank.MAX_SUPPLY`.

    Only a new reading is charged, so resending costs nothing. Fractions of a token carry over to the next one. What the
    balance cannot pay becomes debt: the energy is used already.
    """
    if not store_reading(ctx, reading):
        return
    factors = FACTORS.latest(ctx.state, until=calendar(ctx.state).day_of(reading.slot))
    if factors is None:
        # A change of zone can move a slot for which a meter was enrolled.
        raise Refused(BAD_SLOT, f"slot {reading.slot} is before the community's first day")
    tab = TABS.get_or_empty(ctx.state, ctx.signer)
    burnt, tab.consumption_carry = divmod(tab.consumption_carry + factors.consumption * reading.import_wh, PARTS)
    minted, tab.production_carry = divmod(tab.production_carry + factors.production * reading.export_wh, PARTS)
    TABS.put(ctx.state, tab, ctx.signer)
    _book(ctx.state, ctx.signer, minted - burnt)


def send(ctx: Context, message: MsgSend) -> None:
    """The bank's transfer, after which the receiver's debt is paid.

    Checks:
    - All that `bank.send` checks.

    Paying the debt at once keeps a meter from having both a balance and a debt.
    """
    bank.send(ctx, message)
    _book(ctx.state, message.to_address, 0)


def invariants(state: View) -> Iterator[str]:
    for address, tab in TABS.items(state):
        if tab.debt and bank.balance(state, address):
            yield f"{address} has both a balance and a debt"


def _book(state: Draft, address: str, change: int) -> None:
    tab, held = TABS.get_or_empty(state, address), bank.balance(state, address)
    net = held - tab.debt + change
    bank.adjust(state, address, max(net, 0) - held)
    if tab.debt != max(-net, 0):
        tab.debt = max(-net, 0)
        TABS.put(state, tab, address)


def _store_factors(state: Draft, factors: Factors) -> None:
    if max(factors.consumption, factors.production) > MAX_FACTOR or not 0 <= factors.first_day <= LAST_DAY:
        raise Refused(INVALID_REQUEST, f"a factor is at most {MAX_FACTOR // PARTS} tokens per Wh, from a valid day")
    FACTORS.put(state, factors, factors.first_day)
