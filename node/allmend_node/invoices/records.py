"""Takes a closed period out of an audited record."""

from datetime import date

from allmend_apps.calendar import day_date, day_number
from allmend_apps.registry.rules import active_slots
from allmend_apps.tariffs.rules import tariffs_between
from allmend_apps.tariffs.tables import PERIODS, STATEMENTS
from allmend_chain.errors import InputError
from allmend_node.audit import Audited
from allmend_node.billing.members import MemberBill
from allmend_node.invoices.drafts import ChainPeriod


def period_in(record: Audited, last_day: date | None) -> ChainPeriod:
    """The closed period with that last day, or the latest."""
    closed = list(PERIODS.values(record.state))
    found = [each for each in closed if last_day is None or each.period_end == day_number(last_day) + 1]
    if not found:
        ends = ", ".join(str(day_date(each.period_end - 1)) for each in closed[-3:])
        raise InputError(
            f"no period ends on {last_day}; the latest end on {ends}" if closed else "no period is closed yet"
        )
    days, calendar = range(found[-1].first_day, found[-1].period_end), record.calendar
    slots = calendar.slots(days.start, days.stop)
    unbilled = {each.meter: each for each in STATEMENTS.values(record.state) if each.period_end == days.stop}
    bills, active_days = [], {}
    for meter in record.meters():
        address = meter.address
        own = [bill for bill in record.bills(address) if bill.period_end == days.stop]
        corrections = [each for each in record.corrections(address) if each.period_end == days.stop]
        bills.append(MemberBill(address, None, address, own, corrections, unbilled.get(address)))
        active = [day for day in days if active_slots(meter, calendar.first_slot(day), calendar.first_slot(day + 1))]
        active_days[address] = range(active[0], active[-1] + 1) if active else range(0)
    return ChainPeriod(
        record.genesis.hash,
        record.community.currency,
        calendar,
        days,
        tariffs_between(record.state, days.start, days.stop),
        list(record.tallies(slots.start, slots.stop)),
        bills,
        active_days,
        {meter.address for meter in record.meters() if meter.from_files},
    )
