"""What the forms of these pages share."""

from collections.abc import Callable

from fastapi import Response

from allmend_chain.errors import InputError
from allmend_node.admin.payments import ledger_of
from allmend_node.common.sentences import sentence
from allmend_node.payments.ledger import Ledger
from allmend_node.portal.admin.desk import Desk
from allmend_node.portal.visit import Visit


def change(visit: Visit, desk: Desk, act: Callable[[Ledger], Response], form_page: Callable[[], Response]) -> Response:
    def with_ledger() -> Response:
        with ledger_of(desk.premises.home) as ledger:
            return act(ledger)

    return visit.answer(with_ledger, form_page)


def ticked(visit: Visit) -> list[str]:
    """Never none, which the ledger would take for all."""
    names = [name for name in visit.form.getlist("documents") if isinstance(name, str)]
    if not names:
        raise InputError(sentence("tick at least one line"))
    return names


def require_unchanged(visit: Visit, cents: int) -> None:
    """A form that is sent twice, or from an old page, must not book twice."""
    if visit.field("shown") != str(cents):
        raise InputError(sentence("the amount has changed since this page was shown: look at it again"))
