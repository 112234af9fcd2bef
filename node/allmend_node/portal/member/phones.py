"""Pairing a phone, so that it stays signed in, and ending that."""

import re
from collections.abc import Sequence
from functools import partial

from fastapi import APIRouter, Response

from allmend_node.common.processes import is_loopback
from allmend_node.meter_node.pairing import PAIRING_PATH, Phones, qr_modules
from allmend_node.portal.member.home import Home, MyHome, find_home
from allmend_node.portal.sessions import Gate, Session
from allmend_node.portal.visit import PAIR, Problem, Visit, Visitor

IDLE_SECONDS = 2 * 3600
OFFER_MINUTES = 10
routes = APIRouter()


class HomeGate(Gate):
    """Lets in with the access code for a while, and a paired phone until it is unpaired."""

    def __init__(self, homes: Sequence[Home]) -> None:
        super().__init__(partial(find_home, homes), IDLE_SECONDS)
        self._pairing = [(home, home.phones) for home in homes if home.phones]
        # They only carry notices from page to page. The files decide who is let in.
        self._paired: dict[str, Session] = {}

    def offering(self, code: str) -> Phones | None:
        return next((phones for _, phones in self._pairing if phones.is_offered(code)), None)

    def find_paired(self, token: str) -> Session | None:
        for home, phones in self._pairing if token else ():
            if phone := phones.recognise(token):
                return self._paired.setdefault(token, Session(home, 0, 0, token=token, paired_as=phone.id))
        self._paired.pop(token, None)
        return None

    def sign_out(self, session: Session) -> None:
        super().sign_out(session)
        if session.paired_as:
            session.subject.phones.unpair(session.paired_as)


@routes.get(PAIR)
def pairing_form(visit: Visitor, code: str = "") -> Response:
    """Opening the link does not use it up: scanners and messengers open links for a preview."""
    if _gate(visit).offering(code):
        return visit.page("member/pair.html", code=code, name=_kind_of_phone(visit))
    return visit.redirect("/") if visit.session else visit.page("member/pair.html", 403, code=None)


@routes.post(PAIR)
def pair(visit: Visitor) -> Response:
    phones = _gate(visit).offering(code := visit.field("code"))
    token = phones and phones.redeem(code, visit.field("name") or _kind_of_phone(visit))
    return _stay(visit, token) if token else visit.page("member/pair.html", 403, code=None)


@routes.get("/phones")
def paired(visit: Visitor, home: MyHome) -> Response:
    return _list(visit, home)


@routes.post("/phones")
def offer(visit: Visitor, home: MyHome) -> Response:
    url, origin = visit.request.url, home.origin
    if not is_loopback(url.hostname or ""):
        origin = f"{url.scheme}://{url.netloc}"
    if origin is None:
        return _list(visit, home, unreachable=True)
    link = origin + PAIRING_PATH + _phones(home).offer(60 * OFFER_MINUTES)
    rows = qr_modules(link)
    path = "".join(f"M{x} {y}h1v1h-1z" for y, row in enumerate(rows) for x, dark in enumerate(row) if dark)
    return _list(visit, home, link=link, size=len(rows), path=path, minutes=OFFER_MINUTES)


@routes.post("/phones/this")
def pair_this(visit: Visitor, home: MyHome) -> Response:
    return _stay(visit, _phones(home).pair(_kind_of_phone(visit)))


@routes.post("/phones/unpair")
def unpair(visit: Visitor, home: MyHome) -> Response:
    _phones(home).unpair(visit.field("phone"))
    return visit.redirect("/phones", visit.t("phones.unpaired"))


def _list(visit: Visit, home: Home, **shown: object) -> Response:
    return visit.page("member/phones.html", 200, phones=_phones(home).all(), **shown)


def _stay(visit: Visit, token: str) -> Response:
    if visit.session:
        _gate(visit).sign_out(visit.session)
    visit.begin(_gate(visit).find_paired(token))
    return visit.redirect("/", visit.t("phones.paired"))


def _gate(visit: Visit) -> HomeGate:
    assert isinstance(visit.site.gate, HomeGate)
    return visit.site.gate


def _phones(home: Home) -> Phones:
    if home.phones is None:
        raise Problem(404)
    return home.phones


def _kind_of_phone(visit: Visit) -> str:
    agent = visit.request.headers.get("user-agent", "")
    found = re.search("iPhone|iPad|Android", agent) or re.search("Windows|Mac|Linux", agent)
    return found[0] if found else visit.t("phones.browser")
