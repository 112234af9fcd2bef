"""The clock that deadlines count on.

Block time jumps after an idle spell or a halt. This clock moves by at most `max_step_ms` a block, so a jump drops
nobody. It moves only in blocks where a transaction succeeds; otherwise every block would change the app hash and
call for another. While a deadline is open, nodes keep it going with ticks: transactions that do nothing else.
"""

from collections.abc import Iterable

from allmend_chain.module import Context
from allmend_chain.modules.accounts import PARAMS
from allmend_chain.state import PROVABLE, Table, View
from allmend_chain.state_pb2 import Clock

CLOCK = Table(PROVABLE + "clock", Clock)
TICK_PREFIX = b"allmend/tick/"


def advance(ctx: Context) -> None:
    clock = CLOCK.require(ctx.state)
    step = min(max(ctx.time_ms - clock.time_ms, 0), PARAMS.require(ctx.state).max_step_ms)
    CLOCK.put(ctx.state, Clock(elapsed_ms=clock.elapsed_ms + step, time_ms=ctx.time_ms))


def next_tick(state: View) -> bytes:
    """The one tick that is valid now. Every node makes the same bytes, so their mempools hold it once."""
    return TICK_PREFIX + str(CLOCK.require(state).time_ms).encode()


def tick_due_ms(state: View, deadlines: Iterable[int]) -> int | None:
    """The wall time from which a tick is wanted, or None while nothing waits."""
    deadline = min(deadlines, default=None)
    if deadline is None:
        return None
    clock = CLOCK.require(state)
    return clock.time_ms + min(deadline - clock.elapsed_ms, PARAMS.require(state).max_step_ms)
