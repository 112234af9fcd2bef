"""Billing periods: closing one, its bills with their names, and corrections."""

from collections.abc import Sequence
from datetime import date

from allmend_apps.calendar import day_number
from allmend_apps.registry.rules import active_slots
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.messages_pb2 import MsgClosePeriod, MsgCorrect
from allmend_apps.tariffs.state_pb2 import ClosedPeriod, PeriodList, PeriodReport
from allmend_chain.errors import InputError
from allmend_node.admin.from_files import nodes_at
from allmend_node.admin.meters import reported_until
from allmend_node.admin.office import Office
from allmend_node.billing.members import MemberBill as MemberBill
from allmend_node.common.times import format_day
from allmend_node.readings.notes import some


def closed_periods(office: Office) -> Sequence[ClosedPeriod]:
    office.require_app("tariffs")
    return office.gateway.query("/periods", PeriodList).periods


def find_period(office: Office, last_day: date | None) -> ClosedPeriod:
    """The closed period with that last day, or the latest."""
    periods = closed_periods(office)
    if not periods:
        raise InputError("no period is closed yet")
    for period in reversed(periods):
        if last_day is None or period.period_end == day_number(last_day) + 1:
            return period
    ends = ", ".join(format_day(period.period_end - 1) for period in periods[-3:])
    raise InputError(f"no closed period has the last day {last_day}; the latest have {ends}")


def close_period(office: Office, last_day: date, force: bool = False) -> list[Meter]:
    """Returns the meters that have not reported on all of it. If rounds wait, it closes once they have voted."""
    office.require_app("tariffs")
    first_day, period_end = office.community().first_open_day, day_number(last_day) + 1
    if period_end > office.today():
        raise InputError(f"{last_day} has not ended yet")
    if period_end <= first_day:
        raise InputError(f"the open period starts on {format_day(first_day)}, after {last_day}")
    slots = office.calendar.slots(first_day, period_end)
    active = [meter for meter in office.meters().values() if active_slots(meter, slots.start, slots.stop)]
    behind = [meter for meter in active if active_slots(meter, max(reported_until(meter), slots.start), slots.stop)]
    unreported = [office.label(meter.address) for meter in behind if meter.from_files]
    if unreported and nodes_at(active, slots[-1]) >= office.charter.min_meters and not force:
        raise InputError(
            f"the files of {some(unreported)} are not reported up to the end of {last_day}, and would be in no "
            "total: report them first, or give --force"
        )
    complete = sum(reported_until(meter) >= slots.stop for meter in active)
    if behind and complete < office.charter.min_meters and not force:
        raise InputError(
            f"only {complete} meter(s) have reported up to the end of {last_day}, and what comes after closing "
            "would be billed at the grid's prices: wait for the others, or give --force"
        )
    office.send(MsgClosePeriod(period_end=period_end))
    return behind


def period_bills(office: Office, period_end: int) -> list[MemberBill]:
    """In the order of the meters' names."""
    report = office.gateway.query(f"/periods/{period_end}", PeriodReport)
    named = office.members.by_address()
    found = []
    for address in {part.meter for parts in (report.bills, report.unbilled, report.corrections) for part in parts}:
        member, entry = named.get(address, (None, None))
        bills = [bill for bill in report.bills if bill.meter == address]
        corrections = [correction for correction in report.corrections if correction.meter == address]
        unbilled = next((statement for statement in report.unbilled if statement.meter == address), None)
        found.append(MemberBill(address, member, entry.serial if entry else address, bills, corrections, unbilled))
    return sorted(found, key=lambda bill: (bill.meter, bill.address))


def find_billed_meter(office: Office, who: str, period: ClosedPeriod) -> Meter:
    slots = office.calendar.slots(period.first_day, period.period_end)
    return office.find_meter(who, lambda meter: active_slots(meter, slots.start, slots.stop))


def correct(office: Office, meter: Meter, period: ClosedPeriod, cents: int, reason: str) -> None:
    """The member pays a positive amount. `reason` is one of MsgCorrect's, in lower case and with hyphens."""
    code = reason.upper().replace("-", "_")
    office.send(MsgCorrect(meter=meter.address, period_end=period.period_end, amount=cents, reason=code))
