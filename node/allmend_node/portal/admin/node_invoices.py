"""Gives a member's node its own invoices. It is served beside the private links, and the meter's key signs in."""

from dataclasses import asdict
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import FileResponse

from allmend_apps.calendar import DAY_SECONDS
from allmend_node.billing.members import Member
from allmend_node.common.invoice_feed import LISTING, MAX_INVOICES, InvoiceSummary, asking_meter
from allmend_node.invoices.book import Book, Run, is_member
from allmend_node.invoices.documents import Document
from allmend_node.invoices.wording import is_debited
from allmend_node.payments.importing import known_until
from allmend_node.payments.items import Item, items_of
from allmend_node.payments.ledger import open_ledger
from allmend_node.portal.admin.desk import Premises
from allmend_node.portal.visit import Problem

_LAST_INVOICE_DAYS = 120
routes = APIRouter(prefix="/node/invoices")


class Caller:
    """A key stays with whoever wrote down its phrase, so a meter that has had two members gets nobody's invoices."""

    def __init__(self, request: Request) -> None:
        premises: Premises = request.app.state.subject
        home, header = premises.home, request.headers.get("authorization", "")
        address = asking_meter(header, home.genesis().hash, premises.now()) if home.has_chain else None
        if address is None:
            raise Problem(403)
        with home.members() as table:
            members = [member for member in table.all() if address in member.addresses]
        if len(members) != 1 or _is_superseded(members[0], address, premises.now()):
            raise Problem(403)
        self.member: Member = members[0]
        self.book, self._address = Book(home.invoice_folder), address

    def documents(self) -> list[tuple[Run, Document]]:
        """The newest first. One that covers other meters too tells of homes that this node does not stand in."""
        own = {self._address, *(meter.serial for meter in self.member.meters if meter.address == self._address)}
        found = self.book.find(is_member(self.member))[::-1]
        found = [(run, each) for run, each in found if each.addressee and set(each.addressee.meters) <= own]
        return found[:MAX_INVOICES]


@routes.get("")
def listing(caller: Annotated[Caller, Depends()]) -> Response:
    documents = [document for _, document in caller.documents()]
    with open_ledger(caller.book, [caller.member]) as ledger:
        items, known = items_of(ledger), known_until(ledger) or 0
    invoices = [asdict(_summary(document, items.get(document.number), known)) for document in documents]
    return Response(LISTING.text({"invoices": invoices}), media_type="application/json")


@routes.get("/{number}.pdf")
def pdf(caller: Annotated[Caller, Depends()], number: str) -> Response:
    for run, document in caller.documents():
        if document.number == number:
            return FileResponse(run.pdf(document))
    raise Problem(404)


def _is_superseded(member: Member, address: str, now: float) -> bool:
    """A key that was lost or replaced gets nothing more. After a move, the node has time for the last invoice."""
    end = max(meter.days.stop for meter in member.meters if meter.address == address)
    return any(meter.days.start >= end for meter in member.meters) or now > (end + _LAST_INVOICE_DAYS) * DAY_SECONDS


def _summary(document: Document, item: Item | None, known: int) -> InvoiceSummary:
    """A credit note has no item: it counts in that of its invoice."""
    to = document.addressee
    return InvoiceSummary(
        number=document.number,
        first_day=document.figures.first_day,
        end_day=document.figures.end_day,
        due=document.due,
        currency=document.currency,
        amount=document.figures.payable,
        open=item.open if item else 0,
        reference=document.reference,
        known_until=known,
        is_correction=item is None,
        is_cancelled=bool(item and item.is_cancelled and not item.open),
        is_debited=bool(item and to and is_debited(document, to) and not item.was_returned),
    )
