"""Invoices: their sender, a preview, the numbered run, and its files."""

import tempfile
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import tomlkit
from fastapi import APIRouter, Response
from fastapi.responses import FileResponse

from allmend_chain.errors import CheckFailed, InputError
from allmend_chain.files import write_file
from allmend_node.admin.office import Office
from allmend_node.billing.members import PERSON_FIELDS
from allmend_node.common.settings import FORMAT
from allmend_node.invoices.book import Book, Run
from allmend_node.invoices.documents import Document
from allmend_node.invoices.drafts import Draft
from allmend_node.invoices.issuer import Issuer, load_issuer
from allmend_node.portal.admin.desk import Desk, MyDesk
from allmend_node.portal.admin.forms import without_folder
from allmend_node.portal.visit import Problem, Visitor, attachment

ISSUER_FILE = "issuer.toml"
_ISSUER_TEXTS = (*PERSON_FIELDS, "iban", "bic", "vat_id", "record_url")
routes = APIRouter(prefix="/billing")


@dataclass(frozen=True)
class Basis:
    """A closed period, or uploaded readings. It is drafted anew at each step, with the members as they are then."""

    draft: Callable[[Office], Draft]


@routes.get("/sender")
def sender(visit: Visitor, desk: MyDesk) -> Response:
    issuer = _issuer(desk)
    known = asdict(issuer) | asdict(issuer.person) if issuer else {"payment_days": Issuer.payment_days}
    return visit.page("admin/sender.html", known=known)


@routes.post("/sender")
def save_sender(visit: Visitor, desk: MyDesk) -> Response:
    def act() -> Response:
        days = visit.field("payment_days")[:9]
        fields = {name: visit.field(name) for name in _ISSUER_TEXTS}
        text = tomlkit.dumps({"format": FORMAT, **fields, "payment_days": int(days) if days.isdecimal() else days})
        with tempfile.TemporaryDirectory() as folder:
            trial = Path(folder, ISSUER_FILE)
            trial.write_text(text, "utf-8")
            try:
                load_issuer(trial)
            except InputError as error:
                raise InputError(without_folder(str(error), [trial])) from None
        write_file(desk.premises.home.path / ISSUER_FILE, text)
        return visit.redirect("/billing", visit.t("sender.done"))

    return visit.answer(act, lambda: sender(visit, desk))


@routes.get("/preview/{basis}")
def preview(visit: Visitor, desk: MyDesk, basis: str) -> Response:
    from allmend_node.invoices.runs import already_invoiced

    with desk.reading() as office:
        draft = desk.premises.drafts.find(basis, Basis).draft(office)
    twice = already_invoiced(book_of(desk).runs(), draft)
    return visit.page("admin/invoice_preview.html", draft=draft, twice=twice, issuer=_issuer(desk))


@routes.get("/preview/{basis}/{index}")
def sample(desk: MyDesk, basis: str, index: int) -> Response:
    from allmend_node.invoices.pdf import render_pdf

    with desk.reading() as office:
        draft, today, issuer = desk.premises.drafts.find(basis, Basis).draft(office), office.today(), _issuer(desk)
    if issuer is None or index not in range(len(draft.items)):
        raise Problem(404)
    addressee, figures = draft.items[index]
    pdf = render_pdf(Document("", today, draft.currency, figures, addressee), issuer)
    return Response(pdf, media_type="application/pdf", headers=attachment("preview.pdf"))


@routes.post("/preview/{basis}")
def issue(visit: Visitor, desk: MyDesk, basis: str) -> Response:
    from allmend_node.invoices import runs

    def act() -> Response:
        with desk.changing() as office:
            draft, issuer = desk.premises.drafts.find(basis, Basis).draft(office), _issuer(desk)
            if issuer is None or draft.digest != visit.field("digest"):
                raise CheckFailed("the invoices have changed since that preview: here is the new one")
            allow_gaps, allow_estimates = (bool(visit.field(name)) for name in ("allow_gaps", "allow_estimates"))
            accepted = [
                doubt.name for index, doubt in enumerate(draft.doubts) if visit.field(f"accept_{index}") == doubt.name
            ]
            run = runs.issue(book_of(desk), draft, issuer, office.today(), allow_gaps, allow_estimates, accepted)
        return visit.redirect(f"/billing/runs/{run.folder.name}", visit.t("invoice.done"))

    return visit.answer(act, lambda: preview(visit, desk, basis))


@routes.get("/runs/{name}")
def issued(visit: Visitor, desk: MyDesk, name: str) -> Response:
    return visit.page("admin/run.html", run=_run(desk, name))


@routes.get("/runs/{name}/{file}")
def download(desk: MyDesk, name: str, file: str) -> Response:
    run = _run(desk, name)
    if file not in (*run.hashes, "invoices.csv") or not (run.folder / file).exists():
        raise Problem(404)
    return FileResponse(run.folder / file, filename=file)


def book_of(desk: Desk) -> Book:
    return Book(desk.premises.home.invoice_folder)


def _issuer(desk: Desk) -> Issuer | None:
    path = desk.premises.home.path / ISSUER_FILE
    return load_issuer(path) if path.exists() else None


def _run(desk: Desk, name: str) -> Run:
    for run in book_of(desk).runs():
        if run.folder.name == name:
            return run
    raise Problem(404)
