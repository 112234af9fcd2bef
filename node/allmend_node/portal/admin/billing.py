"""The billing run: closing a period, and its bills with their names."""

from functools import partial

from fastapi import APIRouter, Response

from allmend_apps.calendar import day_date
from allmend_apps.tariffs.state_pb2 import TallyList
from allmend_chain.errors import CheckFailed, InputError
from allmend_node.admin import periods
from allmend_node.admin.office import Office
from allmend_node.admin.prices import tariffs_from
from allmend_node.admin.rounds import closing_period
from allmend_node.invoices.drafts import ChainPeriod, Draft, draft_from_chain
from allmend_node.invoices.tenancies import tenancies_of
from allmend_node.portal.admin.desk import MyDesk
from allmend_node.portal.admin.forms import day_field
from allmend_node.portal.admin.invoices import Basis, book_of
from allmend_node.portal.bill_checks import active_days, public_checks
from allmend_node.portal.spans import Span, weeks
from allmend_node.portal.visit import Problem, Visitor

routes = APIRouter(prefix="/billing")


@routes.get("")
def overview(visit: Visitor, desk: MyDesk) -> Response:
    with desk.reading() as office:
        closed = periods.closed_periods(office)[::-1] if "tariffs" in office.charter.apps else None
        first, today = office.community().first_open_day, office.calendar.day_of(int(desk.premises.now()))
    earliest = first + office.charter.min_period_days - 1
    suggested = min(Span.around("month", earliest).days[-1], today - 1)
    choices = [day_date(day) for day in (earliest, suggested, today - 1)]
    return visit.page(
        "admin/billing.html",
        closed=closed,
        first_day=first,
        earliest=earliest,
        choices=choices,
        runs=book_of(desk).runs()[::-1],
    )


@routes.post("")
def close(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        last_day = day_field(visit, "last_day")
        if last_day is None or not visit.field("sure"):
            raise InputError("name the period's last day, and confirm that closing cannot be undone")
        with desk.changing() as office:
            periods.close_period(office, day_date(last_day), force=bool(visit.field("force")))
            if closing_period(office):
                return visit.redirect("/billing", visit.t("close.voting"))
        return visit.redirect(f"/billing/{last_day + 1}", visit.t("close.done"))

    return visit.answer(act, lambda: overview(visit, desk))


@routes.get("/{period_end:int}")
def period(visit: Visitor, desk: MyDesk, period_end: int) -> Response:
    with desk.reading() as office:
        days, bills = _days(office, period_end), periods.period_bills(office, period_end)
    return visit.page("admin/period.html", days=days, bills=bills)


@routes.post("/{period_end:int}")
def draft_invoices(visit: Visitor, desk: MyDesk, period_end: int) -> Response:
    return visit.redirect(f"/billing/preview/{desk.premises.drafts.keep(Basis(partial(_draft, period_end)))}")


def _draft(period_end: int, office: Office) -> Draft:
    """From a gateway's word, so each bill's proof is checked first."""
    days, calendar, meters = _days(office, period_end), office.calendar, office.meters()
    bills, tariffs = periods.period_bills(office, period_end), tariffs_from(office, days.start)
    for bill in (bill for owed in bills for bill in owed.bills):
        if not all(public_checks(bill, meters[bill.meter], tariffs, calendar, office.genesis.chain_id).values()):
            raise CheckFailed(f"the bill of {office.label(bill.meter)} fails its check: audit the record")
    tallies = [
        tally
        for slots in (calendar.slots(week.start, week.stop) for week in weeks(days))
        for tally in office.gateway.query("/tallies", TallyList, start=slots.start, end=slots.stop).tallies
    ]
    active = {bill.address: active_days(meters[bill.address], calendar, days) for bill in bills}
    spans = {address: range(own[0], own[-1] + 1) if own else range(0) for address, own in active.items()}
    closed = ChainPeriod(office.genesis.hash, office.charter.currency, calendar, days, tariffs, tallies, bills, spans)
    return draft_from_chain(closed, tenancies_of(office.members.all()))


def _days(office: Office, period_end: int) -> range:
    for closed in periods.closed_periods(office):
        if closed.period_end == period_end:
            return range(closed.first_day, period_end)
    raise Problem(404)
