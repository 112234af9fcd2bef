"""Upgrades: the admin schedules the next protocol version at a height, as with the Cosmos SDK's x/upgrade."""

from collections.abc import Iterator

from allmend_chain import codes
from allmend_chain.errors import Code, Refused
from allmend_chain.messages_pb2 import MsgCancelUpgrade, MsgScheduleUpgrade
from allmend_chain.module import Context, Module
from allmend_chain.modules.accounts import PARAMS
from allmend_chain.modules.admin import require_admin
from allmend_chain.modules.clock import CLOCK
from allmend_chain.state import View
from allmend_chain.tx import type_url
from allmend_chain.versions import PROTOCOL, protocol


def schedule(ctx: Context, message: MsgScheduleUpgrade) -> None:
    """Schedule an upgrade, in place of one that waits.

    Checks:
    - The admin signed it.
    - The version is the next one. Whether this release knows it plays no part, since releases must agree.
    - The height is after this block. 0 means the next block.
    """
    require_admin(ctx)
    current = protocol(ctx.state)
    if message.version != current.version + 1:
        raise Refused(codes.INVALID_REQUEST, f"the chain runs version {current.version}; only the next can follow")
    height = message.height or ctx.height + 1
    if height <= ctx.height:
        raise Refused(codes.INVALID_REQUEST, f"the height must be after this block, {ctx.height}")
    current.upgrade_height = height
    PROTOCOL.put(ctx.state, current)


def cancel(ctx: Context, _: MsgCancelUpgrade) -> None:
    """Withdraw the scheduled upgrade.

    Checks:
    - The admin signed it.
    - An upgrade waits.
    """
    require_admin(ctx)
    current = protocol(ctx.state)
    if not current.upgrade_height:
        raise Refused(codes.NOT_FOUND, "no upgrade is scheduled")
    current.upgrade_height = 0
    if current.version == 1:
        PROTOCOL.delete(ctx.state)
    else:
        PROTOCOL.put(ctx.state, current)


def refusal_code(version: int, url: str, code: Code) -> Code:
    """The first release knows neither message. Where they fail in version 1, its code keeps both in step."""
    is_ours = version == 1 and url in (type_url(MsgScheduleUpgrade), type_url(MsgCancelUpgrade))
    return Code(codes.UNKNOWN_MESSAGE.number, code.name) if is_ours else code


def deadlines(state: View) -> Iterator[int]:
    """An idle chain makes no blocks, so ticks carry it to the upgrade's height."""
    if protocol(state).upgrade_height:
        yield CLOCK.require(state).elapsed_ms + PARAMS.require(state).max_step_ms


MODULE = Module(
    handlers={MsgScheduleUpgrade: schedule, MsgCancelUpgrade: cancel},
    queries={"/protocol": protocol},
    deadlines=deadlines,
)
