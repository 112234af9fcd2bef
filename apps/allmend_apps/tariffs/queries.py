"""What the gateway tells about rounds, prices and bills. All of it is public."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import islice

from allmend_apps.paging import page
from allmend_apps.registry.rules import METERS, calendar, is_active
from allmend_apps.tariffs import state_pb2 as replies
from allmend_apps.tariffs import tables
from allmend_apps.tariffs.accounts import wants_escrow
from allmend_apps.tariffs.bills import require_period
from allmend_apps.tariffs.patient import totals_so_far
from allmend_apps.tariffs.rounds import any_between, prices_of
from allmend_apps.tariffs.rules import tariffs_between
from allmend_apps.tariffs.state_pb2 import Phase
from allmend_chain.limits import MAX_PAGE
from allmend_chain.modules.clock import CLOCK
from allmend_chain.state import NO_END, Table, View
from allmend_chain.versions import protocol_version

_MAX_TARIFFS = 100
# An early total older than this many waiting slots is no news.
_MAX_LOOK_BACK = 96


def tariffs(state: View, start: int = 0, end: int = NO_END) -> replies.TariffList:
    """The first 100 tariffs that hold on any day from `start` up to `end`."""
    return replies.TariffList(tariffs=page(tariffs_between(state, start, end), _MAX_TARIFFS))


def tallies(
    state: View, start: int = 0, end: int = NO_END, limit: int = MAX_PAGE, provisional: bool = False
) -> replies.TallyList:
    """Final totals and prices, from slot `start` up to `end`. With `provisional`, the early ones too, marked so."""
    sources = [tables.TALLIES.between(state, start=start, end=end)]
    for table in (tables.RUNNING, tables.WAITING) if provisional else ():
        sources.append(_provisional(state, table.between(state, start=start, end=end)))
    in_order = heapq.merge(*sources, key=lambda tally: tally.slot)
    return replies.TallyList(tallies=page(in_order, limit))


def latest_tally(state: View, provisional: bool = False) -> replies.TallyList:
    """The tally of the latest slot that has a final one, or with `provisional` an early one."""
    found = [tables.TALLIES.latest(state, until=NO_END)]
    for table in (tables.RUNNING, tables.WAITING) if provisional else ():
        found.append(next(_provisional(state, islice(_backwards(state, table), _MAX_LOOK_BACK)), None))
    return replies.TallyList(tallies=sorted(filter(None, found), key=lambda tally: tally.slot)[-1:])


def days(state: View, start: int = 0, end: int = NO_END) -> replies.DayList:
    """The community's final totals for each day from `start` up to `end`."""
    return replies.DayList(days=page(tables.DAY_TOTALS.between(state, start=start, end=end)))


def rounds(state: View) -> replies.RoundList:
    """The rounds that are running, then those that wait for seals or ballots."""
    return replies.RoundList(rounds=page(r for table in (tables.RUNNING, tables.WAITING) for r in table.values(state)))


def slot_report(state: View, slot: int) -> replies.SlotReport:
    """One slot's round or tally, and who sealed."""
    round_ = tables.RUNNING.get(state, slot) or tables.WAITING.get(state, slot)
    report = replies.SlotReport(round=round_, tally=None if round_ else tables.TALLIES.require(state, slot))
    for meter in METERS.values(state):
        if sealed := tables.SEALED.get(state, meter.address, slot):
            (report.counted if sealed.counted else report.uncounted).append(meter.address)
        elif round_ and is_active(meter, slot) and tables.SEATS.get(state, slot, meter.address) is None:
            report.missing.append(meter.address)
    for early in _provisional(state, [round_] if round_ else []):
        report.provisional.CopyFrom(early)
    return report


