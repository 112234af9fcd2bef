"""How long patient rounds wait, on which clock, and what the admin can do about it."""

from copy import deepcopy

from google.protobuf.wrappers_pb2 import Int64Value

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.registry import rules as registry
from allmend_apps.registry.messages_pb2 import MsgRetire, MsgSuspend
from allmend_apps.tariffs.messages_pb2 import MsgSetPatience, Patience
from allmend_apps.tariffs.tables import GIVEN_UP, PARAMS, PATIENCE, PATIENCE_CLOCK, REVIEWS, RUNNING, WAITING
from allmend_chain.codes import INVALID_REQUEST
from allmend_chain.errors import Refused
from allmend_chain.module import Context
from allmend_chain.modules.admin import require_admin
from allmend_chain.state import NO_END, Draft, View
from allmend_chain.state_pb2 import Clock

DAY_MS = 1000 * DAY_SECONDS
DEFAULT = Patience(seal_ms=7 * DAY_MS, ballot_ms=DAY_MS, reserve=5, early_rosters=True, missed_wh=25_000)
# A meter whose seal waits looks at the chain every 2.5 windows, and sends no vote in the last quarter of a wait.
SHORTEST_WINDOWS = 4
LONGEST_MS = 60 * DAY_MS
# Meters that are online make a block every quarter-hour, so the clock keeps up with real time without ticks.
MAX_STEP_MS = 1_200_000


def patience(state: View) -> Patience:
    """How long a slot waits for seals and a roster for ballots, and whether some meters vote early."""
    return PATIENCE.get(state) or deepcopy(DEFAULT)


def advance_clock(ctx: Context) -> int:
    """Like the deadline clock, in longer steps. A halt costs one step at most."""
    clock = PATIENCE_CLOCK.get(ctx.state) or Clock(time_ms=ctx.time_ms)
    step = min(max(ctx.time_ms - clock.time_ms, 0), MAX_STEP_MS, patience(ctx.state).ballot_ms // 4)
    PATIENCE_CLOCK.put(ctx.state, Clock(elapsed_ms=clock.elapsed_ms + step, time_ms=ctx.time_ms))
    return clock.elapsed_ms + step


def store(state: Draft, settings: Patience) -> None:
    least_ms = SHORTEST_WINDOWS * PARAMS.require(state).window_ms
    if not all(least_ms <= wait <= LONGEST_MS for wait in (settings.seal_ms, settings.ballot_ms)):
        detail = f"seals and ballots must be waited for from {least_ms / 1000:g} s to {LONGEST_MS // DAY_MS} days"
        raise Refused(INVALID_REQUEST, detail)
    PATIENCE.put(state, settings)


def set_patience(ctx: Context, message: MsgSetPatience) -> None:
    """Change how long rounds wait, and how they split.

    Checks:
    - The admin signed it.
    - Each wait is at least four first windows, which leaves a ballot time to arrive, and at most 60 days.

    Slots that wait and rosters that vote keep their deadlines.
    """
    require_admin(ctx)
    store(ctx.state, message.patience)


def suspend(ctx: Context, message: MsgSuspend) -> None:
    """Suspend a meter. If that holds by the next quarter-hour, stop waiting for what it has not sent.

    Checks:
    - Those of the registry's `suspend`.
    """
    registry.suspend(ctx, message)
    _give_up(ctx, message.meter, message.slot)


def retire(ctx: Context, message: MsgRetire) -> None:
    """Retire a meter. If that holds by the next quarter-hour, or its key is lost, stop waiting for it.

    Checks:
    - Those of the registry's `retire`.
    """
    registry.retire(ctx, message)
    _give_up(ctx, message.meter, message.slot, key_lost=message.key_lost)


def is_given_up(state: View, meter: str, slot: int) -> bool:
    return slot < GIVEN_UP.get_or_empty(state, meter).value


def review_later(state: Draft, slot: int) -> None:
    REVIEWS.put(state, Int64Value(value=slot), slot)


def review_all(state: Draft, end_slot: int = NO_END) -> None:
    for table in (RUNNING, WAITING):
        for round_ in list(table.between(state, start=0, end=end_slot)):
            if round_.patient:
                review_later(state, round_.slot)


def _give_up(ctx: Context, meter: str, end_slot: int, key_lost: bool = False) -> None:
    if ctx.version < 2:
        return
    # A move that is announced weeks ahead must not cost the meter its place until then.
    is_gone = end_slot <= ctx.time + registry.BLOCK_TIME_LAG + SLOT_SECONDS
    # The operator's files come after a move too, and the admin can end that wait with a skip.
    if key_lost or (is_gone and not registry.METERS.require(ctx.state, meter).from_files):
        GIVEN_UP.put(ctx.state, Int64Value(value=NO_END if key_lost else end_slot), meter)
    review_all(ctx.state)
