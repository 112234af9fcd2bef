"""The first page: what needs the admin's attention."""

from collections.abc import Iterator

from fastapi import APIRouter, Response

from allmend_chain.errors import AllmendError
from allmend_node.admin import meters, periods
from allmend_node.admin.coverage import coverage
from allmend_node.admin.file_billing import next_days
from allmend_node.admin.kept_readings import unclaimed_meters
from allmend_node.admin.office import Office
from allmend_node.admin.overview import chain_concerns
from allmend_node.billing.plan import overlap
from allmend_node.invoices.book import Book, cancelled_numbers, standing_documents
from allmend_node.invoices.documents import Document
from allmend_node.portal.admin.desk import MyDesk
from allmend_node.portal.admin.frame import renew_site
from allmend_node.portal.admin.matters import Finder, Matter
from allmend_node.portal.admin.payments.matters import payment_matters
from allmend_node.portal.admin.steps import first_steps
from allmend_node.portal.language import Language
from allmend_node.portal.spans import Span
from allmend_node.portal.visit import Visitor

_REISSUE_DAYS = 30
routes = APIRouter()


@routes.get("/")
def first_page(visit: Visitor, desk: MyDesk) -> Response:
    home, t = desk.premises.home, visit.t
    if home.is_empty:
        return visit.redirect("/start")
    if renew_site(visit, desk.premises):
        return visit.redirect("/")
    today, matters = desk.premises.today(), list[Matter]()
    with desk.reading() as office:
        for find in FINDERS:
            # What could not be checked must not pass for being in order.
            try:
                matters.extend(find(t, office, today))
            except AllmendError as error:
                matters.append(Matter(f"{t('today.unchecked')} {t.note(str(error))}", urgent=True))
    matters = sorted(dict.fromkeys(matters), key=lambda matter: not matter.urgent)
    latest = next((run for run in reversed(Book(home.invoice_folder).runs()) if run.statement), None)
    due = None if home.has_chain or matters else next_days(home)
    return visit.page("admin/attention.html", matters=matters, steps=first_steps(home), latest=latest, due=due)


def _members(t: Language, office: Office, _: int) -> Iterator[Matter]:
    if unclaimed := unclaimed_meters(office):
        yield Matter(t("today.unclaimed", count=len(unclaimed)), "/files#unclaimed", t("claim.button"), urgent=True)
    elif office.home.uploads_file.exists() and not first_steps(office.home):
        for member in office.members.all():
            if not member.meters:
                text = t("today.no_meter", name=member.person.name)
                yield Matter(text, f"/members/{member.number}/edit", t("members.edit"))


def _month(t: Language, office: Office, today: int) -> Iterator[Matter]:
    days = next_days(office.home)
    if not days or days.stop > today:
        return
    month, covers = t.period(days.start, days.stop), coverage(office, days, today).values()
    # A chain's days are invoiced from its closed periods.
    is_due = not office.home.has_chain or days.stop <= office.charter.first_day
    readings = f"/files?at={Span.around('month', days.start).name}"
    if not any(day.expected > day.missing for own in covers for day in own):
        yield Matter(t("today.no_readings", month=month), readings, t("files.upload"))
    elif lacking := sum(any(day.missing for day in own) for own in covers):
        yield Matter(t("today.gaps", month=month, count=lacking), readings, t("today.see_gaps"), urgent=True)
    elif is_due and not (first_steps(office.home) or unclaimed_meters(office)):
        yield Matter(t("today.ready", month=month), "/billing", t("today.invoice"))


def _cancelled(t: Language, office: Office, today: int) -> Iterator[Matter]:
    """For a while only, since an invoice may be cancelled for good."""
    runs = Book(office.home.invoice_folder).runs()
    cancelled, waiting = cancelled_numbers(runs), dict[str, Document]()
    for each in (document for run in runs for document in run.documents):
        if each.credits in cancelled and today - each.date <= _REISSUE_DAYS:
            waiting[each.credits] = each
        elif not each.credits:
            waiting = {number: note for number, note in waiting.items() if not _replaces(each, note)}
    for number, note in waiting.items():
        if note.addressee:
            text = t("today.cancelled", number=number, name=note.addressee.person.name)
            yield Matter(text, f"/billing/documents/{number}", t("credit.again"))


def _replaces(later: Document, note: Document) -> bool:
    days = (range(each.figures.first_day, each.figures.end_day) for each in (later, note))
    meters = (set(each.addressee.meters if each.addressee else ()) for each in (later, note))
    return bool(overlap(*days) and set.intersection(*meters))


def _chain(t: Language, office: Office, today: int) -> Iterator[Matter]:
    if not office.home.has_chain:
        return
    now = office.now()
    if silent := sum(one.state(now) == "silent" for one in meters.listing(office)):
        yield Matter(t("today.silent", count=silent), "/members", t("menu.members"), urgent=True)
    yield from (Matter(t.note(concern), urgent=True) for concern in chain_concerns(office, now))
    if "tariffs" not in office.charter.apps:
        return
    ends = {each.figures.end_day for each in standing_documents(Book(office.home.invoice_folder).runs())}
    for closed in periods.closed_periods(office):
        if closed.period_end > max(ends, default=0):
            text = t("today.closed", month=t.period(closed.first_day, closed.period_end))
            yield Matter(text, f"/billing/{closed.period_end}", t("today.invoice"))
    first = office.community().first_open_day
    if max(Span.around("month", first).days.stop, first + office.charter.min_period_days) <= today:
        yield Matter(t("today.open", day=t.day(first)), "/billing", t("close.button"))


FINDERS: tuple[Finder, ...] = (_chain, _members, _cancelled, _month, payment_matters)