def duties(state: View, address: str) -> replies.Duties:
    """What the chain waits for from one meter."""
    METERS.require(state, address)
    found = replies.Duties(statements=[statement.period_end for statement in tables.STATEMENTS.values(state, address)])
    for round_ in tables.RUNNING.values(state):
        seat = tables.SEATS.get_or_empty(state, round_.slot, address)
        if seat.commitments:
            found.running.append(round_.slot)
        answered = seat.recoveries if round_.phase == Phase.RECOVERING else seat.ballots
        if seat.masks and not (answered or round_.patient):
            found.asked.append(round_.slot)
            found.rosters.append(0)
    for ask in page(tables.ASKS.values(state, address)):
        found.asked.append(ask.slot)
        found.rosters.append(ask.roster)

    def first_with_seal(waiting: Iterable[replies.Round]) -> replies.Round | None:
        return next((r for r in waiting if tables.SEATS.get_or_empty(state, r.slot, address).commitments), None)

    if first := first_with_seal(tables.WAITING.values(state)):
        found.waiting = True
        if first.patient:
            found.first_waiting = first.slot
            found.last_waiting = (first_with_seal(_backwards(state, tables.WAITING)) or first).slot
    if tables.PARAMS.require(state).trustee_key:
        local = calendar(state)
        today = local.day_of(CLOCK.require(state).time_ms // 1000)
        for account in tables.DAY_ACCOUNTS.between(state, address, start=0, end=today):
            slots = local.slots(account.day, account.day + 1)
            is_final = protocol_version(state) < 2 or not any_between(state, slots.start, slots.stop)
            if wants_escrow(account) and is_final:
                found.unescrowed.add(day=account.day, first_slot=slots.start, end_slot=slots.stop)
    return found


def postings(state: View, address: str, start: int = 0, end: int = NO_END, limit: int = MAX_PAGE) -> replies.Postings:
    """One meter's seals from slot `start` up to `end`, with the prices at which they went onto its bill."""
    found = replies.Postings()
    for sealed in page(tables.SEALED.between(state, address, start=start, end=end), limit):
        prices = tables.TALLIES.require(state, sealed.slot).prices if sealed.posted else None
        found.postings.add(sealed=sealed, prices=prices)
    return found


def seats(state: View, address: str, start: int = 0) -> replies.SeatList:
    """The round keys that a meter's patient rounds may still need, from slot `start` on."""

    def needed(round_: replies.Round) -> Iterator[replies.SeatList.Keys]:
        seat = tables.SEATS.get_or_empty(state, round_.slot, address)
        has_ended = round_.rosters[seat.roster].ended if seat.HasField("roster") else round_.all_drawn
        if round_.patient and seat.round_keys and not (has_ended or seat.key_lost):
            yield replies.SeatList.Keys(slot=round_.slot, round_keys=seat.round_keys)

    unfinished = (table.between(state, start=start) for table in (tables.RUNNING, tables.WAITING))
    in_order = heapq.merge(*unfinished, key=lambda round_: round_.slot)
    return replies.SeatList(seats=page(keys for round_ in in_order for keys in needed(round_)))


def bills(state: View, address: str) -> replies.BillList:
    """One meter's bills, and the corrections beside them."""
    return replies.BillList(
        bills=page(tables.BILLS.values(state, address)), corrections=page(tables.CORRECTIONS.values(state, address))
    )


def periods(state: View) -> replies.PeriodList:
    """The closed billing periods, and the one that is being closed."""
    return replies.PeriodList(periods=page(tables.PERIODS.values(state)), closing=tables.CLOSING.get(state))


def period_report(state: View, period_end: int) -> replies.PeriodReport:
    """A closed period's bills and corrections, and who has not proved a bill."""
    report = replies.PeriodReport(period=require_period(state, period_end))
    for meter in METERS.values(state):
        report.bills.extend(tables.BILLS.values(state, meter.address, period_end))
        report.corrections.extend(tables.CORRECTIONS.values(state, meter.address, period_end))
        if statement := tables.STATEMENTS.get(state, meter.address, period_end):
            report.unbilled.append(statement)
    return report


def _provisional(state: View, unfinished: Iterable[replies.Round]) -> Iterator[replies.Tally]:
    for round_ in unfinished:
        meters, totals = totals_so_far(round_)
        if totals:
            yield replies.Tally(
                slot=round_.slot,
                provisional=True,
                meters=meters,
                active=round_.active,
                import_wh=totals.import_wh,
                export_wh=totals.export_wh,
                prices=prices_of(state, round_.slot, totals),
            )


def _backwards(state: View, table: Table[replies.Round]) -> Iterator[replies.Round]:
    return (replies.Round.FromString(value) for _, value in state.scan(table.key(0), table.key(NO_END), reverse=True))
