"""The open items, and the page of each."""

from fastapi import APIRouter, Response

from allmend_node.admin.payments import ledger_of
from allmend_node.payments import items, matching
from allmend_node.payments.importing import known_until, missing_statements
from allmend_node.payments.ledger import Ledger
from allmend_node.payments.mail import deliveries
from allmend_node.portal.admin.desk import MyDesk
from allmend_node.portal.admin.forms import cents_field, day_field
from allmend_node.portal.admin.payments.forms import change, require_unchanged
from allmend_node.portal.visit import Problem, Visitor

routes = APIRouter(prefix="/payments")


@routes.get("")
def listing(visit: Visitor, desk: MyDesk, settled: bool = False) -> Response:
    with ledger_of(desk.premises.home) as ledger:
        return visit.page(
            "admin/payments/items.html",
            items=list(items.items_of(ledger).values()),
            settled=settled,
            today=desk.premises.today(),
            known=known_until(ledger),
            gaps=missing_statements(ledger),
            unknown=len(matching.unknown_payments(ledger)),
        )


@routes.get("/items/{number}")
def one(visit: Visitor, desk: MyDesk, number: str) -> Response:
    with ledger_of(desk.premises.home) as ledger:
        if number not in ledger.issued:
            raise Problem(404)
        item = items.item_called(ledger, number)
        others = [each for each in items.open_items(ledger) if each.party == item.party]
        return visit.page(
            "admin/payments/item.html",
            item=item,
            today=desk.premises.today(),
            payments=[each for each in matching.payments_of(ledger) if item.number in each.assigned],
            deliveries=[each for each in deliveries(ledger) if each.letter.number == item.number],
            opposite=[each.number for each in others if each.left * item.left < 0],
        )


@routes.post("/items/{number}")
def settle(visit: Visitor, desk: MyDesk, number: str) -> Response:
    def act(ledger: Ledger) -> Response:
        today = desk.premises.today()
        with ledger.changing():
            require_unchanged(visit, items.item_called(ledger, number).left)
            match visit.field("action"):
                case "record":
                    matching.record(ledger, number, day_field(visit, "day") or today, cents_field(visit, "amount"))
                case "offset":
                    items.offset(ledger, today, [number])
                case "write_off":
                    items.write_off(ledger, number, today)
                case "reopen":
                    items.reopen(ledger, number, today)
                case _:
                    raise Problem(400)
        return visit.redirect(visit.path, visit.t("pay.saved"))

    return change(visit, desk, act, lambda: one(visit, desk, number))
