"""A household's site."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse, StreamingResponse
from starlette.types import ASGIApp

from allmend_apps.tariffs.state_pb2 import Bill
from allmend_node.meters.signals import RELAYS
from allmend_node.portal.background import Outcome
from allmend_node.portal.bill_checks import sums_of
from allmend_node.portal.language import Language, load_texts
from allmend_node.portal.member import phones
from allmend_node.portal.member.account import Standings
from allmend_node.portal.member.home import Home, MyHome
from allmend_node.portal.member.phones import IDLE_SECONDS as IDLE_SECONDS
from allmend_node.portal.member.usage import days_left, lifetime, points_a_kwh, readings_csv, usage, usage_charts
from allmend_node.portal.member.verify import find_bill
from allmend_node.portal.prices import Price
from allmend_node.portal.roots import MEMBER
from allmend_node.portal.site import create_site, templates
from allmend_node.portal.spans import Span
from allmend_node.portal.visit import Problem, Site, Visitor, attachment

SHARES_FRESH_SECONDS = 60
MENU = (
    ("/", "menu.overview"),
    *((f"/{name}", f"menu.{name}") for name in ("energy", "bills", "relays", "shares", "privacy", "phones")),
)
routes = APIRouter()


def member_pages(homes: Sequence[Home]) -> ASGIApp:
    """The access code decides which home a visitor sees. All are of one community; a real node has only one."""
    first, texts = homes[0], load_texts("common", "member")
    community, currency = (first.account.charter.name, first.account.charter.currency) if first.account else ("", "")
    gate = phones.HomeGate(homes)
    site = Site("member", MEMBER, community, currency, lambda: first.calendar, MENU, templates(), texts, gate)
    return create_site(replace(site, shows=Home.shows), [routes, phones.routes])


@routes.get("/")
def overview(visit: Visitor, home: MyHome) -> Response:
    fetched = _standings(home)
    known = fetched.value or Standings(None)
    now, has_prices = home.now(), known.bills is not None
    return visit.page(
        "member/overview.html",
        condition=home.condition and home.condition(),
        copies=home.invoice_copies(),
        advice=home.account.advice(now) if home.account and has_prices and now else Outcome(),
        lifetime=lifetime(home, known),
        points=points_a_kwh(home, known.factors),
        fetched=fetched,
        known=known,
        lost_days=home.lost_days(),
        price=Price.of(known.tally) if known.tally else None,
        days_left=days_left(home, known.prepaid.balance, known.factors) if known.prepaid is not None else None,
        **_energy(visit.t, home, Span.around("day", home.known_days()[-1])),
    )


@routes.get("/now")
def present(visit: Visitor, home: MyHome) -> Response:
    """The part of the overview that changes by the second. It asks no gateway."""
    return visit.page("member/present.html", condition=home.condition and home.condition())


@routes.get("/energy")
def energy(visit: Visitor, home: MyHome, at: str = "") -> Response:
    span = Span.named(at, home.known_days()[-1])
    fetched = home.account.price(span.days) if home.account else Outcome()
    return visit.page("member/energy.html", fetched=fetched, known=home.known_days(), **_energy(visit.t, home, span))


@routes.get("/bills")
def bills(visit: Visitor, home: MyHome) -> Response:
    fetched = _standings(home)
    known = fetched.value or Standings(None)
    copies = home.invoice_copies()
    return visit.page("member/bills.html", home=home, fetched=fetched, known=known, sums_of=sums_of, copies=copies)


@routes.get("/invoices/{number}.pdf")
def invoice(home: MyHome, number: str) -> Response:
    if (path := home.invoices.pdf(number) if home.invoices else None) is None:
        raise Problem(404)
    return FileResponse(path, filename=path.name)


@routes.get("/bills/{period_end}/{first_day}")
def bill(visit: Visitor, home: MyHome, period_end: int, first_day: int) -> Response:
    check = home.account.verdicts.get((period_end, first_day)) if home.account else None
    verdict, fetched = check.outcome() if check else Outcome(), _standings(home)
    listed = fetched.value.bills if fetched.value else None
    if listed is None and (fetched.pending or fetched.problem):
        return visit.page("member/waiting.html", fetched=fetched)
    # The newer word on the bill counts, and a verdict stands only beside the very bill that it is about.
    if verdict.value and verdict.as_of > fetched.as_of:
        found = verdict.value.bill
    else:
        found = _require_bill(fetched, period_end, first_day)
        verdict = verdict if verdict.value and verdict.value.bill == found else replace(verdict, value=None)
    corrections = [entry for entry in listed.corrections if entry.period_end == period_end] if listed else []
    return visit.page("member/bill.html", bill=found, sums=sums_of(found), corrections=corrections, verdict=verdict)


@routes.post("/bills/{period_end}/{first_day}")
def verify(visit: Visitor, home: MyHome, period_end: int, first_day: int) -> Response:
    _require_bill(_standings(home), period_end, first_day)
    assert home.account is not None
    home.account.verify(period_end, first_day)
    return visit.redirect(f"/bills/{period_end}/{first_day}#verify")


@routes.get("/relays")
def relays(visit: Visitor, home: MyHome) -> Response:
    states, cut = sorted(home.relay_states().items()), home.relays.cut if home.relays else None
    return visit.page("member/relays.html", states=states, cut=cut)


@routes.post("/relays/{number}")
def switch(visit: Visitor, home: MyHome, number: int) -> Response:
    def act() -> Response:
        wanted = visit.field("state")
        if home.relays is None or number not in RELAYS or wanted not in ("on", "off"):
            raise Problem(404)
        home.relays.switch(number, wanted == "on")
        return visit.redirect("/relays", visit.t(f"relays.now_{wanted}", number=number))

    return visit.answer(act, lambda: relays(visit, home))


@routes.get("/shares")
def shares(visit: Visitor, home: MyHome) -> Response:
    fetched = home.shares.refreshed(home.contracts.read, SHARES_FRESH_SECONDS) if home.contracts else None
    return visit.page("member/shares.html", fetched=fetched)


@routes.post("/shares")
def refresh_shares(visit: Visitor, home: MyHome) -> Response:
    if home.contracts:
        home.shares.start(home.contracts.read)
    return visit.redirect("/shares")


@routes.get("/privacy")
def privacy(visit: Visitor, home: MyHome) -> Response:
    return visit.page("member/privacy.html", home=home)


@routes.get("/readings.csv")
def download(home: MyHome) -> Response:
    return StreamingResponse(readings_csv(home), media_type="text/csv", headers=attachment("readings.csv"))


def _standings(home: Home) -> Outcome[Standings]:
    return home.account.standings() if home.account else Outcome()


def _require_bill(fetched: Outcome[Standings], period_end: int, first_day: int) -> Bill:
    listed = fetched.value.bills if fetched.value else None
    if listed is None or (found := find_bill(listed, period_end, first_day)) is None:
        raise Problem(404)
    return found


def _energy(t: Language, home: Home, span: Span) -> dict[str, Any]:
    return {"home": home, "span": span, "usage": usage(home, span.days), "charts": usage_charts(t, home, span)}
