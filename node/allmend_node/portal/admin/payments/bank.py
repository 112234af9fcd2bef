"""Importing the bank's statements, and assigning payments by hand."""

from fastapi import APIRouter, Response

from allmend_node.admin.payments import ledger_of
from allmend_node.payments import matching
from allmend_node.payments.importing import Imported, import_files, known_until, missing_statements
from allmend_node.payments.items import items_of
from allmend_node.payments.ledger import Ledger
from allmend_node.portal.admin.desk import Desk, MyDesk
from allmend_node.portal.admin.forms import cents_field, uploaded_files
from allmend_node.portal.admin.payments.forms import change, require_unchanged, ticked
from allmend_node.portal.visit import Problem, Visit, Visitor

routes = APIRouter(prefix="/payments/bank")
RECENT = 200


@routes.get("")
def listing(visit: Visitor, desk: MyDesk) -> Response:
    return _page(visit, desk)


@routes.post("")
def upload(visit: Visitor, desk: MyDesk) -> Response:
    def act(ledger: Ledger) -> Response:
        return _page(visit, desk, import_files(ledger, uploaded_files(visit)))

    return change(visit, desk, act, lambda: _page(visit, desk))


@routes.post("/aside")
def set_aside(visit: Visitor, desk: MyDesk) -> Response:
    def act(ledger: Ledger) -> Response:
        chosen = ticked(visit)
        with ledger.changing():
            for payment in matching.unknown_payments(ledger):
                if str(payment.id) in chosen:
                    matching.set_aside(ledger, payment.id, visit.field("action"))
        return visit.redirect(routes.prefix, visit.t("pay.saved"))

    return change(visit, desk, act, lambda: _page(visit, desk))


@routes.get("/{number}")
def one(visit: Visitor, desk: MyDesk, number: int) -> Response:
    with ledger_of(desk.premises.home) as ledger:
        payment, items = matching.payment_called(ledger, number), items_of(ledger)
    fitting = [each for each in items.values() if each.document.currency == payment.currency]
    likely = matching.suggestions(payment, fitting)
    groups = {
        "likely": [items[each] for each in likely],
        "open": [each for each in fitting if each.open and each.number not in likely],
        "settled": [each for each in reversed(fitting) if not each.open],
    }
    return visit.page("admin/payments/payment.html", payment=payment, groups=groups)


@routes.post("/{number}")
def assign(visit: Visitor, desk: MyDesk, number: int) -> Response:
    def act(ledger: Ledger) -> Response:
        with ledger.changing():
            payment = matching.payment_called(ledger, number)
            require_unchanged(visit, payment.rest)
            match visit.field("action"):
                case "assign":
                    payment = matching.assign(ledger, number, visit.field("document"), cents_field(visit, "amount"))
                    is_done = not payment.rest
                case "unassign":
                    matching.unassign(ledger, number)
                    is_done = not payment.is_from_bank
                case kind if kind in matching.ASIDE:
                    is_done = bool(matching.set_aside(ledger, number, kind))
                case _:
                    raise Problem(400)
        return visit.redirect(routes.prefix if is_done else visit.path, visit.t("pay.saved"))

    return change(visit, desk, act, lambda: one(visit, desk, number))


def _page(visit: Visit, desk: Desk, imported: Imported | None = None) -> Response:
    with ledger_of(desk.premises.home) as ledger:
        payments = matching.payments_of(ledger)
        return visit.page(
            "admin/payments/bank.html",
            imported=imported,
            notes=imported.notes if imported else missing_statements(ledger),
            known=known_until(ledger),
            unknown=[each for each in payments if each.is_unknown],
            done=[each for each in reversed(payments) if not each.is_unknown][:RECENT],
        )
