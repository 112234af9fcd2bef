"""The ledger of an admin's folder, which knows the members as they are today."""

from contextlib import AbstractContextManager

from allmend_node.admin.home import AdminHome
from allmend_node.admin.links import new_link
from allmend_node.invoices.book import Book
from allmend_node.payments.ledger import Ledger, open_ledger
from allmend_node.payments.letters import Letter


def ledger_of(home: AdminHome) -> AbstractContextManager[Ledger]:
    with home.members() as table:
        return open_ledger(Book(home.invoice_folder), table.all())


def private_link(home: AdminHome, now: float, letter: Letter) -> str:
    """For an e-mail, where the community has an address for such links."""
    member = letter.to.member
    return new_link(home, member, now) if member is not None and home.community().links_url else ""
