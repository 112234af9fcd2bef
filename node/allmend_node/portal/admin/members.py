"""The members, the state of their meters, their private links, moving out, and erasure."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from fastapi import APIRouter, Response

from allmend_apps.calendar import LAST_DAY
from allmend_chain.errors import InputError, Unreachable
from allmend_node.admin import erasure, links, meters
from allmend_node.admin.export import export_member
from allmend_node.admin.home import AdminHome
from allmend_node.admin.meters import Listed
from allmend_node.admin.office import Office
from allmend_node.billing.members import Member
from allmend_node.billing.plan import overlap
from allmend_node.common.sentences import sentence
from allmend_node.common.times import parse_slot
from allmend_node.invoices.book import Book, cancelled_numbers, is_member
from allmend_node.payments.items import items_of
from allmend_node.payments.ledger import open_ledger
from allmend_node.portal.admin.desk import Desk, MyDesk
from allmend_node.portal.admin.forms import day_field
from allmend_node.portal.admin.steps import first_steps
from allmend_node.portal.visit import Problem, Visit, Visitor, attachment

routes = APIRouter()


@dataclass(frozen=True)
class Row:
    listed: Listed
    # The key of its text.
    state: str
    reported_until: int


@routes.get("/members")
def overview(visit: Visitor, desk: MyDesk) -> Response:
    with desk.reading() as office:
        rows, offline = _rows(desk, office)
    members = {row.listed.member.number for row in rows if row.listed.member}
    home = desk.premises.home
    rows.sort(key=lambda row: row.state != "silent")
    return visit.page(
        "admin/members.html",
        rows=rows,
        members=len(members),
        offline=offline,
        chain=home.has_chain,
        steps=first_steps(home),
    )


@routes.get("/members/{number}")
def details(visit: Visitor, desk: MyDesk, number: int) -> Response:
    return _details(visit, desk, number)


def _details(visit: Visit, desk: Desk, number: int, link: str = "") -> Response:
    home = desk.premises.home
    with desk.reading() as office:
        member, (rows, offline) = find_member(office, number), _rows(desk, office)
    book = Book(home.invoice_folder)
    return visit.page(
        "admin/member.html",
        member=member,
        rows=[row for row in rows if row.listed.member == member],
        offline=offline,
        chain=home.has_chain,
        stays=any(not meter.address and meter.days.stop == LAST_DAY for meter in member.meters),
        documents=[document for _, document in book.find(is_member(member))][::-1],
        cancelled=cancelled_numbers(book.runs()),
        paid=paid_numbers(home),
        link=link,
        link_days=links.USUAL_DAYS,
        link_until=links.last_expiry(home, number, desk.premises.now()),
        is_reachable=bool(home.community().links_url),
    )


@routes.post("/members/{number}/link")
def make_link(visit: Visitor, desk: MyDesk, number: int) -> Response:
    def act() -> Response:
        days, here = visit.field("days")[:9], f"{visit.request.url.scheme}://{visit.request.url.netloc}"
        with desk.changing() as office:
            member = find_member(office, number)
            link = links.new_link(
                office.home, member.number, desk.premises.now(), int(days) if days.isdecimal() else 0, here
            )
        return _details(visit, desk, number, link)

    return visit.answer(act, lambda: details(visit, desk, number))


@routes.post("/members/{number}/revoke")
def revoke_links(visit: Visitor, desk: MyDesk, number: int) -> Response:
    with desk.changing() as office:
        links.revoke_links(office.home, find_member(office, number).number)
    return visit.redirect(f"/members/{number}", visit.t("link.revoked"))


@routes.get("/members/{number}/export")
def export(desk: MyDesk, number: int) -> Response:
    with desk.changing() as office, tempfile.TemporaryDirectory(prefix="allmend-export-") as folder:
        export_member(office, find_member(office, number), archive := Path(folder, "member.zip"))
        return Response(archive.read_bytes(), media_type="application/zip", headers=attachment(f"member-{number}.zip"))


@routes.post("/members/{number}/last-day")
def end_membership(visit: Visitor, desk: MyDesk, number: int) -> Response:
    """Of the meters that are not on a chain."""

    def act() -> Response:
        with desk.changing() as office:
            member, last = find_member(office, number), day_field(visit, "last_day")
            if last is None or any(last < each.days.start for each in member.meters if not each.address):
                raise InputError(sentence("give the first day, and a last day that is not before it"))
            ended = [
                each if each.address else replace(each, days=overlap(each.days, range(last + 1)))
                for each in member.meters
            ]
            office.members.set_meters(number, ended)
        return visit.redirect(f"/members/{number}", visit.t("members.saved", name=member.person.name))

    return visit.answer(act, lambda: details(visit, desk, number))


@routes.post("/members/{number}/move-out")
def move_out(visit: Visitor, desk: MyDesk, number: int) -> Response:
    def act() -> Response:
        with desk.changing() as office:
            slot = parse_slot(visit.field("from") or None, office.calendar)
            meters.move_out(office, find_member(office, number), slot)
        return visit.redirect(f"/members/{number}", visit.t("leave.done", time=visit.t.moment(slot)))

    return visit.answer(act, lambda: details(visit, desk, number))


@routes.post("/members/{number}/erase")
def erase(visit: Visitor, desk: MyDesk, number: int) -> Response:
    def act() -> Response:
        with desk.changing() as office:
            if visit.field("number") != str(number):
                raise InputError(f"to erase this member, type the number {number}")
            unreached = erasure.forget(office, number, force=bool(visit.field("force"))).unreached
            desk.premises.drafts.clear()
        if unreached:
            return visit.page("admin/unreached.html", number=number, unreached=unreached)
        return visit.redirect("/members", visit.t("erase.done", number=number))

    return visit.answer(act, lambda: details(visit, desk, number))


def paid_numbers(home: AdminHome) -> set[str]:
    """Of the documents that payments have settled."""
    book = Book(home.invoice_folder)
    if not book.folder.exists():
        return set()
    with open_ledger(book) as ledger:
        return {number for number, item in items_of(ledger).items() if item.payments and not item.open}


def find_member(office: Office, number: int) -> Member:
    member = office.members.get(number)
    if member is None:
        raise Problem(404)
    return member


def _rows(desk: Desk, office: Office) -> tuple[list[Row], str | None]:
    """Without a gateway, the table alone, and the reason."""
    try:
        listing, now = meters.listing(office), int(desk.premises.now())
    except Unreachable as error:
        known = ((member, entry) for member in office.members.all() for entry in member.meters or (None,))
        return [Row(Listed(member, entry, None), "unknown", 0) for member, entry in known], str(error)
    return [
        Row(one, one.state(now).replace(" ", "_"), meters.reported_until(one.meter) if one.meter else 0)
        for one in listing
    ], None
