"""Who is a meter, and when."""

import re
from functools import lru_cache
from itertools import pairwise

from allmend_apps import codes
from allmend_apps.calendar import DAY_SECONDS, LAST_DAY, SLOT_SECONDS, Calendar
from allmend_apps.calendar_pb2 import Zone
from allmend_apps.registry.messages_pb2 import MsgDeclare, MsgEnrol, MsgResume, MsgRetire, MsgSetZone, MsgSuspend
from allmend_apps.registry.state_pb2 import Books, Community, Genesis, Meter
from allmend_chain.codes import INVALID_REQUEST
from allmend_chain.errors import Refused
from allmend_chain.module import Context
from allmend_chain.modules.accounts import close_account, open_account
from allmend_chain.modules.admin import require_admin
from allmend_chain.state import Table, View

COMMUNITY = Table("registry/community", Community)
ZONE = Table("registry/zone", Zone)
BOOKS = Table("registry/books", Books)
METERS = Table("registry/meter", Meter)  # meter
# A block's time is that of the votes on the block before, so it trails the meters' clocks a little.
BLOCK_TIME_LAG = 15
MAX_OFFSETS = 1000


def calendar(state: View) -> Calendar:
    return _calendar(state.get(ZONE.key()))


@lru_cache(maxsize=4)
def _calendar(zone: bytes) -> Calendar:
    return Calendar(Zone.FromString(zone))


def require_meter(state: View, address: str) -> Meter:
    meter = METERS.get(state, address)
    if meter is None:
        raise Refused(codes.NOT_A_METER, f"{address[:64]} is not an enrolled meter")
    return meter


def active_spans(meter: Meter, first_slot: int, end_slot: int) -> list[tuple[int, int]]:
    """The first and the end slot of each of its spans, cut to those two."""
    cut = ((max(span.first_slot, first_slot), min(span.end_slot or end_slot, end_slot)) for span in meter.spans)
    return [(first, end) for first, end in cut if first < end]


def active_slots(meter: Meter, first_slot: int, end_slot: int) -> int:
    return sum(end - first for first, end in active_spans(meter, first_slot, end_slot)) // SLOT_SECONDS


def is_active(meter: Meter, slot: int) -> bool:
    return any(span.first_slot <= slot < (span.end_slot or slot + 1) for span in meter.spans)


def count_active(state: View, slot: int) -> int:
    return sum(is_active(meter, slot) for meter in METERS.values(state))


def note_report(ctx: Context, slot: int) -> None:
    """Check that the signer may report on that slot, and note that it did."""
    meter = require_meter(ctx.state, ctx.signer)
    _check_slot(slot)
    if slot + SLOT_SECONDS > ctx.time + BLOCK_TIME_LAG:
        raise Refused(codes.FROM_THE_FUTURE, f"slot {slot} has not ended; the chain's time is {ctx.time}")
    if not is_active(meter, slot):
        raise Refused(codes.NOT_ACTIVE, f"in slot {slot}")
    if slot > meter.last_slot:
        meter.last_slot = slot
        METERS.put(ctx.state, meter, ctx.signer)


def require_future_day(ctx: Context, day: int, what: str) -> None:
    # With the lag, the block may already accept a reading from the day after its own.
    if not calendar(ctx.state).day_of(ctx.time + BLOCK_TIME_LAG) < day <= LAST_DAY:
        raise Refused(codes.BACKDATED, f"{what} must start tomorrow or later")


def load_genesis(ctx: Context, genesis: Genesis) -> None:
    community = genesis.community
    if community.reading_bits not in (16, 32) or not 0 < community.first_day < LAST_DAY:
        raise Refused(INVALID_REQUEST, "reading_bits must be 16 or 32, and first_day between 1970 and 2200")
    if not re.fullmatch("[A-Z]{3}", community.currency) or not 0 < len(community.name) <= 100:
        raise Refused(INVALID_REQUEST, "the currency needs three capitals, and the name 1 to 100 characters")
    _check_zone(genesis.zone)
    COMMUNITY.put(ctx.state, community)
    ZONE.put(ctx.state, genesis.zone)
    BOOKS.put(ctx.state, Books(first_open_day=community.first_day))


def enrol(ctx: Context, message: MsgEnrol) -> None:
    """Make a key a meter, active from a slot on, and open its account.

    Checks:
    - The admin signed it. Made-up meters could fill a round and single out a real one's reading.
    - The slot starts a quarter-hour of the open period, so that no statement or bill changes.
    - The address is valid and never had an account, so that one key has one role and one history.
    """
    require_admin(ctx)
    check_change(ctx, message.slot)
    open_account(ctx.state, message.meter)
    meter = Meter(address=message.meter, spans=[Meter.Span(first_slot=message.slot)], from_files=message.from_files)
    if message.HasField("produces"):
        meter.produces = message.produces
    METERS.put(ctx.state, meter, meter.address)


def declare(ctx: Context, message: MsgDeclare) -> None:
    """Say whether a meter can export, for the seals that it sends from now on.

    Checks:
    - The admin signed it. Rosters are drawn by it, so that no plant's export stands alone.
    - The meter is enrolled.
    """
    require_admin(ctx)
    meter = require_meter(ctx.state, message.meter)
    meter.produces = message.produces
    METERS.put(ctx.state, meter, meter.address)


