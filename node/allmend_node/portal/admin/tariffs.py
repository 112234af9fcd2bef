"""The tariffs on the chain, and publishing a tariff file after a preview of what it changes."""

from dataclasses import dataclass

from fastapi import APIRouter, Response
from google.protobuf.message import Message

from allmend_apps.tariffs.messages_pb2 import MsgPublishTariff
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.errors import InputError
from allmend_node.admin.home import AdminHome
from allmend_node.admin.office import Office
from allmend_node.admin.prices import publish_tariffs, tariffs_from
from allmend_node.billing.plan import Plan
from allmend_node.billing.tariff_file import load_plan
from allmend_node.portal.admin.desk import MyDesk
from allmend_node.portal.admin.forms import day_field, uploaded, without_folder
from allmend_node.portal.visit import Visitor

routes = APIRouter(prefix="/tariffs")


@dataclass(frozen=True)
class Proposal:
    plan: Plan
    first_day: int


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
    with desk.reading() as office:
        today = office.today()
        tariffs = tariffs_from(office, today) if "tariffs" in office.charter.apps else None
    return visit.page("admin/tariffs.html", tariffs=tariffs, today=today)


@routes.post("/preview")
def preview(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        with uploaded(visit) as paths, _Rehearsal(desk.premises.home) as office:
            files = paths if len(paths) == 1 else [path for path in paths if path.suffix.lower() == ".toml"]
            if len(files) != 1:
                raise InputError("choose one .toml file, with the price files that it names")
            plan = load_plan(files[0], office.calendar.zone.name)
            days = publish_tariffs(office, plan, day_field(visit, "from"))
        return visit.page(
            "admin/tariff_preview.html",
            tariffs=office.tariffs,
            notes=[without_folder(note, paths) for note in plan.notes],
            draft=desk.premises.drafts.keep(Proposal(plan, days[0])) if days else None,
        )

    return visit.answer(act, lambda: overview(visit, desk))


@routes.post("")
def publish(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        proposal = desk.premises.drafts.find(visit.field("draft"), Proposal)
        with desk.changing() as office:
            publish_tariffs(office, proposal.plan, proposal.first_day)
        return visit.redirect("/tariffs", visit.t("tariff.done", day=visit.t.day(proposal.first_day)))

    return visit.answer(act, lambda: overview(visit, desk))
