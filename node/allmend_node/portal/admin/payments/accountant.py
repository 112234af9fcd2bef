"""The accountant's lines, and the numbers of their accounts."""

from fastapi import APIRouter, Response

from allmend_apps.calendar import LAST_DAY
from allmend_node.admin.payments import ledger_of
from allmend_node.payments.journal import balances, journal_csv
from allmend_node.payments.ledger import Ledger
from allmend_node.payments.settings import SUMMARIES
from allmend_node.portal.admin.desk import MyDesk
from allmend_node.portal.admin.payments.forms import change
from allmend_node.portal.spans import parse_day
from allmend_node.portal.visit import Problem, Visitor, attachment

routes = APIRouter(prefix="/payments/accountant")
_ACCOUNTS = [name for name in SUMMARIES if name.startswith("account_")]


@routes.get("")
def page(visit: Visitor, desk: MyDesk) -> Response:
    with ledger_of(desk.premises.home) as ledger:
        context = {"settings": ledger.settings, "balances": balances(ledger), "accounts": _ACCOUNTS}
    return visit.page("admin/payments/accountant.html", 200, **context)


@routes.post("")
def save(visit: Visitor, desk: MyDesk) -> Response:
    def act(ledger: Ledger) -> Response:
        ledger.configure({name: visit.field(name) for name in _ACCOUNTS})
        return visit.redirect(routes.prefix, visit.t("pay.saved"))

    return change(visit, desk, act, lambda: page(visit, desk))


@routes.get("/journal.csv")
def download(desk: MyDesk, first: str = "", last: str = "") -> Response:
    start, end = parse_day(first) if first else 0, parse_day(last) if last else LAST_DAY
    if start is None or end is None or end < start:
        raise Problem(400)
    with ledger_of(desk.premises.home) as ledger:
        content = journal_csv(ledger, range(start, end + 1))
    return Response(content, media_type="text/csv", headers=attachment("journal.csv"))
