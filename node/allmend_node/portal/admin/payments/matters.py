"""What the first page says of sending and payments."""

from collections import Counter
from collections.abc import Iterator

from allmend_node.admin.office import Office
from allmend_node.admin.payments import ledger_of
from allmend_node.payments import orders
from allmend_node.payments.importing import known_until, missing_statements
from allmend_node.payments.items import open_items
from allmend_node.payments.mail import deliveries
from allmend_node.payments.matching import unknown_payments
from allmend_node.payments.reminders import overdue
from allmend_node.portal.admin.matters import Matter
from allmend_node.portal.language import Language

# After its day, an ordered payment takes about this long to be in a statement.
_BANK_DAYS = 5


def payment_matters(t: Language, office: Office, today: int) -> Iterator[Matter]:
    if not office.home.invoice_folder.exists():
        return
    with ledger_of(office.home) as ledger:
        items, known = open_items(ledger), known_until(ledger) or 0
        letters, late = Counter(each.state for each in deliveries(ledger)), overdue(ledger, today)
        proposed = [each for kind in (orders.TRANSFERS, orders.DEBITS) for each in orders.proposals(ledger, kind)]
        awaited = [each.ordered_for if each.ordered else each.reminder_due or each.document.due for each in items]
        # Each is the key of its text, how many there are, its tab, and whether it is urgent.
        counts = [
            ("undelivered", letters["failed"] + letters["unsure"], "mail", True),
            ("unsent", letters["waiting"] + letters["no_address"], "mail", False),
            ("statement", sum(known < day < today for day in awaited), "bank", False),
            ("unknown", len(unknown_payments(ledger)), "bank", False),
            ("overpaid", sum(each.is_surplus for each in items), "items", False),
            ("overdue", sum(known >= each.item.document.due for each in late), "reminders", False),
            ("to_order", sum(not each.item.is_surplus for each in proposed), "orders", False),
            (
                "not_run",
                sum(bool(each.ordered) and each.ordered_for + _BANK_DAYS < known for each in items),
                "orders",
                True,
            ),
        ]
        gaps = missing_statements(ledger)
    for key, count, tab, urgent in counts:
        if count:
            path = "/payments" if tab == "items" else f"/payments/{tab}"
            yield Matter(t(f"matter.{key}", count=count), path, t(f"pay.{tab}"), urgent)
    if gaps:
        yield Matter(t("matter.gaps"), "/payments/bank", t("pay.bank"), urgent=True)
