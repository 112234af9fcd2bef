"""Readings from the grid operator's files: taking them in, and what the kept ones cover."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from urllib.parse import quote

from fastapi import APIRouter, Response

from allmend_apps.calendar import LAST_DAY, day_date
from allmend_chain.errors import AllmendError, InputError
from allmend_node.admin.coverage import DayCover, coverage
from allmend_node.admin.file_billing import changed_after_invoicing, next_days, plan_for
from allmend_node.admin.incoming import File, Upload
from allmend_node.admin.kept_readings import days_touched, kept_days, unclaimed_meters
from allmend_node.admin.office import Office
from allmend_node.admin.uploads import Uploads
from allmend_node.billing.inputs import Inputs
from allmend_node.billing.members import Member, MemberMeter
from allmend_node.billing.plan import Plan, overlap
from allmend_node.invoices.drafts import Draft, draft_from_readings
from allmend_node.invoices.tenancies import tenancies_of
from allmend_node.portal.admin.desk import Desk, MyDesk
from allmend_node.portal.admin.forms import day_field, uploaded_files
from allmend_node.portal.admin.invoices import Basis
from allmend_node.portal.admin.members import find_member
from allmend_node.portal.admin.questions import OVERRULED, answers_in, asked, choice_text, reader_options
from allmend_node.portal.admin.steps import first_steps
from allmend_node.portal.spans import Span
from allmend_node.portal.visit import Problem, Visit, Visitor
from allmend_node.readings.check import check_readings
from allmend_node.readings.pool import meter_key
from allmend_node.readings.questions import Unclear
from allmend_node.readings.reader import Readings

routes = APIRouter(prefix="/files")


@dataclass
class Incoming:
    """Files between their upload and the decision to keep them."""

    files: list[File]
    # As the latest preview has shown them, and the number of that preview.
    upload: Upload | None = None
    shown: int = 0


@routes.get("")
def start(visit: Visitor) -> Response:
    assert visit.session
    desk: Desk = visit.session.subject
    home, today = desk.premises.home, desk.premises.today()
    with desk.reading() as office, Uploads(home) as uploads:
        kept, due = kept_days(home).values(), next_days(home)
        known = range(min((each.start for each in kept), default=today), max((today, *(each.stop for each in kept))))
        usual = min(due.start, max(each.stop for each in kept) - 1) if due else today
        month = Span.around("month", Span.named(visit.request.query_params.get("at", ""), usual).days.start)
        covers, members = coverage(office, month.days, today) if kept else {}, office.members.all()
        return visit.page(
            "admin/files.html",
            month=month,
            known=known,
            covers=covers,
            gaps={meter: _gap_days(month.days, own) for meter, own in covers.items()},
            owners={meter: _holders(members, meter, month.days) for meter in covers},
            main_meter=home.community().main_meter,
            members=members,
            unclaimed=unclaimed_meters(office),
            uploads=[(each, days_touched(visit.t.calendar, each.seconds)) for each in uploads.all()],
            steps=first_steps(home),
        )


@routes.post("")
def preview(visit: Visitor, desk: MyDesk) -> Response:
    """The files come once. An answer to a question names them by their draft."""
    drafts = desk.premises.drafts

    def act() -> Response:
        draft = visit.field("draft") or drafts.keep(Incoming(uploaded_files(visit)))
        incoming, answers = drafts.find(draft, Incoming), answers_in(visit)
        with desk.reading() as office, Uploads(office.home) as uploads:
            try:
                upload = uploads.read(incoming.files, reader_options(answers), office.home.community().zone)
            except Unclear as unclear:
                question = asked(visit.t, unclear, incoming.files)
                earlier = {name: answer for name, answer in answers.items() if name not in question.fields}
                return visit.page("admin/file_question.html", question=question, answers=earlier, draft=draft)
            incoming.upload, incoming.shown = upload, incoming.shown + 1
            context = _found(visit, office, upload.readings) | _priced(visit, desk, office, upload.readings)
        return visit.page("admin/file_preview.html", 200, draft=draft, incoming=incoming, answers=answers, **context)

    return visit.answer(act, lambda: start(visit))


@routes.post("/keep")
def keep(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        incoming = desk.premises.drafts.find(visit.field("draft"), Incoming)
        if incoming.upload is None or visit.field("shown") != str(incoming.shown):
            raise Problem(403)
        with desk.changing() as office, Uploads(office.home) as uploads:
            uploads.keep(incoming.upload, desk.premises.now())
        desk.premises.drafts.drop(visit.field("draft"))
        slots = [curve.slots for curve in incoming.upload.readings.curves.values() if curve.slots]
        month = Span.around("month", visit.t.calendar.day_of(slots[0][len(slots[0]) // 2])).name if slots else ""
        return visit.redirect(f"/files?at={month}", visit.t("files.kept"))

    return visit.answer(act, lambda: start(visit))


@routes.post("/meters")
def claim(visit: Visitor, desk: MyDesk) -> Response:
    """Says whose each unknown meter is."""

    def act() -> Response:
        with desk.changing() as office, office.members.transaction():
            before = community = office.home.community()
            for meter in unclaimed_meters(office):
                match visit.field(f"holder.{meter}"):
                    case "main" if community.main_meter:
                        raise InputError(f"the main meter is {community.main_meter} already")
                    case "main":
                        community = replace(community, main_meter=meter)
                    case "nobody":
                        community = replace(community, exclude=(*community.exclude, meter))
                    case number if number.isdecimal():
                        member = find_member(office, int(number[:9]))
                        office.members.set_meters(
                            member.number, [*member.meters, MemberMeter(meter, days=_days_of(member))]
                        )
            if community != before:
                community.save(office.home.community_file)
            left = unclaimed_meters(office)
        return visit.redirect("/files" if left else "/", visit.t("settings.done"))

    return visit.answer(act, lambda: start(visit))


@routes.post("/uploads/{number}/remove")
def remove(visit: Visitor, desk: MyDesk, number: int) -> Response:
    def act() -> Response:
        with desk.changing() as office, Uploads(office.home) as uploads:
            uploads.remove(min(number, 2**62))
        return visit.redirect("/files", visit.t("files.removed"))

    return visit.answer(act, lambda: start(visit))


@routes.get("/originals/{number}")
def original(desk: MyDesk, number: int) -> Response:
    with Uploads(desk.premises.home) as uploads:
        if not 0 < number < 2**62 or (file := uploads.original(number)) is None:
            raise Problem(404)
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(file.name.rpartition('/')[2], safe='')}"}
    return Response(file.content, media_type="application/octet-stream", headers=headers)


def _days_of(member: Member) -> range:
    """A further meter is the member's for as long as the others."""
    starts, stops = [each.days.start for each in member.meters], [each.days.stop for each in member.meters]
    return range(min(starts, default=0), max(stops, default=LAST_DAY))


