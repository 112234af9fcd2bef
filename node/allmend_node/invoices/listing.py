"""invoices.csv, and the admin's statement."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from allmend_apps.calendar import day_date
from allmend_node.billing.members import PERSON_FIELDS
from allmend_node.billing.rows import money
from allmend_node.invoices.documents import Document, Statement
from allmend_node.readings.output import Cell, csv_text
from allmend_node.reports.community import period_text
from allmend_node.reports.page import render_page

_ENERGY = ("community_import", "grid_import", "community_export", "grid_export")
COLUMNS = (
    *("number", "date", "credits", "from", "to", "currency", "total", "vat", "grid_amount", "saving"),
    *(f"{key}_wh" for key in _ENERGY),
    *("gaps", "partial", "estimated", "meter", *PERSON_FIELDS, "address"),
    *("kind", "due", "reference", "advances", "payable"),
)
_FIRST_FORMAT_COLUMNS = COLUMNS.index("kind")


def document_cells(document: Document) -> list[Cell]:
    """In the order of COLUMNS. `Book.verify` compares with this, so it is part of the book's format."""
    figures, to = document.figures, document.addressee
    amounts = (figures.total, figures.vat, figures.grid_amount if figures.is_compared else None, figures.saving)
    cells: list[Cell] = [document.number, str(day_date(document.date)), document.credits, *figures.period]
    cells += [document.currency, *(None if cents is None else money(cents) for cents in amounts)]
    if figures.is_metered:
        cells += [*map(figures.wh, _ENERGY), figures.gaps, figures.partial, figures.estimated]
    cells += [None] * (COLUMNS.index("meter") - len(cells))
    if to:
        cells += [to.meter, *(getattr(to.person, name) for name in PERSON_FIELDS), " ".join(to.addresses)]
    cells += [None] * (_FIRST_FORMAT_COLUMNS - len(cells))
    payment = str(day_date(document.due)), document.reference, money(figures.advances), money(figures.payable)
    return [*cells, document.kind, *payment]


def documents_csv(documents: Iterable[Document], book_format: int = 2) -> str:
    end = _FIRST_FORMAT_COLUMNS if book_format == 1 else None
    return csv_text([COLUMNS[:end], *(document_cells(document)[:end] for document in documents)])


def statement_rows(statement: Statement) -> list[tuple[str, Cell]]:
    rows = [
        ("members' bills", statement.members),
        ("less the bill at the coupling point", statement.coupling_point),
        ("margin", statement.margin),
    ]
    if statement.vat_due:
        rows += [("less VAT due", statement.vat_due), ("margin after VAT", statement.margin - statement.vat_due)]
    return [(label, money(cents)) for label, cents in rows]


def statement_files(
    statement: Statement, documents: Sequence[Document], accepted: Mapping[str, int] | None = None
) -> dict[str, bytes]:
    """They name nobody, so an erasure leaves them as they are."""
    currency, rows = documents[0].currency, statement_rows(statement)
    page = render_page(
        Path(__file__).with_name("statement.html"),
        "Statement" if documents[0].number else "Statement (preview)",
        period=period_text(range(statement.first_day, statement.end_day)),
        currency=currency,
        statement=statement,
        rows=rows,
        documents=documents,
        invoiced=sum(document.figures.total for document in documents),
        money=money,
        accepted=accepted,
    )
    return {"statement.html": page.encode(), "statement.csv": csv_text([("item", currency), *rows]).encode()}
