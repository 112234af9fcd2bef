"""A ledger from a backup does not know what was sent or ordered after the backup was made."""

from contextlib import suppress

from allmend_chain.errors import CheckFailed
from allmend_node.invoices.book import Book
from allmend_node.payments.items import open_items
from allmend_node.payments.ledger import FILE, open_ledger
from allmend_node.payments.mail import TO_SEND, deliveries, note_delivery


def mark_restored(book: Book) -> None:
    """What was still to send, pay or collect then goes out only if the admin names it."""
    if not (book.folder / FILE).exists():
        return
    # A damaged book is restored too. Nothing can be sent or paid from it.
    with suppress(CheckFailed), open_ledger(book) as ledger, ledger.changing():
        for each in deliveries(ledger):
            if each.state in (*TO_SEND, "no_address"):
                note_delivery(ledger, each.letter, "unsure", each.letter.day or each.letter.issued.document.date)
        for item in open_items(ledger):
            ledger.insert("restored", number=item.number)
