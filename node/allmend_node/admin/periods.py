"""Billing periods: closing one, its bills with their names, and corrections."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from allmend_apps.calendar import day_number
from allmend_apps.registry.rules import active_slots
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.messages_pb2 import MsgClosePeriod, MsgCorrect
from allmend_apps.tariffs.pricing import Sums
from allmend_apps.tariffs.state_pb2 import Bill, ClosedPeriod, Correction, PeriodList, PeriodReport, Statement
from allmend_apps.tariffs.tariff_pb2 import Charges
from allmend_chain.errors import InputError
from allmend_node.admin.members import Member
from allmend_node.admin.meters import reported_until
from allmend_node.admin.office import Office, View
from allmend_node.billing.rows import BillRow, money
from allmend_node.common.times import format_day


@dataclass(frozen=True)
class MemberBill:
    """What the chain has for one meter in one period."""

    address: str
    # None for an address that the table lacks, as after `forget`.
    member: Member | None
    # The serial, or else the address.
    meter: str
    # None yet, or one, or those from escrow and then one for the remaining days.
    bills: Sequence[Bill]
    corrections: Sequence[Correction]
    # The days that no bill covers yet.
    unbilled: Statement | None

    @property
    def row(self) -> BillRow | None:
        """Its bills added up, without the corrections."""
        bills = self.bills
        if not bills:
            return None
        charges = {
            field.name: sum(getattr(bill.charges, field.name) for bill in bills) for field in Charges.DESCRIPTOR.fields
        }
        return BillRow(
            self.meter,
            Sums(*map(sum, zip(*(bill.sums for bill in bills), strict=True))),
            Charges(**charges),
            gaps=sum(bill.gaps for bill in bills),
            partial=sum(bill.lines.partial for bill in bills),
            estimated=sum(bill.lines.estimated for bill in bills),
        )

    @property
    def correction(self) -> int:
        return sum(correction.amount for correction in self.corrections)

    @property
    def total(self) -> int | None:
        """With its corrections. A meter that has neither has no total: missing is never zero."""
        amounts = [bill.charges.amount for bill in self.bills]
        return sum(amounts) + self.correction if amounts or self.corrections else None

    @property
    def unbilled_from(self) -> str | None:
        return format_day(self.unbilled.first_day) if self.unbilled else None

    @property
    def state(self) -> str:
        if self.unbilled is not None:
            return "false escrow" if self.unbilled.false_escrow else "incomplete" if self.bills else "not proved"
        return "from escrow" if any(bill.from_escrow for bill in self.bills) else "proved" if self.bills else "inactive"

    def view(self) -> View:
        row = self.row
        amounts = {"amount": row.charges.amount if row else None, "correction": self.correction, "total": self.total}
        return {
            "meter": self.meter,
            "name": self.member and self.member.person.name,
            "state": self.state,
            **{name: None if cents is None else str(money(cents)) for name, cents in amounts.items()},
            "gaps": row and row.gaps,
            "unbilled_from": self.unbilled_from,
            "address": self.address,
        }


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
    """Returns the meters that have not reported on all of it."""
    office.require_app("tariffs")
    first_day, period_end = office.community().first_open_day, day_number(last_day) + 1
    if period_end > office.today():
        raise InputError(f"{last_day} has not ended yet")
    if period_end <= first_day:
        raise InputError(f"the open period starts on {format_day(first_day)}, after {last_day}")
    slots = office.calendar.slots(first_day, period_end)
    active = [meter for meter in office.meters().values() if active_slots(meter, slots.start, slots.stop)]
    behind = [meter for meter in active if active_slots(meter, max(reported_until(meter), slots.start), slots.stop)]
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
