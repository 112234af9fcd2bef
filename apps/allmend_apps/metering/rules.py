"""Keeps one reading for each meter and slot."""

from allmend_apps import codes
from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.registry.rules import COMMUNITY, note_report
from allmend_chain.errors import Refused
from allmend_chain.module import Context
from allmend_chain.state import Table

READINGS = Table("metering/reading", MsgReading)  # meter, slot


def store_reading(ctx: Context, reading: MsgReading) -> bool:
    """Keep a meter's reading of one slot, in clear. Returns whether it is new.

    Checks:
    - The signer is a meter that was active in the slot, and the slot has ended (`note_report`).
    - Import and export fit the community's `reading_bits`, as a sealed reading must.
    - It has an import or an export. A gap must not pass for a reading of zero.
    - The slot has no other reading, so that nobody rewrites the past.

    The same reading again is accepted and changes nothing, so a meter may resend what it is unsure of.
    """
    note_report(ctx, reading.slot)
    limit = 1 << COMMUNITY.require(ctx.state).reading_bits
    if not (0 <= reading.import_wh < limit and 0 <= reading.export_wh < limit):
        raise Refused(codes.OUT_OF_RANGE, f"import and export must be from 0 to {limit - 1} Wh")
    if not reading.HasField("import_wh") and not reading.HasField("export_wh"):
        raise Refused(codes.OUT_OF_RANGE, "a reading needs an import or an export")
    stored = READINGS.get(ctx.state, ctx.signer, reading.slot)
    if stored is None:
        READINGS.put(ctx.state, reading, ctx.signer, reading.slot)
    elif stored != reading:
        raise Refused(codes.CONFLICT, f"slot {reading.slot} already has another reading")
    return stored is None
