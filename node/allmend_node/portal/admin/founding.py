"""Founds a community in an empty folder. Until it has a passphrase, the code that `allmend portal` prints signs in."""

from fastapi import APIRouter, Request, Response

from allmend_chain.errors import InputError
from allmend_node.admin.community import community_for
from allmend_node.billing.regimes import REGIMES
from allmend_node.portal.admin.desk import MyDesk, Premises
from allmend_node.portal.admin.forms import new_passphrase
from allmend_node.portal.admin.frame import renew_site
from allmend_node.portal.admin.steps import next_step
from allmend_node.portal.sessions import TooManyAttempts
from allmend_node.portal.site import sign_in_form
from allmend_node.portal.visit import SIGN_IN, Problem, Visitor

routes = APIRouter()


def door(premises: Premises) -> APIRouter:
    """Goes before the usual page for signing in."""
    router = APIRouter()

    @router.get(SIGN_IN)
    def enter(visit: Visitor, request: Request, code: str = "") -> Response:
        if visit.session or not premises.home.is_empty:
            return sign_in_form(visit)
        assert visit.site.gate
        try:
            session = visit.site.gate.sign_in(code, request.client.host if request.client else "") if code else None
        except TooManyAttempts:
            session = None
        if session is None:
            return visit.page("admin/empty.html", 403 if code else 200)
        visit.begin(session)
        return visit.redirect("/start")

    return router


@routes.get("/start")
def start(visit: Visitor, desk: MyDesk) -> Response:
    if not desk.premises.home.is_empty:
        return visit.redirect("/")
    return visit.page("admin/start.html", regimes=REGIMES, folder=desk.premises.home.path.resolve())


@routes.post("/start")
def found(visit: Visitor, desk: MyDesk) -> Response:
    home = desk.premises.home

    def act() -> Response:
        if visit.field("regime") not in REGIMES:
            raise InputError("choose the kind of community")
        community = community_for(*map(visit.field, ("name", "regime", "currency", "zone")))
        with desk.premises.one_change:
            if not home.is_empty:
                raise Problem(403)
            home.create_without_chain(community, desk.key, new_passphrase(visit))
        renew_site(visit, desk.premises)
        return visit.redirect(next_step(home, "/"), visit.t("start.done"))

    return visit.answer(act, lambda: start(visit, desk))
