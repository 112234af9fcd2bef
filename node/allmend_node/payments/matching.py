"""Finds the document that a payment is for, or lets the admin say."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from allmend_apps.calendar import day_date
from allmend_chain.errors import InputError
from allmend_node.billing.members import folded
from allmend_node.billing.rows import money
from allmend_node.common.sentences import sentence
from allmend_node.payments.addresses import compact
from allmend_node.payments.erasure import blank_erased
from allmend_node.payments.items import Item, item_called, items_of
from allmend_node.payments.ledger import Ledger

ASIDE = ("other", "advance")
_NUMBER = re.compile(r"(?<![\w-])(?:CN-)?[0-9]{4}-[0-9]{5,}(?![\w-])")


@dataclass(frozen=True)
class Payment:
    id: int
    day: int
    currency: str
    cents: int
    name: str
    iban: str
    reference: str
    text: str
    is_return: bool
    is_batch: bool
    is_from_bank: bool
    aside: str
    assigned: Mapping[str, int]  # by document

    @property
    def rest(self) -> int:
        return self.cents - sum(self.assigned.values())

    @property
    def is_unknown(self) -> bool:
        return bool(self.rest) and not self.aside

    @property
    def state(self) -> str:
        return "assigned" if not self.rest else self.aside or ("batch" if self.is_batch else "unknown")

    def view(self) -> dict[str, object]:
        return {
            "id": self.id,
            "date": str(day_date(self.day)),
            "amount": money(self.cents),
            "unassigned": money(self.rest),
            "state": self.state,
            "documents": " ".join(self.assigned),
            "name": self.name,
            "reference": self.reference,
            "text": self.text,
        }


def payments_of(ledger: Ledger) -> list[Payment]:
    assigned: dict[int, dict[str, int]] = {}
    for payment, number, cents in ledger.rows("SELECT payment, number, sum(cents) FROM allocations GROUP BY 1, 2"):
        assigned.setdefault(payment, {})[number] = cents
    return [
        Payment(
            **{name: row[name] for name in ("id", "day", "currency", "cents", "name", "iban", "reference", "text")},
            is_return=bool(row["is_return"]),
            is_batch=bool(row["is_batch"]),
            is_from_bank=bool(row["account"]),
            aside=row["aside"],
            assigned=assigned.get(row["id"], {}),
        )
        for row in ledger.rows("SELECT * FROM payments WHERE cents ORDER BY day, id")
    ]


def unknown_payments(ledger: Ledger) -> list[Payment]:
    return [each for each in payments_of(ledger) if each.is_unknown]


def suggestions(payment: Payment, items: Sequence[Item]) -> list[str]:
    """The open items that share its payer or amount, the likeliest first. Neither is enough to book on."""

    def score(item: Item) -> int:
        to = item.issued.to
        is_payer = to is not None and (
            (payment.iban and payment.iban == to.terms.iban)
            or set(folded(to.person.name).split()) == set(folded(payment.name).replace(",", " ").split())
        )
        return 2 * is_payer + (item.open == payment.rest)

    fitting = [each for each in items if each.document.currency == payment.currency and each.open * payment.rest > 0]
    return [item.number for item in sorted(fitting, key=score, reverse=True) if score(item)]


def match_all(ledger: Ledger) -> int:
    """Assigns each payment that names its document, and returns how many did."""
    items, matched = items_of(ledger), 0
    references = {
        each.document.reference: items[each.document.credits or number] for number, each in ledger.issued.items()
    }
    query = """SELECT * FROM payments WHERE cents AND NOT by_hand AND id NOT IN (SELECT payment FROM allocations)
        ORDER BY is_return, is_bare, day, id"""
    for row in ledger.rows(query):
        if ordered := _instructions(ledger, row):
            for each in ordered:
                cents = row["cents"] if len(ordered) == 1 else each["cents"]
                _allocate(ledger, row["id"], items[each["number"]], cents, each["end_to_end"])
                if cents * each["cents"] < 0:
                    ledger.execute("UPDATE payments SET is_return = 1 WHERE id = ?", row["id"])
            matched += 1
        elif (item := _named(ledger, row, items, references)) and _fits(row, item):
            _allocate(ledger, row["id"], item, row["cents"])
            matched += 1
    blank_erased(ledger)
    return matched


def assign(ledger: Ledger, payment_id: int, number: str, cents: int | None = None) -> Payment:
    """All that is unassigned of a payment, or `cents` of it."""
    with ledger.changing():
        payment, item = payment_called(ledger, payment_id), item_called(ledger, number)
        if payment.currency != item.document.currency:
            raise InputError(sentence("{number} is in another currency than this payment", number=item.number))
        cents = abs(payment.rest) if cents is None else cents
        if not 0 < cents <= abs(payment.rest):
            raise InputError(sentence("of this payment, {amount} is left to assign", amount=money(abs(payment.rest))))
        _allocate(ledger, payment_id, item, cents if payment.rest > 0 else -cents)
        ledger.execute("UPDATE payments SET by_hand = 1 WHERE id = ?", payment_id)
        blank_erased(ledger)
        return payment_called(ledger, payment_id)


def set_aside(ledger: Ledger, payment_id: int, kind: str = "other") -> Payment:
    """What is unassigned of it is for no document: an advance, or other business such as the grid's bill."""
    if kind not in ASIDE:
        raise InputError(f"a payment is set aside as {' or '.join(ASIDE)}")
    with ledger.changing():
        payment_called(ledger, payment_id)
        ledger.execute("UPDATE payments SET by_hand = 1, aside = ? WHERE id = ?", kind, payment_id)
        return payment_called(ledger, payment_id)


