"""Adds a member, and changes one."""

from collections.abc import Iterator
from dataclasses import asdict, replace

from fastapi import APIRouter, Response

from allmend_chain.errors import InputError
from allmend_node.admin.importing import require_no_clash
from allmend_node.admin.kept_readings import unclaimed_meters
from allmend_node.billing.member_terms import TERM_FIELDS, VAT_STATUSES, terms_from
from allmend_node.billing.members import PERSON_FIELDS, Member, MemberMeter, person_from
from allmend_node.invoices.tenancies import meter_from
from allmend_node.portal.admin.desk import Desk, MyDesk
from allmend_node.portal.admin.forms import require_email, require_iban
from allmend_node.portal.admin.members import find_member
from allmend_node.portal.admin.sender import issuer_of
from allmend_node.portal.visit import Visit, Visitor

_METER_FIELDS = ("meter", "from", "to", "share", "role", "advance")
# A household with a roof has two metering points in most countries.
_NEW_ROWS = 2
routes = APIRouter(prefix="/members")


@routes.get("/new")
def blank(visit: Visitor, desk: MyDesk, meter: str = "") -> Response:
    issuer = issuer_of(desk)
    nearby = (
        {name: getattr(issuer.person, name) for name in ("postcode", "town", "country", "language")} if issuer else {}
    )
    return _form(visit, desk, None, nearby, [{"serial": meter}, *[{}] * (_NEW_ROWS - 1)])


@routes.post("/new")
def add(visit: Visitor, desk: MyDesk) -> Response:
    return visit.answer(lambda: _save(visit, desk, None), lambda: blank(visit, desk))


@routes.get("/{number}/edit")
def filled(visit: Visitor, desk: MyDesk, number: int) -> Response:
    with desk.reading() as office:
        member = find_member(office, number)
    rows = [*(meter.view() for meter in member.meters), {}]
    return _form(visit, desk, member, asdict(member.person) | asdict(member.terms), rows)


@routes.post("/{number}/edit")
def change(visit: Visitor, desk: MyDesk, number: int) -> Response:
    return visit.answer(lambda: _save(visit, desk, number), lambda: filled(visit, desk, number))


def _form(
    visit: Visit, desk: Desk, member: Member | None, known: dict[str, str], rows: list[dict[str, object]]
) -> Response:
    with desk.reading() as office:
        unclaimed = unclaimed_meters(office)
    context = {"member": member, "known": known, "rows": rows, "unclaimed": unclaimed, "statuses": VAT_STATUSES}
    return visit.page("admin/member_form.html", 200, **context)


def _save(visit: Visit, desk: Desk, number: int | None) -> Response:
    require_email(visit.field("email"))
    require_iban(visit.field("iban"))
    person = person_from({name: visit.field(name) for name in PERSON_FIELDS})
    terms = terms_from({name: visit.field(name) for name in TERM_FIELDS})
    with desk.changing() as office, office.members.transaction():
        table, before = office.members, find_member(office, number).meters if number else ()
        meters = list(_meters(visit, before))
        saved = number or table.add(person)
        table.update(saved, person)
        table.set_terms(saved, terms)
        table.set_meters(saved, meters)
        require_no_clash(table, [meter.serial for meter in meters])
    notice = visit.t("members.saved", name=person.name)
    return visit.redirect(f"/members/{number}" if number else "/members", notice)


def _meters(visit: Visit, before: tuple[MemberMeter, ...]) -> Iterator[MemberMeter]:
    """A row without a meter's number is dropped. The chain decides the days of a meter that is on it."""
    for index in range(len(before) + _NEW_ROWS):
        texts = {name: visit.field(f"{name}.{index}") for name in _METER_FIELDS}
        old = before[index] if index < len(before) else None
        if texts["share"].replace(",", "").replace(".", "").isdecimal():
            texts["share"] += "%"
        if old and old.address:
            if not texts["meter"]:
                raise InputError(f"{old.serial} is on the chain, so it cannot be dropped: let the member move out")
            yield replace(meter_from(texts), address=old.address, days=old.days)
        elif texts["meter"] or (old is None and any(texts.values())):
            yield meter_from(texts)
