"""Reads the files that a utility sends, and shows what is in them and what they come to."""

import argparse
import shlex
from functools import partial

from fastapi import APIRouter, Response

from allmend_apps.calendar import day_date
from allmend_chain.errors import AllmendError, InputError
from allmend_node.admin.office import Office
from allmend_node.admin.prices import tariffs_from
from allmend_node.billing.inputs import Inputs, chosen_days, days_of
from allmend_node.billing.plan import Plan
from allmend_node.common.console import Parser
from allmend_node.invoices.drafts import Draft, draft_from_readings
from allmend_node.invoices.tenancies import tenancies_of
from allmend_node.portal.admin.desk import MyDesk
from allmend_node.portal.admin.forms import day_field, uploaded, without_folder
from allmend_node.portal.admin.invoices import Basis
from allmend_node.portal.visit import Visit, Visitor
from allmend_node.readings.check import check_readings
from allmend_node.readings.options import ReadOptions, add_reader_flags
from allmend_node.readings.reader import Readings, read_files

routes = APIRouter(prefix="/files")


@routes.get("")
def start(visit: Visitor) -> Response:
    return visit.page("admin/files.html")


@routes.post("")
def preview(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        with uploaded(visit) as paths, desk.reading() as office:
            zone, members = office.charter.zone.name, office.members.all()
            readings = read_files(paths, _reader_options(visit.field("options")), zone)
            billing = basis = unbilled = None
            try:
                inputs, plan = _priced_by(visit, office, readings)
                billing = inputs.bill(plan)
                basis = desk.premises.drafts.keep(Basis(partial(_draft, inputs, plan)))
            except AllmendError as error:
                unbilled = str(error)
        return visit.page(
            "admin/file_preview.html",
            notes=[without_folder(note, paths) for note in (*readings.notes, *(billing.notes if billing else ()))],
            checks=check_readings(readings, zone),
            owners={
                name: [one for one in members if one.meters_called(name)] for name in readings.curves | readings.main
            },
            billing=billing,
            unbilled=unbilled,
            basis=basis,
        )

    return visit.answer(act, lambda: start(visit))


def _reader_options(text: str) -> ReadOptions:
    """Where a file leaves something open, the reader's error names the flag that settles it."""
    parser = Parser(prog="allmend readings", add_help=False)
    add_reader_flags(parser, may_name_files=False)
    try:
        return ReadOptions.from_flags(parser.parse_args(shlex.split(text)))
    except ValueError as error:
        raise InputError(f"the options: {error}") from None


def _priced_by(visit: Visit, office: Office, readings: Readings) -> tuple[Inputs, Plan]:
    """The chain's tariffs, so that the result can be held against the chain's bills."""
    charter = office.charter
    ends = {name: day and day_date(day) for name in ("first", "last") for day in [day_field(visit, name)]}
    days = chosen_days(argparse.Namespace(**ends), days_of(readings.curves, charter.zone.name))
    plan = Plan(charter.name, charter.currency, charter.zone.name, tuple(tariffs_from(office, days.start)))
    return Inputs(readings.curves, days, charter.min_meters, {}).with_evidence(readings), plan


def _draft(inputs: Inputs, plan: Plan, office: Office) -> Draft:
    return draft_from_readings(inputs, plan, tenancies_of(office.members.all()))
