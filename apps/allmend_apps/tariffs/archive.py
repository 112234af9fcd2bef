"""What lets a node that has lost its database find its readings again, or say that it cannot."""

from collections.abc import Iterable

from allmend_apps.paging import page
from allmend_apps.registry.rules import calendar, require_meter
from allmend_apps.tariffs.archive_pb2 import ArchivedSeal, Loss, LossList, MsgReportLoss, SealList
from allmend_apps.tariffs.messages_pb2 import MsgSeal
from allmend_apps.tariffs.state_pb2 import Bill, Correction
from allmend_apps.tariffs.tables import BILLS, CORRECTIONS, SEALED
from allmend_chain.codes import INVALID_REQUEST
from allmend_chain.errors import Refused
from allmend_chain.limits import MAX_PAGE
from allmend_chain.module import Context
from allmend_chain.state import NO_END, Table, View

# Written once, and read by no rule: a node that prunes drops the billed entries.
ARCHIVE = Table("tariffs/archive", ArchivedSeal)  # meter, slot
LOSSES = Table("tariffs/loss", Loss)  # meter, day
REGISTERS_BYTES = 40


def keep(ctx: Context, message: MsgSeal) -> None:
    """From version 2 on, keep a new seal's points and its encrypted registers."""
    if ctx.version < 2:
        return
    kept = ArchivedSeal(
        commitments=[sent.commitment for sent in message.channels],
        round_keys=[sent.round_key for sent in message.channels],
        registers=message.registers,
    )
    ARCHIVE.put(ctx.state, kept, ctx.signer, message.slot)


def report_loss(ctx: Context, message: MsgReportLoss) -> None:
    """Warn the admin, before the period is closed, that a meter will not prove its bill. It changes no bill.

    Checks:
    - The signer is a meter, and has a seal on that day.

    The same report again is accepted and changes nothing.
    """
    meter, days = require_meter(ctx.state, ctx.signer), calendar(ctx.state)
    if meter.spans and days.day_of(meter.spans[0].first_slot) <= message.day <= days.day_of(ctx.time):
        slots = days.slots(message.day, message.day + 1)
        if next(SEALED.between(ctx.state, ctx.signer, start=slots.start, end=slots.stop), None):
            LOSSES.put(ctx.state, Loss(meter=ctx.signer, day=message.day), ctx.signer, message.day)
            return
    raise Refused(INVALID_REQUEST, "this meter has no seal on that day")


def is_made_good(day: int, bills: Iterable[Bill], corrections: Iterable[Correction]) -> bool:
    """Whether a lost day is on a bill, or the admin has corrected its period or a later one."""
    billed = any(bill.first_day <= day < bill.end_day for bill in bills)
    return billed or any(correction.period_end > day for correction in corrections)


def losses(state: View) -> LossList:
    """The days whose seals a meter cannot open, and that no bill or correction has made good."""
    return LossList(
        losses=page(
            loss
            for loss in LOSSES.values(state)
            if not is_made_good(loss.day, BILLS.values(state, loss.meter), CORRECTIONS.values(state, loss.meter))
        )
    )


def seals(state: View, address: str, start: int = 0, end: int = NO_END, limit: int = MAX_PAGE) -> SealList:
    """One meter's seals from slot `start` up to `end`, from which its recovery phrase gives its readings."""
    found = SealList()
    for sealed in page(SEALED.between(state, address, start=start, end=end), limit):
        seal = ARCHIVE.get_or_empty(state, address, sealed.slot)
        seal.slot, seal.digest = sealed.slot, sealed.digest
        seal.estimated, seal.partial, seal.posted = sealed.estimated, sealed.partial, sealed.posted
        found.seals.append(seal)
    return found
