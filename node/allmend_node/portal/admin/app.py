"""The admin's site."""

from fastapi import APIRouter, Response
from starlette.types import ASGIApp

from allmend_apps.calendar import Calendar
from allmend_apps.charter import Charter
from allmend_node.portal.admin import billing, enrolment, files, invoices, members, tariffs
from allmend_node.portal.admin.desk import MyDesk, Premises
from allmend_node.portal.language import load_texts
from allmend_node.portal.roots import ADMIN
from allmend_node.portal.sessions import Gate
from allmend_node.portal.site import create_site, templates
from allmend_node.portal.visit import Site, Visitor

IDLE_SECONDS = 30 * 60
UPLOAD_BYTES = 512 * 2**20
MARKETS_FRESH_SECONDS = 30
MENU = (
    ("/", "menu.members"),
    *((f"/{name}", f"menu.{name}") for name in ("enrol", "files", "tariffs", "billing", "markets")),
)
routes = APIRouter()


def admin_pages(premises: Premises) -> ASGIApp:
    """The passphrase of the admin's key signs in."""
    charter, texts = Charter.of(premises.home.genesis()), load_texts("common", "admin")
    calendar, gate = Calendar(charter.zone), Gate(premises.unlock, IDLE_SECONDS)
    site = Site(
        "admin", ADMIN, charter.name, charter.currency, lambda: calendar, MENU, templates(), texts, gate, UPLOAD_BYTES
    )
    return create_site(
        site, [members.routes, enrolment.routes, files.routes, tariffs.routes, billing.routes, invoices.routes, routes]
    )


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
