"""Open items: what is left of each invoice and payout, with its credit notes and payments."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date

from allmend_apps.calendar import day_date, day_number
from allmend_chain.errors import InputError
from allmend_node.billing.rows import money
from allmend_node.common.sentences import sentence
from allmend_node.invoices.documents import Document
from allmend_node.payments.ledger import Issued, Ledger


@dataclass
class Item:
    """Money is in cents, and positive where the member pays."""

    issued: Issued
    due: int  # after credit notes
    is_cancelled: bool = False
    # Older than the setting `start`.
    is_before_start: bool = False
    payments: list[int] = field(default_factory=list)
    adjusted: int = 0
    # In a payment file, and in no statement yet.
    ordered: int = 0
    ordered_for: int = 0  # a day
    was_returned: bool = False
    reminders: int = 0
    reminder_due: int = 0

    @property
    def document(self) -> Document:
        return self.issued.document

    @property
    def number(self) -> str:
        return self.document.number

    @property
    def paid(self) -> int:
        return sum(self.payments)

    @property
    def open(self) -> int:
        return self.due - self.paid - self.adjusted - self._presumed

    @property
    def _presumed(self) -> int:
        """What counts as paid before the start, unless a statement shows it after all."""
        payable = self.document.figures.payable if self.is_before_start else 0
        rest = payable - sum(cents for cents in self.payments if cents * payable > 0)
        return rest if rest * payable > 0 else 0

    @property
    def left(self) -> int:
        """Once the bank has done as ordered."""
        return self.open - self.ordered

    @property
    def is_open(self) -> bool:
        return bool(self.open or self.ordered)

    @property
    def is_surplus(self) -> bool:
        """More has moved than the document asks, whichever way."""
        return self.left != 0 and self.left * self.due <= 0

    @property
    def party(self) -> object:
        to = self.issued.to
        return self.document.currency, (to.member or to.person) if to else self.number

    def state(self, today: int) -> str:
        if self.is_surplus:
            return "paid_twice" if self.payments.count(self.due) > 1 else "overpaid"
        if self.ordered:
            return "ordered"
        if not self.open:
            return "cancelled" if self.is_cancelled else "paid"
        if self.was_returned:
            return "returned"
        if self.open < 0:
            return "to_pay_out"
        return "overdue" if today > self.document.due else "partly_paid" if self.paid else "open"

    def view(self, today: int) -> dict[str, object]:
        return {
            "number": self.number,
            "name": self.issued.name,
            "due": str(day_date(self.document.due)),
            "currency": self.document.currency,
            "amount": money(self.due),
            "paid": money(self.paid),
            "open": money(self.open),
            "state": self.state(today),
            "reminders": self.reminders,
        }


def first_day(ledger: Ledger) -> int:
    start = ledger.settings.start
    return day_number(date.fromisoformat(start)) if start else 0


def items_of(ledger: Ledger) -> dict[str, Item]:
    """By number, settled ones too. A credit note counts in the item of its invoice."""
    items: dict[str, Item] = {}
    start = first_day(ledger)
    for number, issued in ledger.issued.items():
        document = issued.document
        if not document.credits:
            items[number] = Item(issued, document.figures.payable, is_before_start=document.date < start)
            continue
        item = items[document.credits]
        item.due += document.figures.payable
        item.is_cancelled |= document.figures.lines[0].key == "cancellation"
        if document.date < start:
            item.adjusted += document.figures.payable

    def of(number: str) -> Item:
        if number not in items:
            raise InputError(f"the payments name {number}, which {ledger.book.folder} lacks: restore its last runs")
        return items[number]

    query = "SELECT number, a.cents, is_return FROM allocations a JOIN payments ON id = payment ORDER BY day, id"
    for number, cents, is_return in ledger.rows(query):
        of(number).payments.append(cents)
        of(number).was_returned |= bool(is_return)
    for number, other, cents in ledger.rows("SELECT number, other, cents FROM adjustments"):
        of(number).adjusted += cents
        if other:
            of(other).adjusted -= cents
    query = "SELECT number, cents, day FROM instructions WHERE payment IS NULL AND NOT is_withdrawn ORDER BY day"
    for number, cents, day in ledger.rows(query):
        of(number).ordered += cents
        of(number).ordered_for = day
    for number, level, due in ledger.rows("SELECT number, level, due FROM reminders ORDER BY level"):
        of(number).reminders, of(number).reminder_due = level, due
    return items


def open_items(ledger: Ledger) -> list[Item]:
    return [item for item in items_of(ledger).values() if item.is_open]


def item_called(ledger: Ledger, number: str) -> Item:
    return items_of(ledger)[ledger.find(number).document.credits or number]


def doubts(ledger: Ledger, items: Collection[Item]) -> dict[str, str]:
    """The items that may be settled in truth, each with the reason. They are not reminded of, paid or collected."""
    query = """SELECT currency, cents, day FROM payments
        WHERE aside = '' AND id NOT IN (SELECT payment FROM allocations) ORDER BY day"""
    unknown = {(currency, cents): day for currency, cents, day in ledger.rows(query)}
    surplus = {(item.party, item.left > 0): item.number for item in items if item.is_surplus}
    found: dict[str, str] = {}
    for item in items:
        if other := surplus.get((item.party, item.left < 0)):
            found[item.number] = sentence("too much was paid on {number}: offset that first", number=other)
        elif unknown.get((item.document.currency, item.left), -1) >= item.document.date:
            found[item.number] = sentence("an unknown payment has just this amount: assign it or set it aside first")
    return found


def offset(ledger: Ledger, today: int, numbers: Iterable[str] = ()) -> list[dict[str, object]]:
    """Moves what was overpaid, on those documents or on all, to the same member's open ones, the oldest first."""
    moved: list[dict[str, object]] = []
    with ledger.changing():
        items = items_of(ledger)
        by_party = defaultdict(list)
        for item in items.values():
            by_party[item.party].append(item)
        named = [items[item_called(ledger, number).number] for number in numbers]
        for source in named or [item for item in items.values() if item.is_surplus]:
            for target in by_party[source.party]:
                if source.left * target.left < 0:
                    cents = min(abs(source.left), abs(target.left)) * (1 if source.left > 0 else -1)
                    ledger.insert("adjustments", number=source.number, other=target.number, day=today, cents=cents)
                    source.adjusted += cents
                    target.adjusted -= cents
                    moved.append({"from": source.number, "to": target.number, "amount": money(abs(cents))})
        if not moved:
            raise InputError(sentence("there is nothing to offset: the member has no open document for it"))
    return moved


def write_off(ledger: Ledger, number: str, today: int) -> int:
    """Gives up what is left. Returns it."""
    with ledger.changing():
        item = item_called(ledger, number)
        if not item.left:
            raise InputError(sentence("nothing is left to pay on {number}", number=item.number))
        ledger.insert("adjustments", number=item.number, other="", day=today, cents=item.left)
    return item.left


def reopen(ledger: Ledger, number: str, today: int) -> None:
    """Undoes a document's write-offs and offsets by opposite ones, since the accountant may have booked them."""
    with ledger.changing():
        query = """SELECT number, other, sum(cents) FROM adjustments WHERE ? IN (number, other)
            GROUP BY number, other HAVING sum(cents)"""
        found = ledger.rows(query, item_called(ledger, number).number)
        if not found:
            raise InputError(sentence("nothing was written off or offset on {number}", number=number))
        for own, other, cents in found:
            ledger.insert("adjustments", number=own, other=other, day=today, cents=-cents)
