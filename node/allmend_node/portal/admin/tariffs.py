"""The tariffs: in the folder's own file, or on the chain. They come from a form or from an uploaded file."""

import hashlib
from dataclasses import dataclass, replace

from fastapi import APIRouter, Response
from google.protobuf.message import Message

from allmend_apps.calendar import day_date
from allmend_apps.tariffs.messages_pb2 import MsgPublishTariff
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.errors import CheckFailed, InputError
from allmend_node.admin.file_billing import rest_of_month
from allmend_node.admin.home import AdminHome
from allmend_node.admin.office import Office
from allmend_node.admin.paperwork import Files, install_tariff, own_plan, trial_plan
from allmend_node.admin.prices import publish_tariffs, tariffs_from
from allmend_node.billing.plan import Plan
from allmend_node.billing.regimes import misfit_notes
from allmend_node.common.sentences import sentence
from allmend_node.common.settings import toml_text
from allmend_node.portal.admin.desk import Desk, MyDesk
from allmend_node.portal.admin.forms import day_field, uploaded_files
from allmend_node.portal.admin.steps import first_steps, next_step
from allmend_node.portal.admin.tariff_form import (
    WEEKDAYS,
    EntryForm,
    Table,
    blank_values,
    entry_of,
    new_entry,
    read_values,
    with_entries,
)
from allmend_node.portal.visit import Problem, Visit, Visitor

routes = APIRouter(prefix="/tariffs")


@dataclass(frozen=True)
class Proposal:
    plan: Plan
    first_day: int


@dataclass(frozen=True)
class OwnFile:
    content: bytes
    named: Files


class _Rehearsal(Office):
    """Notes the tariffs that it is asked to publish, and sends nothing."""

    def __init__(self, home: AdminHome) -> None:
        super().__init__(home.path)
        self.tariffs: list[Tariff] = []

    def send(self, *messages: Message) -> int:
        self.tariffs += [message.tariff for message in messages if isinstance(message, MsgPublishTariff)]
        return 0


@routes.get("")
def overview(visit: Visitor, desk: MyDesk) -> Response:
    home = desk.premises.home
    if not home.has_chain:
        values = _own_values(home)[1]
        forms = [EntryForm(values, entry) for entry in values["tariff"]]
        return visit.page("admin/own_tariffs.html", forms=forms, notes=own_plan(home).notes if forms else ())
    with desk.reading() as office:
        today = office.today()
        tariffs = tariffs_from(office, today) if "tariffs" in office.charter.apps else None
    return visit.page("admin/tariffs.html", tariffs=tariffs, today=today)


@routes.get("/{which}")
def form(visit: Visitor, desk: MyDesk, which: str) -> Response:
    """`which` is an entry's place, or "new"."""
    home, (text, values, entry) = desk.premises.home, _entry(visit, desk, which)
    is_first = not (values["tariff"] or home.has_chain)
    usual = "" if is_first else day_date(rest_of_month(desk.premises.today()).stop)
    return visit.page(
        "admin/tariff_form.html",
        form=EntryForm(values, entry),
        first_day=usual if which == "new" else entry.get("from", ""),
        version=_version(text),
        weekdays=WEEKDAYS,
        chain=home.has_chain,
        removable=which != "new" and len(values["tariff"]) > 1,
        steps=first_steps(home),
    )


@routes.post("/preview")
def preview(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        files, home = dict(uploaded_files(visit)), desk.premises.home
        names = [name for name in files if len(files) == 1 or name.lower().endswith(".toml")]
        if len(names) != 1:
            raise InputError("choose one .toml file, with the price files that it names")
        content = files.pop(names[0])
        plan = trial_plan(home, content, files)
        if home.has_chain:
            return _propose(visit, desk, plan)
        draft = desk.premises.drafts.keep(OwnFile(content, files))
        notes = [*misfit_notes(home.community().regime, plan.shared_only), *plan.notes]
        return visit.page("admin/tariff_preview.html", tariffs=plan.tariffs, notes=notes, draft=draft, chain=False)

    return visit.answer(act, lambda: overview(visit, desk))


@routes.post("/file")
def take_file(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        file = desk.premises.drafts.find(visit.field("draft"), OwnFile)
        with desk.changing() as office:
            install_tariff(office.home, file.content, file.named)
        return visit.redirect(next_step(desk.premises.home, "/tariffs"), visit.t("prices.done"))

    return visit.answer(act, lambda: overview(visit, desk))


@routes.post("/{which}")
def save(visit: Visitor, desk: MyDesk, which: str) -> Response:
    home = desk.premises.home

    def act() -> Response:
        with desk.premises.one_change:
            text, values, entry = _entry(visit, desk, which)
            if visit.field("version") != _version(text):
                raise CheckFailed(sentence("the tariff was changed meanwhile: look at it again"))
            entries = [each for each in values["tariff"] if each is not entry]
            if not (visit.field("remove") and entries):
                entries.append(EntryForm(values, entry).filled(visit))
            elif charges := EntryForm(values, entry).charges[:-1]:
                entries[0] = entries[0] | {"charge": [*EntryForm(values, entries[0]).charges[:-1], *charges]}
            content = with_entries(text, values, entries).encode()
            if home.has_chain:
                return _propose(visit, desk, trial_plan(home, content, {}))
            install_tariff(home, content, {})
        return visit.redirect(next_step(home, "/tariffs"), visit.t("prices.done"))

    return visit.answer(act, lambda: form(visit, desk, which))


@routes.post("")
def publish(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        proposal = desk.premises.drafts.find(visit.field("draft"), Proposal)
        with desk.changing() as office:
            publish_tariffs(office, proposal.plan, proposal.first_day)
        return visit.redirect("/tariffs", visit.t("tariff.done", day=visit.t.day(proposal.first_day)))

    return visit.answer(act, lambda: overview(visit, desk))


def _propose(visit: Visit, desk: Desk, plan: Plan) -> Response:
    with _Rehearsal(desk.premises.home) as office:
        days = publish_tariffs(office, plan, day_field(visit, "from"))
    draft = desk.premises.drafts.keep(Proposal(plan, days[0])) if days else None
    return visit.page("admin/tariff_preview.html", tariffs=office.tariffs, notes=plan.notes, draft=draft, chain=True)


def _own_values(home: AdminHome) -> tuple[str, Table]:
    if not home.tariff_file.exists():
        return "", blank_values(home.community())
    own_plan(home)
    text = toml_text(home.tariff_file.read_bytes())
    return text, read_values(text)


def _entry(visit: Visit, desk: Desk, which: str) -> tuple[str, Table, Table]:
    """The file's text and values, and the entry that the form is about. What a chain has published never changes."""
    home = desk.premises.home
    if home.has_chain and which == "new":
        with desk.reading() as office:
            office.require_app("tariffs")
            last = tariffs_from(office, office.today())[-1]
        values = blank_values(replace(home.community(), regime="")) | {"bills": "shared" if last.shared_only else "all"}
        return "", values, entry_of(last)
    text, values = _own_values(home)
    if which == "new":
        return text, values, new_entry(visit.t, home.community(), values)
    if home.has_chain or which not in map(str, range(len(values["tariff"]))):
        raise Problem(404)
    return text, values, values["tariff"][int(which)]


def _version(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
