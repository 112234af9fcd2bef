"""What a private link shows a member: their own invoices and curves, and nobody else's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import FileResponse
from starlette.types import ASGIApp

from allmend_apps.calendar import LAST_DAY
from allmend_node.admin.community import Community
from allmend_node.admin.home import AdminHome
from allmend_node.admin.kept_readings import OwnCurves, own_curves, own_days
from allmend_node.admin.links import ROOT, find_link
from allmend_node.billing.members import Member
from allmend_node.common.zones import local_calendar
from allmend_node.invoices.book import Book, Run, cancelled_numbers, is_member
from allmend_node.invoices.documents import Document
from allmend_node.portal.admin import node_invoices
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.admin.members import paid_numbers
from allmend_node.portal.language import Language, load_texts
from allmend_node.portal.site import create_site, templates
from allmend_node.portal.spans import Span
from allmend_node.portal.visit import Problem, Site, Visit, Visitor, attachment
from allmend_node.readings.curves import UNKNOWN, Curve
from allmend_node.readings.tidy import tidy_csv
from allmend_node.reports.page import Chart, Line

_SIDES = {"import": "use", "export": "feed"}
routes = APIRouter()


@dataclass(frozen=True)
class Guest:
    home: AdminHome
    member: Member
    expires: int

    def documents(self) -> list[tuple[Run, Document]]:
        return Book(self.home.invoice_folder).find(is_member(self.member))[::-1]


@dataclass(frozen=True)
class Side:
    """One direction of one meter, in Wh. `shared` is known only where the grid operator has allocated it."""

    meter: str
    name: str
    total: int
    shared: int | None
    gaps: int
    chart: Chart


def own_pages(premises: Premises) -> ASGIApp:
    usual, texts = Community(), load_texts("common", "own")
    site = Site("own", ROOT, "", usual.currency, partial(local_calendar, usual.zone), (), templates(), texts)
    return create_site(site, [node_invoices.routes, routes], premises)


def _guest(request: Request, secret: str) -> Guest | None:
    premises: Premises = request.app.state.subject
    if link := find_link(premises.home, secret, premises.now()):
        with premises.home.members() as table:
            if member := table.get(link.member):
                return Guest(premises.home, member, link.expires)
    return None


MyGuest = Annotated[Guest | None, Depends(_guest)]


@routes.get("/")
def nowhere(visit: Visitor) -> Response:
    return visit.page("admin/own_gone.html", 404)


@routes.get("/{secret}")
def overview(visit: Visitor, guest: MyGuest, at: str = "") -> Response:
    if guest is None:
        return nowhere(visit)
    _address(visit, guest.home.community())
    spans = [span for own in own_days(guest.home, guest.member).values() for span in own]
    known = range(min(each.start for each in spans), max(each.stop for each in spans)) if spans else None
    span = known and (Span.named(at, 0) if at else Span.around("month", known[-1]))
    curves = own_curves(guest.home, guest.member, span.days) if span else {}
    return visit.page(
        "admin/own.html",
        guest=guest,
        documents=[document for _, document in guest.documents()],
        cancelled=cancelled_numbers(Book(guest.home.invoice_folder).runs()),
        paid=paid_numbers(guest.home),
        known=known,
        span=span,
        sides=[side for meter, own in curves.items() for side in _sides(visit.t, meter, own, span)] if span else [],
        charts=True,
    )


@routes.get("/{secret}/readings.csv")
def readings(guest: MyGuest) -> Response:
    if guest is None:
        raise Problem(404)
    curves = {meter: own.total for meter, own in own_curves(guest.home, guest.member, range(LAST_DAY)).items()}
    text = "".join(tidy_csv(curves, guest.home.community().zone, mark_estimates=True))
    return Response(text, media_type="text/csv", headers=attachment("readings.csv"))


@routes.get("/{secret}/{number}.pdf")
def pdf(guest: MyGuest, number: str) -> Response:
    for run, document in guest.documents() if guest else ():
        if document.number == number:
            return FileResponse(run.pdf(document), filename=f"{number}.pdf")
    raise Problem(404)


def _address(visit: Visit, community: Community) -> None:
    """Only someone with a link learns which community this is."""
    calendar = local_calendar(community.zone)
    visit.site = replace(visit.site, community=community.name, currency=community.currency)
    visit.t = replace(visit.t, calendar=calendar, currency=community.currency)


def _sides(t: Language, meter: str, own: OwnCurves, span: Span) -> Iterator[Side]:
    calendar = t.calendar
    if span.kind == "day":
        slots = calendar.slots(span.days.start, span.days.stop)
        bars = {t.clock(slot): slots[index : index + 1] for index, slot in enumerate(slots)}
    else:
        bars = {label: calendar.slots(days[0], days[-1] + 1) for label, days in span.parts(t).items()}
    for direction, name in _SIDES.items():
        sums: Callable[[Curve], list[int | None]] = partial(_sums, direction, list(bars.values()))
        totals, shared = sums(own.total), sums(own.shared) if own.shared else []
        if not any(totals) and (direction == "export" or set(totals) == {None}):
            continue
        lines = [Line(t(f"own.{name}"), _kwh(totals), "blue" if name == "use" else "sun")]
        if is_split := any(part is not None for part in shared):
            rest = [None if whole is None else whole - (part or 0) for whole, part in zip(totals, shared, strict=True)]
            lines = [
                Line(t(f"{name}.community"), _kwh(shared), "green"),
                Line(t(f"{name}.grid"), _kwh(rest), lines[0].colour),
            ]
        chart = Chart(t(f"own.{name}"), "kWh", list(bars), lines, "bars", stacked=True)
        gaps = own.total.channels[direction].count(UNKNOWN)
        yield Side(meter, name, sum(filter(None, totals)), sum(filter(None, shared)) if is_split else None, gaps, chart)


def _sums(direction: str, bars: list[range], curve: Curve) -> list[int | None]:
    known = ([wh for wh in curve.over(slots).channels[direction] if wh != UNKNOWN] for slots in bars)
    return [sum(values) if values else None for values in known]


def _kwh(values: list[int | None]) -> list[float | None]:
    return [None if wh is None else wh / 1000 for wh in values]
