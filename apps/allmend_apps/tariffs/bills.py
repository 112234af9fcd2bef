"""Closing a period, proving a bill, and correcting one."""

from collections.abc import Sequence

from allmend_apps import codes
from allmend_apps.calendar import LAST_DAY, day_date
from allmend_apps.registry.rules import BOOKS, METERS, active_slots, active_spans, calendar, require_meter
from allmend_apps.registry.state_pb2 import Books
from allmend_apps.tariffs import patience, rounds
from allmend_apps.tariffs.accounts import lines_between
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgBill, MsgClosePeriod, MsgCorrect
from allmend_apps.tariffs.pricing import Sums, settle
from allmend_apps.tariffs.proofs import OpeningClaim
from allmend_apps.tariffs.rules import tariffs_between
from allmend_apps.tariffs.state_pb2 import Bill, ClosedPeriod, Correction, Lines, Statement, Tally
from allmend_apps.tariffs.tables import (
    BILLS,
    CLOSING,
    CORRECTIONS,
    DAY_ACCOUNTS,
    PARAMS,
    PERIODS,
    RUNNING,
    STATEMENTS,
    WAITING,
)
from allmend_chain.codes import INVALID_REQUEST
from allmend_chain.errors import Refused
from allmend_chain.module import Context
from allmend_chain.modules.admin import require_admin
from allmend_chain.state import View

MAX_PERIOD_DAYS = 400


def close_period(ctx: Context, message: MsgClosePeriod) -> None:
    """Close the open period, and give each meter that was active in it a statement to prove.

    Checks:
    - The admin signed it.
    - The period has at least `min_period_days`, since a bill over a short time says much about a household, and at most
      `MAX_PERIOD_DAYS`, which bounds the work.
    - It has ended.
    - None of its rounds is running, since their seals have no prices yet.
    - No period with another end is being closed.

    Rounds that have too few seals become void, and their seals are priced without sharing. Patient rounds stop waiting
    and vote first, and the period closes when the last of them has ended.
    """
    require_admin(ctx)
    state, first_day, end = ctx.state, BOOKS.require(ctx.state).first_open_day, message.period_end
    shortest = PARAMS.require(state).min_period_days
    if not shortest <= end - first_day <= MAX_PERIOD_DAYS or end > LAST_DAY:
        detail = f"the open period starts on {day_date(first_day)}, and needs {shortest} to {MAX_PERIOD_DAYS} days"
        raise Refused(codes.BAD_PERIOD, detail)
    end_slot = calendar(state).first_slot(end)
    if end_slot > ctx.time:
        raise Refused(codes.FROM_THE_FUTURE, "the period has not ended")
    if next(RUNNING.between(state, start=0, end=end_slot), None):
        raise Refused(codes.BAD_PERIOD, "some of its rounds are still running; try again in a few minutes")
    period = ClosedPeriod(first_day=first_day, period_end=end)
    if (closing := CLOSING.get(state)) and closing != period:
        raise Refused(codes.BAD_PERIOD, f"the period up to {day_date(closing.period_end - 1)} is being closed")
    for round_ in list(WAITING.between(state, start=0, end=end_slot)):
        if not round_.patient:
            rounds.finish(ctx, round_, Tally.TOO_FEW_SEALS)
    CLOSING.put(state, period)
    patience.review_all(state, end_slot)
    close_if_final(ctx)


def close_if_final(ctx: Context) -> None:
    """Close the period that the admin has asked for, once none of its rounds is left."""
    state, period = ctx.state, CLOSING.get(ctx.state)
    if period is None or rounds.any_between(state, 0, calendar(state).first_slot(period.period_end)):
        return
    CLOSING.delete(state)
    for meter in list(METERS.values(state)):
        open_statement(ctx, meter.address, period.first_day, period.period_end)
    PERIODS.put(state, period, period.first_day)
    BOOKS.put(state, Books(first_open_day=period.period_end))
    ctx.outcomes.append(period)


