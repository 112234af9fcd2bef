"""Payment files: transfers to those who are owed, and direct debits. What is in one file gets into no other."""

import hashlib
import secrets
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime

from allmend_apps.calendar import day_date
from allmend_chain.errors import InputError
from allmend_node.billing.member_terms import is_qr_iban
from allmend_node.billing.rows import money
from allmend_node.common.sentences import sentence
from allmend_node.invoices.documents import Addressee
from allmend_node.invoices.wording import is_debited
from allmend_node.payments.items import Item, doubts, items_of
from allmend_node.payments.ledger import Ledger
from allmend_node.payments.pain import Header, Instruction, debit_file, transfer_file

TRANSFERS, DEBITS = "transfers", "debits"
_MAX_CENTS = 999_999_999_99
_SWISS = ("CH", "LI")


@dataclass(frozen=True)
class Proposal:
    item: Item
    to: Addressee
    # Why it cannot go into a file.
    obstacle: str
    # Why it goes in only if the admin names it.
    caution: str

    def view(self) -> dict[str, object]:
        return {
            "number": self.item.number,
            "name": self.to.person.name,
            "iban": self.to.terms.iban,
            "amount": money(abs(self.item.left)),
            "held": self.obstacle or self.caution,
        }


@dataclass(frozen=True)
class Order:
    id: str
    kind: str
    day: int
    currency: str
    cents: int
    count: int
    # The documents whose payment no statement has shown yet.
    waiting: tuple[str, ...]
    withdrawn: int
    has_file: bool

    @property
    def state(self) -> str:
        return "ordered" if self.waiting else "withdrawn" if self.withdrawn == self.count else "paid"

    def view(self) -> dict[str, object]:
        return {
            "id": self.id,
            "kind": self.kind,
            "date": str(day_date(self.day)),
            "currency": self.currency,
            "amount": money(self.cents),
            "payments": self.count,
            "waiting": len(self.waiting),
            "withdrawn": self.withdrawn,
        }


def proposals(ledger: Ledger, kind: str) -> list[Proposal]:
    items = items_of(ledger).values()
    doubtful, found = doubts(ledger, items), []
    restored = {number for (number,) in ledger.rows("SELECT number FROM restored")}
    for item in items:
        to = item.issued.to
        if to is None or not (item.left < 0 if kind == TRANSFERS else item.left > 0 and is_collected(item)):
            continue
        caution = ""
        if item.was_returned:
            caution = sentence("the bank returned an earlier payment: check the account first")
        elif item.number in restored:
            caution = sentence("this is from a backup: check in e-banking that it was not ordered since")
        elif item.is_surplus:
            caution = sentence("this pays back what was paid too much")
        found.append(Proposal(item, to, _obstacle(item, to, kind) or doubtful.get(item.number, ""), caution))
    return found


def is_collected(item: Item) -> bool:
    """The invoice must have announced it, and the mandate must still stand."""
    then, now = item.document.addressee, item.issued.to
    return item.document.figures.payable > 0 and all(to and is_debited(item.document, to) for to in (then, now))


def digest(found: Collection[Proposal]) -> str:
    """Ties a file to the list that the admin saw."""
    return hashlib.sha256(repr([each.view() for each in found]).encode()).hexdigest()[:12]


def create_order(
    ledger: Ledger, kind: str, today: int, day: int | None = None, only: Collection[str] = (), expect: str | None = None
) -> Order:
    """The file is kept in the same step that marks its documents, so a crash loses neither."""
    if day is not None and not today + (kind == DEBITS) <= day <= today + 365:
        raise InputError(sentence("the day of payment must be within a year, and for a debit after today"))
    with ledger.changing():
        found = proposals(ledger, kind)
        if expect not in (None, digest(found)):
            raise InputError(sentence("the list has changed since it was shown: look at it again"))
        chosen = _chosen(found, only)
        header = _header(ledger, kind, today, chosen[0].item.document.currency)
        if any(each.item.document.currency != header.currency for each in chosen):
            raise InputError(sentence("a file has one currency: choose the documents of one"))
        days = [_weekday(today + 1 if day is None else day) for _ in chosen]
        if kind == DEBITS:
            # Not before the day that the invoice announced.
            days = [max(own, _weekday(each.item.document.due)) for own, each in zip(days, chosen, strict=True)]
        instructions = [
            Instruction(
                end_to_end=f"{header.id}-{place}",
                batch=f"{header.id}-B{sorted(set(days)).index(own) + 1}",
                day=own,
                cents=abs(each.item.left),
                number=each.item.number,
                person=each.to.person,
                terms=each.to.terms,
            )
            for place, (own, each) in enumerate(zip(days, chosen, strict=True), 1)
        ]
        file = (transfer_file if kind == TRANSFERS else debit_file)(header, instructions)
        ledger.insert("orders", id=header.id, kind=kind, day=today, currency=header.currency, file=file)
        for instruction in instructions:
            kept = {name: getattr(instruction, name) for name in ("end_to_end", "batch", "number", "day")}
            cents = instruction.cents if kind == DEBITS else -instruction.cents
            ledger.insert("instructions", order_id=header.id, cents=cents, **kept)
    return order_called(ledger, header.id)


