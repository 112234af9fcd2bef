"""Invoices: a preview, the numbered run, and its files."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse

from allmend_chain.errors import CheckFailed
from allmend_node.admin.home import ISSUER_FILE as ISSUER_FILE
from allmend_node.admin.office import Office
from allmend_node.common.sentences import edited, sentence
from allmend_node.invoices.book import Book, Run, cancelled_numbers
from allmend_node.invoices.documents import Document
from allmend_node.invoices.drafts import Draft
from allmend_node.portal.admin.desk import Desk, MyDesk
from allmend_node.portal.admin.sender import issuer_of
from allmend_node.portal.admin.sender import save_sender as save_sender
from allmend_node.portal.admin.sender import sender as sender
from allmend_node.portal.visit import Problem, Visitor, attachment

_LONG_NUMBER = 14
routes = APIRouter(prefix="/billing")


@dataclass(frozen=True)
class Basis:
    """A closed period, or uploaded readings. It is drafted anew at each step, with the members as they are then."""

    draft: Callable[[Office], Draft]


@routes.get("/preview/{basis}")
def preview(visit: Visitor, desk: MyDesk, basis: str) -> Response:
    with desk.reading() as office:
        draft, twice, issued = _to_issue(desk, office, basis)
    return visit.page(
        "admin/invoice_preview.html",
        named=partial(_named, draft),
        draft=draft,
        twice=twice,
        issued=issued,
        issuer=issuer_of(desk),
    )


@routes.get("/preview/{basis}/{index}")
def sample(desk: MyDesk, basis: str, index: int) -> Response:
    from allmend_node.invoices.pdf import render_pdf
    from allmend_node.invoices.runs import with_payment

    with desk.reading() as office:
        draft, today, issuer = _to_issue(desk, office, basis)[0], desk.premises.today(), issuer_of(desk)
    if issuer is None or index not in range(len(draft.items)):
        raise Problem(404)
    addressee, figures = draft.items[index]
    pdf = render_pdf(with_payment(Document("", today, draft.currency, figures, addressee), issuer), issuer)
    return Response(pdf, media_type="application/pdf", headers=attachment("preview.pdf"))


@routes.post("/preview/{basis}")
def issue(visit: Visitor, desk: MyDesk, basis: str) -> Response:
    from allmend_node.invoices import runs

    def act() -> Response:
        with desk.changing() as office:
            draft, issuer = _to_issue(desk, office, basis)[0], issuer_of(desk)
            if issuer is None or draft.digest != visit.field("digest"):
                raise CheckFailed(sentence("the invoices have changed since that preview: here is the new one"))
            allow_gaps, allow_estimates = (bool(visit.field(name)) for name in ("allow_gaps", "allow_estimates"))
            accepted = [
                doubt.name for index, doubt in enumerate(draft.doubts) if visit.field(f"accept_{index}") == doubt.name
            ]
            run = runs.issue(book_of(desk), draft, issuer, desk.premises.today(), allow_gaps, allow_estimates, accepted)
        return visit.redirect(f"/billing/runs/{run.folder.name}", visit.t("invoice.done"))

    return visit.answer(act, lambda: preview(visit, desk, basis))


@routes.get("/runs/{name}")
def issued(visit: Visitor, desk: MyDesk, name: str) -> Response:
    return visit.page("admin/run.html", run=_run(desk, name), cancelled=cancelled_numbers(book_of(desk).runs()))


@routes.get("/runs/{name}/{file}")
def download(desk: MyDesk, name: str, file: str) -> Response:
    run = _run(desk, name)
    if file not in (*run.hashes, "invoices.csv") or not (run.folder / file).exists():
        raise Problem(404)
    return FileResponse(run.folder / file, filename=file)


def book_of(desk: Desk) -> Book:
    return Book(desk.premises.home.invoice_folder)


def _named(draft: Draft, note: str) -> str:
    """A metering point's 33 characters tell a reader less than its member's name and the last few."""
    names = {meter: to.person.name for to, _ in draft.items for meter in to.meters if len(meter) >= _LONG_NUMBER}
    if not names:
        return note
    pattern = re.compile("|".join(map(re.escape, sorted(names, key=len, reverse=True))))
    return edited(note, lambda part: pattern.sub(lambda found: f"{names[found[0]]} (…{found[0][-6:]})", part))


def _to_issue(desk: Desk, office: Office, basis: str) -> tuple[Draft, list[str], int]:
    """The draft, what stands in its way, and how many documents are left out because they have been issued."""
    from allmend_node.invoices.runs import already_invoiced

    draft, runs = desk.premises.drafts.find(basis, Basis).draft(office), book_of(desk).runs()
    if not (twice := already_invoiced(runs, draft)):
        return draft, [], 0
    rest = tuple(item for item in draft.items if not already_invoiced(runs, replace(draft, items=(item,))))
    return (replace(draft, items=rest), [], len(draft.items) - len(rest)) if rest else (draft, twice, 0)


def _run(desk: Desk, name: str) -> Run:
    for run in book_of(desk).runs():
        if run.folder.name == name:
            return run
    raise Problem(404)