def open_statement(ctx: Context, meter: str, first_day: int, period_end: int) -> None:
    """Ask a meter for a bill, if it was active on any of those days."""
    slots = calendar(ctx.state).slots(first_day, period_end)
    listed = METERS.require(ctx.state, meter)
    if active := active_slots(listed, slots.start, slots.stop):
        statement = Statement(
            meter=meter,
            first_day=first_day,
            period_end=period_end,
            first_slot=slots.start,
            end_slot=slots.stop,
            lines=lines_between(ctx.state, meter, first_day, period_end),
        )
        if active < len(slots):
            for first, end in active_spans(listed, slots.start, slots.stop):
                statement.spans.add(first_slot=first, end_slot=end)
        STATEMENTS.put(ctx.state, statement, meter, period_end)


def prove_bill(ctx: Context, message: MsgBill) -> None:
    """Turn a meter's statement into its bill, by revealing the sums and no reading.

    Checks:
    - The signer has an open statement for the period. The bill removes it, so nothing is billed twice.
    - The proof shows that the sums open the statement's commitments, which the chain added up from seals and prices. So
      the meter can state no other amount.

    The chain works out fees and rounding itself.
    """
    statement = STATEMENTS.get(ctx.state, ctx.signer, message.period_end)
    if statement is None:
        raise Refused(codes.BAD_PERIOD, "this meter has no open statement for that period")
    origin = Origin(ctx.chain_id, statement.first_slot, ctx.signer)
    claim = OpeningClaim(
        origin=origin,
        end_slot=statement.end_slot,
        commitments=tuple(statement.lines.commitments),
        values=tuple(message.sums),
        proof=message.proof,
    )
    ctx.verify(claim, "the proof that the sums open the meter's commitments")
    issue_bill(ctx, statement, statement.period_end, statement.lines, message.sums, message.proof)


def issue_bill(
    ctx: Context, statement: Statement, end_day: int, lines: Lines, sums: Sequence[int], proof: bytes
) -> None:
    """Bill a statement's days before `end_day`. What is left of it stays open."""
    state, first_day = ctx.state, statement.first_day
    meter, days = METERS.require(state, statement.meter), calendar(state)
    active = {
        day: active_slots(meter, days.first_slot(day), days.first_slot(day + 1)) for day in range(first_day, end_day)
    }
    bill = Bill(
        meter=meter.address,
        first_day=first_day,
        end_day=end_day,
        period_end=statement.period_end,
        sums=sums,
        charges=settle(tariffs_between(state, first_day, end_day), [day for day in active if active[day]], Sums(*sums)),
        lines=lines,
        gaps=sum(active.values()) - lines.seals,
        from_escrow=not proof,
        proof=proof,
        height=ctx.height,
    )
    BILLS.put(state, bill, meter.address, bill.period_end, first_day)
    for day in active:
        DAY_ACCOUNTS.delete(state, meter.address, day)
    STATEMENTS.delete(state, meter.address, bill.period_end)
    open_statement(ctx, meter.address, end_day, bill.period_end)
    ctx.outcomes.append(bill)


def correct(ctx: Context, message: MsgCorrect) -> None:
    """Book an amount beside a meter's bill. The bill itself stays as it was proved.

    Checks:
    - The admin signed it.
    - The meter is enrolled.
    - A closed period ends on that day.
    - It has an amount, and a reason from the list. Free text could name a person.

    Corrections add up and none is removed, so the record shows each.
    """
    require_admin(ctx)
    require_meter(ctx.state, message.meter)
    require_period(ctx.state, message.period_end)
    if not message.amount or message.reason not in MsgCorrect.Reason.values():
        raise Refused(INVALID_REQUEST, "a correction needs an amount and a known reason")
    correction = Correction(
        meter=message.meter,
        period_end=message.period_end,
        amount=message.amount,
        reason=message.reason,
        height=ctx.height,
    )
    number = sum(1 for _ in CORRECTIONS.values(ctx.state, message.meter, message.period_end))
    CORRECTIONS.put(ctx.state, correction, message.meter, message.period_end, number)
    ctx.outcomes.append(correction)


def require_period(state: View, period_end: int) -> ClosedPeriod:
    period = PERIODS.latest(state, until=period_end - 1)
    if period is None or period.period_end != period_end:
        raise Refused(codes.BAD_PERIOD, "no closed period ends there")
    return period
