"""The app's parameters and its dated tariffs. rounds.py, accounts.py, bills.py and escrow.py hold the other rules."""

from allmend_apps import codes
from allmend_apps.registry.rules import COMMUNITY, require_future_day
from allmend_apps.tariffs import patience
from allmend_apps.tariffs.messages_pb2 import MsgPublishTariff
from allmend_apps.tariffs.packing import KEY_BYTES
from allmend_apps.tariffs.pricing import tariff_fault
from allmend_apps.tariffs.state_pb2 import Genesis
from allmend_apps.tariffs.tables import PARAMS, TARIFFS
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.codes import INVALID_REQUEST
from allmend_chain.errors import Refused
from allmend_chain.module import Context
from allmend_chain.modules import accounts
from allmend_chain.modules.admin import require_admin
from allmend_chain.state import Draft, View

# A halt costs a round one step of the clock, and nodes stop sending a quarter of a window before its end.
MIN_STEPS_PER_WINDOW = 3


def load_genesis(ctx: Context, genesis: Genesis) -> None:
    params = genesis.params
    if params.min_meters < 2 or not params.max_open_rounds or not params.min_period_days:
        raise Refused(INVALID_REQUEST, "min_meters must be 2 or more; max_open_rounds and min_period_days 1 or more")
    if params.window_ms < MIN_STEPS_PER_WINDOW * accounts.PARAMS.require(ctx.state).max_step_ms:
        raise Refused(INVALID_REQUEST, f"window_ms must be at least {MIN_STEPS_PER_WINDOW} times max_step_ms")
    key = params.trustee_key
    if key and not (len(key) == KEY_BYTES and key[0] & 128 and key[-1] & 1):
        raise Refused(INVALID_REQUEST, f"the trustee's key must be a Paillier modulus of {8 * KEY_BYTES} bits")
    PARAMS.put(ctx.state, params)
    if genesis.HasField("patience"):
        if ctx.version < 2:
            raise Refused(INVALID_REQUEST, "protocol version 1 has no patience")
        patience.store(ctx.state, genesis.patience)
    for tariff in genesis.tariffs:
        if tariff.shared_only and ctx.version < 2:
            raise Refused(codes.BAD_TARIFF, "protocol version 1 cannot bill shared energy alone")
        _store(ctx.state, tariff)
    if TARIFFS.latest(ctx.state, until=COMMUNITY.require(ctx.state).first_day) is None:
        raise Refused(codes.BAD_TARIFF, "none holds on the community's first day")


def publish_tariff(ctx: Context, message: MsgPublishTariff) -> None:
    """Set the tariff that holds from a day on.

    Checks:
    - The admin signed it.
    - The day is tomorrow or later, so that no energy is repriced after it was used.
    - `tariff_fault` finds nothing: its size, prices and times are in range, so that pricing a slot cannot fail at the
      end of a block, and fixed local prices are no worse than the grid's.

    It replaces any that was published for the same day.
    """
    require_admin(ctx)
    require_future_day(ctx, message.tariff.first_day, "a tariff")
    _store(ctx.state, message.tariff)


def tariffs_between(state: View, first_day: int, end_day: int) -> list[Tariff]:
    """Those that hold on any of these days, in order."""
    first = TARIFFS.latest(state, until=first_day)
    return [*([first] if first else []), *TARIFFS.between(state, start=first_day + 1, end=end_day)]


def _store(state: Draft, tariff: Tariff) -> None:
    if fault := tariff_fault(tariff):
        raise Refused(codes.BAD_TARIFF, fault)
    TARIFFS.put(state, tariff, tariff.first_day)
