"""The billing run: choosing days to invoice from uploads, or closing a chain's period and seeing its bills."""

from functools import partial

from fastapi import APIRouter, Response

from allmend_apps.calendar import day_date
from allmend_apps.tariffs.state_pb2 import TallyList
from allmend_chain.errors import CheckFailed, InputError
from allmend_node.admin import periods
from allmend_node.admin.file_billing import draft_from_kept, next_days
from allmend_node.admin.kept_readings import unclaimed_meters
from allmend_node.admin.office import Office
from allmend_node.admin.prices import tariffs_from
from allmend_node.admin.rounds import closing_period
from allmend_node.billing.inputs import MAX_DAYS
from allmend_node.common.sentences import sentence
from allmend_node.invoices.drafts import ChainPeriod, Draft, draft_from_chain
from allmend_node.invoices.tenancies import tenancies_of
from allmend_node.portal.admin.desk import MyDesk
from allmend_node.portal.admin.forms import cents_field, day_field
from allmend_node.portal.admin.invoices import Basis, book_of
from allmend_node.portal.admin.nodes import attend
from allmend_node.portal.admin.steps import first_steps
from allmend_node.portal.bill_checks import active_days, public_checks
from allmend_node.portal.spans import Span, weeks
from allmend_node.portal.visit import Problem, Visitor

routes = APIRouter(prefix="/billing")


@routes.get("")
def overview(visit: Visitor, desk: MyDesk) -> Response:
    home, closing = desk.premises.home, None
    with desk.reading() as office:
        if home.has_chain and "tariffs" in office.charter.apps:
            closing = _closing(office, desk.premises.today())
        unclaimed = unclaimed_meters(office)
    due, runs = next_days(home), book_of(desk).runs()
    return visit.page(
        "admin/billing.html",
        closing=closing,
        chain=home.has_chain,
        due=due,
        ends=due and (day_date(due[0]), day_date(due[-1])),
        today=desk.premises.today(),
        unclaimed=unclaimed,
        bills_all=home.community().regime in ("", "zev"),
        steps=first_steps(home),
        runs=runs[::-1],
    )


def _closing(office: Office, today: int) -> dict[str, object]:
    first = office.community().first_open_day
    earliest = first + office.charter.min_period_days - 1
    suggested = min(Span.around("month", earliest).days[-1], today - 1)
    choices = [day_date(day) for day in (earliest, suggested, today - 1)]
    return {
        "closed": periods.closed_periods(office)[::-1],
        "first_day": first,
        "earliest": earliest,
        "choices": choices,
    }


@routes.post("/days")
def draft_from_uploads(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        first, last, grid_bill = day_field(visit, "first"), day_field(visit, "last"), cents_field(visit, "grid_bill")
        if first is None or last is None or not 0 <= last - first < MAX_DAYS:
            raise InputError(sentence("give the first day, and a last day that is not before it"))
        if last >= desk.premises.today():
            raise InputError(sentence("these days are not over yet"))

        def draft(office: Office) -> Draft:
            found = draft_from_kept(office, range(first, last + 1))
            return found if grid_bill is None else found.with_grid_bill(grid_bill)

        # What stands in the way shows beside the form, where the days can be changed.
        with desk.reading() as office:
            draft(office)
        return visit.redirect(f"/billing/preview/{desk.premises.drafts.keep(Basis(draft))}")

    return visit.answer(act, lambda: overview(visit, desk))


@routes.post("")
def close(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        last_day = day_field(visit, "last_day")
        if last_day is None or not visit.field("sure"):
            raise InputError("name the period's last day, and confirm that closing cannot be undone")
        with desk.changing() as office:
            periods.close_period(office, day_date(last_day), force=bool(visit.field("force")))
            attend(desk.premises)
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
    filed = {address for address, meter in meters.items() if meter.from_files}
    closed = ChainPeriod(
        office.genesis.hash, office.charter.currency, calendar, days, tariffs, tallies, bills, spans, filed
    )
    return draft_from_chain(closed, tenancies_of(office.members.all()))


def _days(office: Office, period_end: int) -> range:
    for closed in periods.closed_periods(office):
        if closed.period_end == period_end:
            return range(closed.first_day, period_end)
    raise Problem(404)