def orders_of(ledger: Ledger) -> list[Order]:
    found = []
    for row in ledger.rows("SELECT id, kind, day, currency, file IS NOT NULL FROM orders ORDER BY rowid"):
        own = ledger.rows("SELECT * FROM instructions WHERE order_id = ? ORDER BY rowid", row["id"])
        unpaid = [each for each in own if each["payment"] is None]
        waiting = tuple(each["number"] for each in unpaid if not each["is_withdrawn"])
        cents, withdrawn = abs(sum(each["cents"] for each in own)), len(unpaid) - len(waiting)
        has_file = bool(row[4]) and len(waiting) == len(own)
        found.append(Order(row[0], row[1], row[2], row[3], cents, len(own), waiting, withdrawn, has_file))
    return found


def order_called(ledger: Ledger, order_id: str) -> Order:
    for order in orders_of(ledger):
        if order.id == order_id:
            return order
    raise InputError(sentence("there is no payment file {id}", id=ascii(order_id[:40])))


def order_file(ledger: Ledger, order_id: str) -> bytes:
    """The same bytes each time, so that a bank knows a second upload by its identifier."""
    if not order_called(ledger, order_id).has_file:
        raise InputError(
            sentence("{id} is not given out again: a part of it is paid, withdrawn or erased", id=order_id)
        )
    return bytes(ledger.rows("SELECT file FROM orders WHERE id = ?", order_id)[0][0])


def withdraw(ledger: Ledger, order_id: str, only: Collection[str] = ()) -> list[str]:
    """For payments that the bank never got, or refused. Their documents can go into a new file."""
    with ledger.changing():
        waiting = order_called(ledger, order_id).waiting
        if not waiting or set(only) - set(waiting):
            raise InputError(sentence("only payments that {id} still waits for can be withdrawn", id=order_id))
        for number in only or waiting:
            ledger.execute(
                "UPDATE instructions SET is_withdrawn = 1 WHERE order_id = ? AND number = ?", order_id, number
            )
    return list(only or waiting)


def _chosen(found: list[Proposal], only: Collection[str]) -> list[Proposal]:
    by_number = {each.item.number: each for each in found}
    for number in only:
        if number not in by_number:
            raise InputError(sentence("nothing is left to pay on {number}", number=ascii(number[:40])))
        if obstacle := by_number[number].obstacle:
            raise InputError(sentence("{number}: {reason}", number=number, reason=obstacle))
    chosen = [each for each in found if (each.item.number in only if only else not (each.obstacle or each.caution))]
    if not chosen:
        raise InputError(sentence("there is no payment to put into a file"))
    return chosen


def _obstacle(item: Item, to: Addressee, kind: str) -> str:
    iban, currency = to.terms.iban, item.document.currency
    if not iban or is_qr_iban(iban):
        return sentence("the member needs a plain IBAN")
    if abs(item.left) > _MAX_CENTS or not (currency == "EUR" or (currency == "CHF" and iban[:2] in _SWISS)):
        return sentence("pay this in e-banking: files are for CHF within Switzerland, and for EUR")
    if not to.person.town and (iban[:2] in _SWISS or item.issued.run.issuer.is_swiss):
        return sentence("the bank needs the member's town")
    if kind == DEBITS and to.terms.mandate_date > str(day_date(item.document.due)):
        return sentence("the mandate is dated after the debit")
    return ""


def _header(ledger: Ledger, kind: str, today: int, currency: str) -> Header:
    settings, issuer = ledger.settings, ledger.issuer
    iban = (settings.iban or issuer.iban) if issuer.has_qr_iban else issuer.iban
    if is_qr_iban(iban):
        raise InputError(sentence("a QR-IBAN only receives: give the account's plain IBAN as the setting `iban`"))
    if kind == DEBITS and not settings.creditor_id:
        raise InputError(sentence("direct debits need the setting `creditor_id`, which the bank gives you"))
    # Random, so that a folder restored from a backup does not use one again.
    order_id = f"{day_date(today):%Y%m%d}-{secrets.token_hex(4).upper()}"
    return Header(order_id, datetime.now(UTC), issuer, iban, currency, settings.creditor_id)


def _weekday(day: int) -> int:
    """Banks move a holiday themselves."""
    return day + {5: 2, 6: 1}.get(day_date(day).weekday(), 0)