def suspend(ctx: Context, message: MsgSuspend) -> None:
    """End a meter's activity at a slot, so that rounds stop waiting for it.

    Checks:
    - The admin signed it.
    - The meter is enrolled and not retired.
    - The slot starts a quarter-hour of the open period, so that no statement or bill changes.
    - The meter is not suspended already.
    - It has reported on no slot from that one on. Such a report would lie outside its active time.
    """
    meter = _meter_to_change(ctx, message.meter, message.slot)
    if meter.spans[-1].end_slot:
        raise Refused(INVALID_REQUEST, "the meter is suspended already")
    end_activity(meter, message.slot)
    METERS.put(ctx.state, meter, meter.address)


def resume(ctx: Context, message: MsgResume) -> None:
    """Make a suspended meter active again from a slot on.

    Checks:
    - The admin signed it.
    - The meter is enrolled and not retired.
    - The slot starts a quarter-hour of the open period, so that no statement or bill changes.
    - The meter is suspended at that slot, so that its spans never overlap and no slot counts twice.
    """
    meter = _meter_to_change(ctx, message.meter, message.slot)
    if not 0 < meter.spans[-1].end_slot <= message.slot:
        raise Refused(INVALID_REQUEST, "the meter is not suspended at that time")
    meter.spans.add(first_slot=message.slot)
    METERS.put(ctx.state, meter, meter.address)


def retire(ctx: Context, message: MsgRetire) -> None:
    """End a meter's activity for good, perhaps naming its successor or declaring its key lost.

    Checks:
    - The admin signed it.
    - The meter is enrolled and not retired, the slot starts a quarter-hour of the open period, and the meter has
      reported on no slot from that one on, as for a suspension. To declare a retired meter's key lost, none of this is
      needed.
    - A successor is the meter's first, and another enrolled meter that is not retired. So its tokens have one heir, and
      the line of heirs has no circle.

    The account stays open, so that the meter can prove its last bill. That of a lost key is closed.
    """
    require_admin(ctx)
    meter = require_meter(ctx.state, message.meter)
    # A key can also get lost after the meter has retired.
    if not (meter.retired and message.key_lost):
        _meter_to_change(ctx, message.meter, message.slot)
        end_activity(meter, message.slot)
    if message.successor:
        if meter.successor or message.successor == meter.address or require_meter(ctx.state, message.successor).retired:
            raise Refused(INVALID_REQUEST, "a meter has one successor: another meter, which is not retired")
        meter.successor = message.successor
    meter.retired = True
    METERS.put(ctx.state, meter, meter.address)
    if message.key_lost:
        close_account(ctx.state, meter.address)


def set_zone(ctx: Context, message: MsgSetZone) -> None:
    """Replace the table of UTC offsets, which validators use in place of their own time zone data.

    Checks:
    - The admin signed it.
    - Offsets and changes are whole quarter-hours, so that each slot lies in one day. Changes are in order, of at most
      two hours and more than two days apart, as the calendar assumes.
    - It agrees with the present table up to two days ahead, so that no slot moves to another day or price once it may
      have been reported.
    - From version 2 on, its name stays, since free text could name a person.
    """
    require_admin(ctx)
    _check_zone(message.zone)
    settled = ctx.time + 2 * DAY_SECONDS
    old, new = ([o for o in zone.offsets if o.since <= settled] for zone in (ZONE.require(ctx.state), message.zone))
    if old != new or not new:
        raise Refused(codes.BACKDATED, "the zone may differ only from two days ahead")
    if ctx.version >= 2 and message.zone.name != ZONE.require(ctx.state).name:
        raise Refused(INVALID_REQUEST, "the zone keeps its name")
    ZONE.put(ctx.state, message.zone)


def _meter_to_change(ctx: Context, address: str, slot: int) -> Meter:
    require_admin(ctx)
    meter = require_meter(ctx.state, address)
    if meter.retired:
        raise Refused(INVALID_REQUEST, "the meter is retired")
    check_change(ctx, slot)
    return meter


def end_activity(meter: Meter, slot: int) -> None:
    if slot <= meter.last_slot:
        raise Refused(codes.BACKDATED, f"the meter has already reported on slot {meter.last_slot}")
    for span in meter.spans:
        span.end_slot = max(span.first_slot, min(span.end_slot or slot, slot))


def check_change(ctx: Context, slot: int) -> None:
    _check_slot(slot)
    if calendar(ctx.state).day_of(slot) < BOOKS.require(ctx.state).first_open_day:
        raise Refused(codes.BACKDATED, "that time is in a closed period, or before the community's first day")


def _check_slot(slot: int) -> None:
    if slot % SLOT_SECONDS or not 0 < slot < LAST_DAY * DAY_SECONDS:
        raise Refused(codes.BAD_SLOT, f"{slot} is not the Unix second at which a quarter-hour starts")


def _check_zone(zone: Zone) -> None:
    offsets = zone.offsets
    aligned = all(o.since % SLOT_SECONDS == o.seconds % SLOT_SECONDS == 0 and abs(o.seconds) <= 54_000 for o in offsets)
    # The calendar looks one day to either side of a change.
    apart = all(b.since - a.since > 2 * DAY_SECONDS for a, b in pairwise(offsets[1:]))
    rising = all(a.since < b.since and abs(b.seconds - a.seconds) <= 7200 for a, b in pairwise(offsets))
    if not (0 < len(offsets) <= MAX_OFFSETS and aligned and apart and rising and len(zone.name) <= 64):
        raise Refused(INVALID_REQUEST, "a zone needs whole quarter-hours, and changes of at most two hours, days apart")
