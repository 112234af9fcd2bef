"""The mail server, the bank account, and when to remind."""

from fastapi import APIRouter, Response

from allmend_node.admin.payments import ledger_of
from allmend_node.payments.ledger import Ledger
from allmend_node.payments.mail import send_test
from allmend_node.payments.settings import SUMMARIES
from allmend_node.portal.admin.desk import MyDesk
from allmend_node.portal.admin.payments.forms import change
from allmend_node.portal.admin.sender import issuer_of
from allmend_node.portal.visit import Visitor

routes = APIRouter(prefix="/payments/settings")


@routes.get("")
def page(visit: Visitor, desk: MyDesk) -> Response:
    with ledger_of(desk.premises.home) as ledger:
        return visit.page("admin/payments/settings.html", settings=ledger.settings, has_password=bool(ledger.password))


@routes.post("")
def save(visit: Visitor, desk: MyDesk) -> Response:
    def act(ledger: Ledger) -> Response:
        password = visit.form.get("password")
        texts = {name: visit.field(name) for name in SUMMARIES if name in visit.form}
        ledger.configure(texts, password if password and isinstance(password, str) else None)
        return visit.redirect(routes.prefix, visit.t("pay.saved"))

    return change(visit, desk, act, lambda: page(visit, desk))


@routes.post("/test")
def try_out(visit: Visitor, desk: MyDesk) -> Response:
    def act(ledger: Ledger) -> Response:
        issuer = issuer_of(desk)
        send_test(ledger, visit.field("recipient"), issuer.person.email if issuer else "")
        return visit.redirect(routes.prefix, visit.t("setting.tested"))

    return change(visit, desk, act, lambda: page(visit, desk))
