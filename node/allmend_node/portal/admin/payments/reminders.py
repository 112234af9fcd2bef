"""Choosing whom to remind."""

from fastapi import APIRouter, Response

from allmend_node.admin.payments import ledger_of
from allmend_node.payments.ledger import Ledger
from allmend_node.payments.reminders import overdue, remind
from allmend_node.portal.admin.desk import MyDesk
from allmend_node.portal.admin.payments.forms import change, require_unchanged, ticked
from allmend_node.portal.visit import Visitor

routes = APIRouter(prefix="/payments/reminders")


@routes.get("")
def listing(visit: Visitor, desk: MyDesk) -> Response:
    with ledger_of(desk.premises.home) as ledger:
        found = overdue(ledger, desk.premises.today())
        return visit.page("admin/payments/reminders.html", overdue=found, settings=ledger.settings)


@routes.post("")
def make(visit: Visitor, desk: MyDesk) -> Response:
    def act(ledger: Ledger) -> Response:
        today = desk.premises.today()
        with ledger.changing():
            require_unchanged(visit, sum(each.item.left for each in overdue(ledger, today)))
            made = remind(ledger, today, ticked(visit))
        return visit.redirect("/payments/mail", visit.t("remind.made", count=len(made)))

    return change(visit, desk, act, lambda: listing(visit, desk))
