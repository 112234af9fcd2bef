"""Payment files for the bank."""

from fastapi import APIRouter, Response

from allmend_node.admin.payments import ledger_of
from allmend_node.payments import orders
from allmend_node.payments.ledger import Ledger
from allmend_node.portal.admin.desk import MyDesk
from allmend_node.portal.admin.forms import day_field
from allmend_node.portal.admin.payments.forms import change, ticked
from allmend_node.portal.visit import Problem, Visitor, attachment

routes = APIRouter(prefix="/payments/orders")
_KINDS = (orders.TRANSFERS, orders.DEBITS)


@routes.get("")
def listing(visit: Visitor, desk: MyDesk) -> Response:
    with ledger_of(desk.premises.home) as ledger:
        proposed = {kind: orders.proposals(ledger, kind) for kind in _KINDS}
        made = orders.orders_of(ledger)[::-1]
    return visit.page("admin/payments/orders.html", proposed=proposed, digest=orders.digest, orders=made)


@routes.post("")
def create(visit: Visitor, desk: MyDesk) -> Response:
    def act(ledger: Ledger) -> Response:
        if (kind := visit.field("kind")) not in _KINDS:
            raise Problem(400)
        day, today = day_field(visit, f"{kind}_day"), desk.premises.today()
        order = orders.create_order(ledger, kind, today, day, ticked(visit), visit.field("digest"))
        return visit.redirect(f"{routes.prefix}/{order.id}")

    return change(visit, desk, act, lambda: listing(visit, desk))


@routes.get("/{name}")
def one(visit: Visitor, desk: MyDesk, name: str) -> Response:
    with ledger_of(desk.premises.home) as ledger:
        order = orders.order_called(ledger, name)
        return visit.page("admin/payments/order.html", order=order, issued=ledger.issued)


@routes.post("/{name}")
def withdraw(visit: Visitor, desk: MyDesk, name: str) -> Response:
    def act(ledger: Ledger) -> Response:
        orders.withdraw(ledger, name, ticked(visit))
        return visit.redirect(routes.prefix, visit.t("pay.saved"))

    return change(visit, desk, act, lambda: one(visit, desk, name))


@routes.get("/{name}/file")
def download(desk: MyDesk, name: str) -> Response:
    with ledger_of(desk.premises.home) as ledger:
        return Response(
            orders.order_file(ledger, name), media_type="application/xml", headers=attachment(f"{name}.xml")
        )