def unassign(ledger: Ledger, payment_id: int) -> None:
    """It is unknown again, and no import matches it anew. One that was recorded by hand is removed."""
    with ledger.changing():
        payment_called(ledger, payment_id)
        release(ledger, payment_id)
        ledger.execute("UPDATE payments SET by_hand = 1, aside = '' WHERE id = ?", payment_id)
        ledger.execute("DELETE FROM payments WHERE id = ? AND account = ''", payment_id)


def record(ledger: Ledger, number: str, day: int, cents: int | None = None) -> Payment:
    """A payment that no statement will show, such as cash. It goes the way that the item is open."""
    with ledger.changing():
        item = item_called(ledger, number)
        if not item.left:
            raise InputError(sentence("nothing is left to pay on {number}", number=item.number))
        cents = abs(item.left) if cents is None else cents
        if not 0 < cents <= abs(item.left):
            raise InputError(
                sentence("on {number}, {amount} is left to pay", number=number, amount=money(abs(item.left)))
            )
        signed = cents if item.left > 0 else -cents
        amounts = {"currency": item.document.currency, "cents": signed, "reported": signed}
        payment = ledger.insert("payments", account="", day=day, by_hand=True, **amounts)
        ledger.insert("allocations", payment=payment, number=item.number, cents=signed)
        return payment_called(ledger, payment)


def release(ledger: Ledger, payment_id: int) -> None:
    ledger.execute("DELETE FROM allocations WHERE payment = ?", payment_id)
    ledger.execute("UPDATE instructions SET payment = NULL WHERE payment = ?", payment_id)


def payment_called(ledger: Ledger, payment_id: int) -> Payment:
    for payment in payments_of(ledger):
        if payment.id == payment_id:
            return payment
    raise InputError(sentence("there is no payment {number}", number=payment_id))


def _instructions(ledger: Ledger, row: Any) -> list[Any]:
    """Those of our payment files that it carries out: one, or a whole batch. The bank may run a withdrawn one too."""
    if own := ledger.rows("SELECT * FROM instructions WHERE end_to_end = ?", row["end_to_end"].upper()):
        return own
    query = "SELECT * FROM instructions WHERE batch = ? AND payment IS NULL"
    batch = ledger.rows(query, row["batch"].upper())
    for group in ([each for each in batch if not each["is_withdrawn"]], batch):
        if sum(each["cents"] for each in group) == row["cents"]:
            return group
    return []


def _named(ledger: Ledger, row: Any, items: Mapping[str, Item], references: Mapping[str, Item]) -> Item | None:
    """By its reference. Without one, by a text that names one document and no other."""
    if row["reference"]:
        return references.get(row["reference"])
    text = f"{row['text']} | {row['end_to_end']}".upper()
    packed = compact(text)
    found = {item.number for reference, item in references.items() if reference in packed}
    numbers = _NUMBER.findall(text)
    found |= {ledger.issued[each].document.credits or each for each in numbers if each in ledger.issued}
    return items[found.pop()] if len(found) == 1 and all(each in ledger.issued for each in numbers) else None


def _fits(row: Any, item: Item) -> bool:
    """Others count their invoices as we do, so money that leaves is matched only where it is owed or taken back."""
    cents, document = row["cents"], item.document
    if row["currency"] != document.currency or row["day"] < document.date:
        return False
    if row["is_return"]:
        return bool(cents * item.paid < 0 and abs(cents) <= abs(item.paid))
    if cents > 0:
        return document.figures.payable > 0 or item.open > 0
    return bool(item.open <= cents or cents == document.figures.payable)


def _allocate(ledger: Ledger, payment_id: int, item: Item, cents: int, end_to_end: str = "") -> None:
    ledger.insert("allocations", payment=payment_id, number=item.number, cents=cents)
    item.payments.append(cents)
    # Without our identifier, the same amount for the same document is taken for what was ordered.
    ledger.execute(
        """UPDATE instructions SET payment = ? WHERE end_to_end = (SELECT end_to_end FROM instructions
        WHERE payment IS NULL AND (end_to_end = ? AND cents * ? > 0
            OR ? = '' AND number = ? AND cents = ? AND NOT is_withdrawn))""",
        *(payment_id, end_to_end, 1 if cents > 0 else -1, end_to_end, item.number, cents),
    )