def _holders(members: list[Member], meter: str, days: range = range(LAST_DAY)) -> list[Member]:
    return [
        member
        for member in members
        if any(meter_key(own.serial) == meter_key(meter) and overlap(own.days, days) for own in member.meters)
    ]


def _gap_days(days: range, covers: list[DayCover]) -> list[range]:
    runs = groupby(zip(days, covers, strict=True), lambda each: bool(each[1].missing))
    return [range(own[0][0], own[-1][0] + 1) for own in (list(run) for lacks, run in runs if lacks)]


def _found(visit: Visit, office: Office, readings: Readings) -> dict[str, object]:
    members, checks = office.members.all(), check_readings(readings, office.home.community().zone)
    delivered = {meter_key(check.meter) for check in checks}
    serials = {
        meter.serial for member in members for meter in member.meters if meter_key(meter.serial) not in delivered
    }
    return {
        "notes": readings.notes,
        "checks": checks,
        "days": {
            meter: days_touched(visit.t.calendar, curve.slots)
            for meter, curve in (readings.curves | readings.main).items()
        },
        "changed": changed_after_invoicing(office, readings),
        "doubts": [doubt.reason for check in checks for doubt in check.doubts],
        "owners": {check.meter: _holders(members, check.meter) for check in checks},
        "others": {serial: f"{serial} ({_holders(members, serial)[0].person.name})" for serial in sorted(serials)},
        "choices": {name: {each: choice_text(visit.t, name, each) for each in own} for name, own in OVERRULED.items()},
    }


def _priced(visit: Visit, desk: Desk, office: Office, readings: Readings) -> dict[str, object]:
    """With a chain, what the files alone come to: to hold against the chain's bills, or to invoice without keeping."""
    billing = basis = unbilled = None
    if office.home.has_chain:
        try:
            days = day_field(visit, "first"), day_field(visit, "last")
            first, last = (day_date(day) if day else None for day in days)
            charter = office.charter
            inputs = Inputs.choose(readings.curves, charter.zone.name, first, last, charter.min_meters, ())
            inputs, plan = inputs.with_evidence(readings), plan_for(office, inputs.days)
            billing, basis = inputs.price(plan), desk.premises.drafts.keep(Basis(partial(_draft, inputs, plan)))
        except AllmendError as error:
            unbilled = str(error)
    return {"billing": billing, "basis": basis, "unbilled": unbilled}


def _draft(inputs: Inputs, plan: Plan, office: Office) -> Draft:
    return draft_from_readings(inputs, plan, tenancies_of(office.members.all()))
