"""A chain on which only some homes have a node: invitations, and reporting for the others from the uploads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from fastapi import APIRouter, Response

from allmend_node.admin import from_files, invitations, reporting, stand_ins
from allmend_node.admin.office import Office
from allmend_node.portal.admin.desk import Desk, MyDesk, Premises
from allmend_node.portal.visit import Visit, Visitor

ATTEND_SECONDS = 30
routes = APIRouter(prefix="/nodes")


@contextmanager
def attending(premises: Premises) -> Iterator[None]:
    """Meanwhile, meters from files vote and prove their bills by themselves. That needs no passphrase."""
    stop = threading.Event()

    def keep_on() -> None:
        while not stop.wait(ATTEND_SECONDS):
            attend(premises)

    threading.Thread(target=keep_on, name="attending", daemon=True).start()
    try:
        yield
    finally:
        stop.set()


@routes.get("")
def overview(visit: Visitor, desk: MyDesk) -> Response:
    return _overview(visit, desk)


@routes.post("/invite")
def invite(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        produces = {"yes": True, "no": False}.get(visit.field("produces"))
        with desk.changing() as office:
            invited = invitations.invite(office, visit.field("serial"), produces=produces)
        return visit.page("admin/invitation.html", invited=invited)

    return visit.answer(act, partial(_overview, visit, desk))


@routes.post("/withdraw")
def withdraw(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        with desk.changing() as office:
            invitations.withdraw(office, visit.field("withdrawn"))
        return visit.redirect("/nodes", visit.t("invite.withdrawn"))

    return visit.answer(act, partial(_overview, visit, desk))


@routes.post("/enrol")
def enrol(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        with desk.changing() as office:
            notes = from_files.enrol_from_files(office)
        return visit.redirect("/nodes", "; ".join(map(visit.t.note, notes)) or None)

    return visit.answer(act, partial(_overview, visit, desk))


@routes.post("/report")
def report(visit: Visitor, desk: MyDesk) -> Response:
    """First it shows what would be sealed."""

    def act() -> Response:
        accepted = [name for name in visit.form.getlist("accept") if isinstance(name, str)]
        leave = reporting.Leave(bool(visit.field("allow_gaps")), bool(visit.field("allow_estimates")), accepted)
        with desk.changing() as office:
            found = reporting.take_readings(office, reporting.Leave(), rehearse=True)
            if visit.field("digest") != found.digest or reporting.take_readings(office, leave).doubts:
                return visit.page("admin/report.html", report=found)
        attend(desk.premises)
        return visit.redirect("/nodes")

    return visit.answer(act, partial(_overview, visit, desk))


def _overview(visit: Visit, desk: Desk) -> Response:
    with desk.reading() as office:
        invitable, invited = invitations.invitable(office), invitations.list_invitations(office)
        meters = office.meters().values()
        absent = from_files.absent_meters(office)
        least = office.charter.min_meters
    current = [meter for meter in meters if not meter.retired]
    return visit.page(
        "admin/nodes.html",
        invitable={row.serial: f"{member.person.name} ({row.serial})" for member, row in invitable},
        chosen=visit.request.query_params.get("serial", ""),
        invited=invited,
        absent=absent,
        nodes=sum(not meter.from_files for meter in current),
        filed=sum(meter.from_files for meter in current),
        has_filed=any(meter.from_files for meter in meters),
        least=least,
        work=desk.premises.reporting.outcome(),
    )


def attend(premises: Premises) -> None:
    def work() -> None:
        with Office(premises.home.path) as office:
            stand_ins.attend(office)

    if premises.home.reported_folder.exists():
        premises.reporting.start(work)
