"""What the gateway tells about rounds, prices and bills. All of it is public."""

from allmend_apps.paging import page
from allmend_apps.registry.rules import METERS, calendar
from allmend_apps.tariffs import state_pb2 as replies
from allmend_apps.tariffs import tables
from allmend_apps.tariffs.accounts import wants_escrow
from allmend_apps.tariffs.bills import require_period
from allmend_apps.tariffs.rules import tariffs_between
from allmend_apps.tariffs.state_pb2 import Phase
from allmend_chain.limits import MAX_PAGE
from allmend_chain.modules.clock import CLOCK
from allmend_chain.state import NO_END, View

_MAX_TARIFFS = 100


def tariffs(state: View, start: int = 0, end: int = NO_END) -> replies.TariffList:
    """The first 100 tariffs that hold on any day from `start` up to `end`."""
    return replies.TariffList(tariffs=page(tariffs_between(state, start, end), _MAX_TARIFFS))


def tallies(state: View, start: int = 0, end: int = NO_END, limit: int = MAX_PAGE) -> replies.TallyList:
    """Totals and prices, from slot `start` up to `end`."""
    return replies.TallyList(tallies=page(tables.TALLIES.between(state, start=start, end=end), limit))


def latest_tally(state: View) -> replies.TallyList:
    """The tally of the latest slot that has one, if any."""
    latest = tables.TALLIES.latest(state, until=NO_END)
    return replies.TallyList(tallies=[latest] if latest else [])


def days(state: View, start: int = 0, end: int = NO_END) -> replies.DayList:
    """The community's totals for each day from `start` up to `end`."""
    return replies.DayList(days=page(tables.DAY_TOTALS.between(state, start=start, end=end)))


def rounds(state: View) -> replies.RoundList:
    """The rounds that are running, then those that wait for more seals."""
    return replies.RoundList(rounds=page(r for table in (tables.RUNNING, tables.WAITING) for r in table.values(state)))


def slot_report(state: View, slot: int) -> replies.SlotReport:
    """One slot's round or tally, and who sealed."""
    round_ = tables.RUNNING.get(state, slot) or tables.WAITING.get(state, slot)
    report = replies.SlotReport(round=round_, tally=None if round_ else tables.TALLIES.require(state, slot))
    for meter in METERS.values(state):
        if sealed := tables.SEALED.get(state, meter.address, slot):
            (report.counted if sealed.counted else report.uncounted).append(meter.address)
    return report


def duties(state: View, address: str) -> replies.Duties:
    """What the chain waits for from one meter."""
    METERS.require(state, address)
    found = replies.Duties(statements=[statement.period_end for statement in tables.STATEMENTS.values(state, address)])
    for round_ in tables.RUNNING.values(state):
        seat = tables.SEATS.get_or_empty(state, round_.slot, address)
        if seat.commitments:
            found.running.append(round_.slot)
        if seat.masks and not (seat.recoveries if round_.phase == Phase.RECOVERING else seat.ballots):
            found.asked.append(round_.slot)
    seats = (tables.SEATS.get_or_empty(state, round_.slot, address) for round_ in tables.WAITING.values(state))
    found.waiting = any(seat.commitments for seat in seats)
    if tables.PARAMS.require(state).trustee_key:
        local = calendar(state)
        today = local.day_of(CLOCK.require(state).time_ms // 1000)
        for account in tables.DAY_ACCOUNTS.between(state, address, start=0, end=today):
            if wants_escrow(account):
                slots = local.slots(account.day, account.day + 1)
                found.unescrowed.add(day=account.day, first_slot=slots.start, end_slot=slots.stop)
    return found


def postings(state: View, address: str, start: int = 0, end: int = NO_END, limit: int = MAX_PAGE) -> replies.Postings:
    """One meter's seals from slot `start` up to `end`, with the prices at which they went onto its bill."""
    found = replies.Postings()
    for sealed in page(tables.SEALED.between(state, address, start=start, end=end), limit):
        prices = tables.TALLIES.require(state, sealed.slot).prices if sealed.posted else None
        found.postings.add(sealed=sealed, prices=prices)
    return found


def bills(state: View, address: str) -> replies.BillList:
    """One meter's bills, and the corrections beside them."""
    return replies.BillList(
        bills=page(tables.BILLS.values(state, address)), corrections=page(tables.CORRECTIONS.values(state, address))
    )


def periods(state: View) -> replies.PeriodList:
    """The closed billing periods."""
    return replies.PeriodList(periods=page(tables.PERIODS.values(state)))


def period_report(state: View, period_end: int) -> replies.PeriodReport:
    """A closed period's bills and corrections, and who has not proved a bill."""
    report = replies.PeriodReport(period=require_period(state, period_end))
    for meter in METERS.values(state):
        report.bills.extend(tables.BILLS.values(state, meter.address, period_end))
        report.corrections.extend(tables.CORRECTIONS.values(state, meter.address, period_end))
        if statement := tables.STATEMENTS.get(state, meter.address, period_end):
            report.unbilled.append(statement)
    return report
