"""Enrols a meter from its signed request, and takes in a list of members. Each upload gets a preview first."""

import contextlib
import tempfile
from dataclasses import dataclass
from pathlib import Path

from fastapi import APIRouter, Response

from allmend_node.admin import meters
from allmend_node.admin.importing import import_members
from allmend_node.admin.members import MemberTable
from allmend_node.billing.members import PERSON_FIELDS, Member, Person, person_from
from allmend_node.common.times import parse_slot
from allmend_node.meter_node.enrolment_request import Request, read_request
from allmend_node.portal.admin.desk import Desk, MyDesk
from allmend_node.portal.admin.forms import uploaded, without_folder
from allmend_node.portal.admin.members import overview as list_members
from allmend_node.portal.visit import Visit, Visitor

routes = APIRouter(prefix="/enrol")


@dataclass(frozen=True)
class MemberList:
    content: bytes


class _OnlyAPreview(Exception):
    """Rolls a transaction back."""


@routes.get("")
def start(visit: Visitor) -> Response:
    return visit.page("admin/enrol.html")


@routes.post("/request")
def preview_request(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        with uploaded(visit) as paths:
            request = read_request(paths[0])
        return _request_page(visit, desk, desk.premises.drafts.keep(request))

    return visit.answer(act, lambda: start(visit))


@routes.post("/meter")
def enrol(visit: Visitor, desk: MyDesk) -> Response:
    request = desk.premises.drafts.find(visit.field("draft"), Request)

    def act() -> Response:
        with desk.changing() as office:
            slot = parse_slot(visit.field("from") or None, office.calendar)
            produces = {"yes": True, "no": False}.get(visit.field("produces"))
            meters.enrol(office, request, visit.field("serial"), slot, _owner(visit, office.members), produces)
            member, _ = office.members.by_address()[request.address]
        return visit.redirect(f"/members/{member.number}", visit.t("enrol.done"))

    return visit.answer(act, lambda: _request_page(visit, desk, visit.field("draft")))


@routes.post("/list")
def preview_list(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        with uploaded(visit) as paths, desk.changing() as office:
            changed, notes = _rehearse(office.members, paths[0])
            draft = desk.premises.drafts.keep(MemberList(paths[0].read_bytes()))
        return visit.page("admin/member_list.html", changed=changed, notes=notes, draft=draft)

    return visit.answer(act, lambda: list_members(visit, desk))


@routes.post("/members")
def take_list(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        with desk.changing() as office, tempfile.TemporaryDirectory(prefix="allmend-upload-") as folder:
            path = Path(folder, "members.csv")
            path.write_bytes(desk.premises.drafts.find(visit.field("draft"), MemberList).content)
            added, _ = import_members(office.members, path)
        return visit.redirect("/members", visit.t("list.done", count=added))

    return visit.answer(act, lambda: list_members(visit, desk))


def _request_page(visit: Visit, desk: Desk, draft: str) -> Response:
    request = desk.premises.drafts.find(draft, Request)
    with desk.reading() as office:
        members, ours = office.members.all(), request.genesis_hash in ("", office.genesis.hash)
    return visit.page("admin/request.html", request=request, draft=draft, members=members, ours=ours)


def _owner(visit: Visit, table: MemberTable) -> Member | Person:
    if number := visit.field("member"):
        return table.find(number)
    return person_from({name: visit.field(name) for name in PERSON_FIELDS})


def _rehearse(table: MemberTable, path: Path) -> tuple[list[Member], list[str]]:
    """The members that the file would add, or give a meter, and the notes on it."""
    before = table.all()
    with contextlib.suppress(_OnlyAPreview), table.transaction():
        _, notes = import_members(table, path)
        changed = [member for member in table.all() if member not in before]
        raise _OnlyAPreview
    return changed, [without_folder(note, [path]) for note in notes]
