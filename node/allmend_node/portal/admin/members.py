"""The members, the state of their meters, moving out, and erasure."""

from dataclasses import dataclass

from fastapi import APIRouter, Response

from allmend_chain.errors import InputError, Unreachable
from allmend_node.admin import erasure, meters
from allmend_node.admin.meters import Listed
from allmend_node.admin.office import Office
from allmend_node.billing.members import Member
from allmend_node.common.times import parse_slot
from allmend_node.portal.admin.desk import Desk, MyDesk
from allmend_node.portal.visit import Problem, Visitor

routes = APIRouter()


@dataclass(frozen=True)
class Row:
    listed: Listed
    # The key of its text.
    state: str
    reported_until: int


@routes.get("/")
def overview(visit: Visitor, desk: MyDesk) -> Response:
    with desk.reading() as office:
        rows, offline = _rows(desk, office)
    members = {row.listed.member.number for row in rows if row.listed.member}
    rows.sort(key=lambda row: row.state != "silent")
    return visit.page("admin/members.html", rows=rows, members=len(members), offline=offline)


@routes.get("/members/{number}")
def details(visit: Visitor, desk: MyDesk, number: int) -> Response:
    with desk.reading() as office:
        member, (rows, offline) = _member(office, number), _rows(desk, office)
    own = [row for row in rows if row.listed.member == member]
    return visit.page("admin/member.html", member=member, rows=own, offline=offline)


@routes.post("/members/{number}/move-out")
def move_out(visit: Visitor, desk: MyDesk, number: int) -> Response:
    def act() -> Response:
        with desk.changing() as office:
            slot = parse_slot(visit.field("from") or None, office.calendar)
            meters.move_out(office, _member(office, number), slot)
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
        return visit.redirect("/", visit.t("erase.done", number=number))

    return visit.answer(act, lambda: details(visit, desk, number))


def _member(office: Office, number: int) -> Member:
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
