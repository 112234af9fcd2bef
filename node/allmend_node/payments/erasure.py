"""Erases a person from the book and from the ledger. Amounts, dates and document numbers stay."""

import re

from allmend_chain.errors import InputError
from allmend_node.billing.members import Member, folded
from allmend_node.billing.rows import money
from allmend_node.common.sentences import sentence
from allmend_node.invoices.book import Book, is_member
from allmend_node.payments.items import open_items
from allmend_node.payments.ledger import FILE, Ledger, open_ledger

# A payer chooses the reference and the end-to-end identifier too.
_BLANK = "name = '', iban = '', text = '', reference = '', end_to_end = '', is_erased = 1"


def require_nothing_open(book: Book, member: Member) -> None:
    """Only where payments are tracked: elsewhere every invoice looks open."""
    if not (book.folder / FILE).exists():
        return
    with open_ledger(book) as ledger:
        if not ledger.rows("SELECT 1 FROM payments UNION SELECT 1 FROM orders"):
            return
        for item in open_items(ledger):
            if item.document.addressee and is_member(member)(item.document.addressee):
                raise InputError(
                    sentence(
                        "{amount} is open on {number}: settle it or write it off first, or give --force",
                        amount=money(abs(item.open or item.ordered)),
                        number=item.number,
                    )
                )


def forget_member(book: Book, member: Member | None) -> list[str]:
    """Returns the numbers of their documents. Without a member, it completes an erasure that was interrupted."""
    chosen = is_member(member) if member else lambda _: False
    if not (book.folder / FILE).exists():
        return book.forget(chosen)
    with open_ledger(book) as ledger, ledger.alone_with_mail(patience=60):
        # First, while the book still says who they are.
        if member:
            with ledger.changing():
                _blank_mentions(ledger, member)
        numbers = book.forget(chosen)
        with ledger.changing():
            blank_erased(ledger)
        ledger.purge()
    return numbers


def blank_erased(ledger: Ledger) -> None:
    """Clears all that belongs to erased documents, also where a payment for one comes later."""
    for number in (number for number, each in ledger.issued.items() if each.to is None):
        own = "SELECT payment FROM allocations WHERE number = ?"
        ledger.execute(f"UPDATE payments SET {_BLANK} WHERE NOT is_erased AND id IN ({own})", number)
        ledger.execute("UPDATE deliveries SET reason = '' WHERE number = ?", number)
        orders = "SELECT order_id FROM instructions WHERE number = ?"
        ledger.execute(f"UPDATE orders SET file = NULL WHERE id IN ({orders})", number)


def _blank_mentions(ledger: Ledger, member: Member) -> None:
    """Payments from their accounts, or with their name in any order, whichever document those are for."""
    own = {
        number: to
        for number, each in ledger.issued.items()
        if (to := each.document.addressee) and is_member(member)(to)
    }
    query = "SELECT number, iban FROM allocations JOIN payments ON id = payment"
    ibans = {iban for number, iban in ledger.rows(query) if number in own}
    ibans = (ibans | {member.terms.iban} | {to.terms.iban for to in own.values()}) - {""}
    names = [_words(person.name) for person in {member.person, *(to.person for to in own.values())}]
    for row in ledger.rows("SELECT id, iban, name || ' ' || text || ' ' || end_to_end AS words FROM payments"):
        words = _words(row["words"])
        if row["iban"] in ibans or any(name and name <= words for name in names):
            ledger.execute(f"UPDATE payments SET {_BLANK} WHERE id = ?", row["id"])


def _words(text: str) -> set[str]:
    """Banks write Müller as MUELLER or MULLER."""
    from anyascii import anyascii

    return set(re.findall(r"\w+", re.sub("(?<=[aou])e", "", anyascii(folded(text)).lower())))
