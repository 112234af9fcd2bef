"""The admin's site."""

from functools import partial

from fastapi import APIRouter, Response
from starlette.types import ASGIApp

from allmend_node.common.zones import DEFAULT_ZONE, local_calendar
from allmend_node.portal.admin import (
    attention,
    billing,
    credits,
    enrolment,
    files,
    founding,
    invoices,
    member_form,
    members,
    nodes,
    payments,
    sender,
    settings,
    tariffs,
)
from allmend_node.portal.admin.desk import MyDesk, Premises
from allmend_node.portal.admin.frame import MENU as MENU
from allmend_node.portal.admin.frame import framed
from allmend_node.portal.language import load_texts
from allmend_node.portal.roots import ADMIN
from allmend_node.portal.sessions import Gate
from allmend_node.portal.site import create_site, templates
from allmend_node.portal.visit import Site, Visitor

IDLE_SECONDS = 30 * 60
UPLOAD_BYTES = 512 * 2**20
MARKETS_FRESH_SECONDS = 30
# The form for a new member comes before the page of one, which has a number in its place.
PARTS = (
    attention,
    founding,
    member_form,
    members,
    nodes,
    enrolment,
    files,
    tariffs,
    sender,
    credits,
    billing,
    invoices,
    *payments.PARTS,
    settings,
)
routes = APIRouter()


def admin_pages(premises: Premises) -> ASGIApp:
    """The passphrase of the admin's key signs in."""
    texts, gate = load_texts("common", "admin", "payments"), Gate(premises.unlock, IDLE_SECONDS)
    site = Site(
        "admin", ADMIN, "", "", partial(local_calendar, DEFAULT_ZONE), (), templates(), texts, gate, UPLOAD_BYTES
    )
    return create_site(framed(site, premises), [founding.door(premises), *(part.routes for part in PARTS), routes])


@routes.get("/markets")
def markets(visit: Visitor, desk: MyDesk) -> Response:
    contracts = desk.premises.contracts
    fetched = desk.premises.ethereum.refreshed(contracts.read, MARKETS_FRESH_SECONDS) if contracts else None
    return visit.page("admin/markets.html", fetched=fetched)


@routes.post("/markets")
def refresh_markets(visit: Visitor, desk: MyDesk) -> Response:
    if contracts := desk.premises.contracts:
        desk.premises.ethereum.start(contracts.read)
    return visit.redirect("/markets")
