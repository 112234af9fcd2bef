"""One issued document, and the credit notes that correct it."""

from fastapi import APIRouter, Response

from allmend_apps.calendar import day_date
from allmend_chain.errors import CheckFailed, InputError
from allmend_node.common.sentences import sentence
from allmend_node.invoices.book import cancelled_numbers
from allmend_node.portal.admin.desk import MyDesk
from allmend_node.portal.admin.forms import cents_field
from allmend_node.portal.admin.invoices import book_of
from allmend_node.portal.visit import Problem, Visitor

routes = APIRouter(prefix="/billing/documents")


@routes.get("/{number}")
def document(visit: Visitor, desk: MyDesk, number: str) -> Response:
    runs = book_of(desk).runs()
    listed = [(run, each) for run in runs for each in run.documents]
    run, found = next(((run, each) for run, each in listed if each.number == number), (None, None))
    if found is None:
        raise Problem(404)
    return visit.page(
        "admin/document.html",
        run=run,
        document=found,
        notes=[each for _, each in listed if each.credits == number],
        cancelled=number in cancelled_numbers(runs),
        days=(day_date(found.figures.first_day), day_date(found.figures.end_day - 1)),
    )


@routes.post("/{number}")
def credit(visit: Visitor, desk: MyDesk, number: str) -> Response:
    from allmend_node.invoices import runs

    def act() -> Response:
        cents, book = cents_field(visit, "amount"), book_of(desk)
        if (cents is None) == (visit.field("extent") == "part"):
            raise InputError(sentence("give an amount for a part, and none to cancel the whole"))
        with desk.premises.one_change:
            # A form that is sent twice must not credit twice.
            if visit.field("notes") != str(
                sum(each.credits == number for run in book.runs() for each in run.documents)
            ):
                raise CheckFailed(sentence("this invoice was corrected meanwhile: look at it again"))
            note = runs.credit(book, number, visit.field("reason"), desk.premises.today(), cents).documents[0]
        return visit.redirect(f"/billing/documents/{number}", visit.t("credit.done", number=note.number))

    return visit.answer(act, lambda: document(visit, desk, number))
