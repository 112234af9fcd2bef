"""Reminders of overdue invoices. They add no fee and no interest."""

from collections.abc import Collection
from dataclasses import dataclass

from allmend_chain.errors import InputError
from allmend_node.billing.rows import money
from allmend_node.common.sentences import sentence
from allmend_node.payments.importing import known_since, known_until, missing_statements
from allmend_node.payments.items import Item, doubts, items_of
from allmend_node.payments.ledger import Ledger
from allmend_node.payments.letters import Letter
from allmend_node.payments.mail import NEEDS_ATTENTION, deliveries
from allmend_node.payments.matching import unknown_payments
from allmend_node.payments.orders import is_collected

MAX_LEVEL = 3


@dataclass(frozen=True)
class Overdue:
    item: Item
    # Why it is reminded of only if the admin names it.
    caution: str

    @property
    def level(self) -> int:
        return self.item.reminders + 1

    def view(self) -> dict[str, object]:
        item = self.item
        return {
            "number": item.number,
            "name": item.issued.name,
            "open": money(item.left),
            "reminder": self.level,
            "held": self.caution,
        }


def overdue(ledger: Ledger, today: int) -> list[Overdue]:
    """Those whose days of grace have passed, or the days that their last reminder gave."""
    items, grace = items_of(ledger).values(), int(ledger.settings.grace_days)
    doubtful, since, known = doubts(ledger, items), known_since(ledger), known_until(ledger)
    letters = deliveries(ledger)
    # Where nothing was ever sent from here, the admin has another way.
    is_sender = any(each.day for each in letters)
    undelivered = {each.letter.number for each in letters if is_sender and each.state in NEEDS_ATTENTION}
    is_blind = bool(missing_statements(ledger)) or any(
        each.is_batch and each.rest > 0 for each in unknown_payments(ledger)
    )
    found = []
    for item in items:
        due = item.reminder_due or item.document.due
        if item.left <= 0 or item.due <= 0 or item.issued.to is None or today <= (item.reminder_due or due + grace):
            continue
        caution = doubtful.get(item.number, "")
        if item.reminders >= MAX_LEVEL:
            caution = sentence("three reminders have gone out: talk to the member, or write it off")
        elif is_collected(item) and not item.was_returned:
            caution = sentence("it is for us to collect this, by direct debit")
        elif item.number in undelivered:
            caution = sentence("the invoice or its last reminder may not have reached the member")
        elif known is None or known < due:
            caution = sentence("no statement reaches the due date: import the latest first")
        elif is_blind or since > item.document.date + 1:
            caution = sentence("a statement or the details of a batch are missing: import them first")
        found.append(Overdue(item, caution))
    return found


def remind(ledger: Ledger, today: int, only: Collection[str] = ()) -> list[Letter]:
    """Makes the reminders, which then wait to be sent like any document."""
    with ledger.changing():
        found = overdue(ledger, today)
        for number in sorted(set(only) - {each.item.number for each in found}):
            raise InputError(sentence("no reminder is due for {number}", number=ascii(number[:40])))
        chosen = [each for each in found if (each.item.number in only if only else not each.caution)]
        due = today + int(ledger.settings.reminder_days)
        for each in chosen:
            ledger.insert(
                "reminders", number=each.item.number, level=each.level, day=today, due=due, cents=each.item.left
            )
        return [Letter(each.item.issued, each.level, today, due, each.item.left) for each in chosen]
