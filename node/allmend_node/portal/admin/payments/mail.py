"""Sending documents and reminders, and taking them away as a ZIP file."""

from functools import partial

from fastapi import APIRouter, Response

from allmend_node.admin.payments import ledger_of, private_link
from allmend_node.payments import mail
from allmend_node.payments.ledger import Ledger
from allmend_node.payments.letters import letters_called, zipped
from allmend_node.portal.admin.desk import MyDesk, Premises
from allmend_node.portal.admin.payments.forms import change, ticked
from allmend_node.portal.visit import Visitor, attachment

routes = APIRouter(prefix="/payments/mail")
RECENT = 200


@routes.get("")
def outbox(visit: Visitor, desk: MyDesk) -> Response:
    # Asked first: a list read before the sending ended would stay on the page.
    sending = desk.premises.mailing.outcome()
    with ledger_of(desk.premises.home) as ledger:
        found, has_server = mail.deliveries(ledger), bool(ledger.settings.smtp_host)
    done = sorted((each for each in found if each.state in ("sent", "posted")), key=lambda each: -(each.day or 0))
    return visit.page(
        "admin/payments/mail.html",
        sending=sending,
        has_server=has_server,
        to_send=[each for each in found if each.state in mail.TO_SEND],
        by_post=[each for each in found if each.state == "no_address"],
        unsure=[each for each in found if each.state == "unsure"],
        done=done[:RECENT],
    )


@routes.post("")
def send(visit: Visitor, desk: MyDesk) -> Response:
    def act(ledger: Ledger) -> Response:
        names, action = ticked(visit), visit.field("action")
        if action == "posted":
            mail.mark_posted(ledger, names, desk.premises.today())
            return visit.redirect(routes.prefix, visit.t("pay.saved"))
        if action == "again":
            mail.queue_again(ledger, names)
        desk.premises.mailing.start(partial(_send, desk.premises, names))
        return visit.redirect(routes.prefix)

    return change(visit, desk, act, lambda: outbox(visit, desk))


@routes.get("/zip/{name}")
def archive(desk: MyDesk, name: str) -> Response:
    """Of a run, of one document, or of all that are in a state."""
    with ledger_of(desk.premises.home) as ledger:
        states = {"unsent": mail.TO_SEND, "post": ("no_address",)}.get(name, ())
        letters = [each.letter for each in mail.deliveries(ledger) if each.state in states]
        content = zipped(letters if states else letters_called(ledger, [name]))
    return Response(content, media_type="application/zip", headers=attachment(f"{name}.zip"))


@routes.get("/pdf/{name}")
def pdf(desk: MyDesk, name: str) -> Response:
    with ledger_of(desk.premises.home) as ledger:
        letter = letters_called(ledger, [name])[0]
    return Response(letter.pdf(), media_type="application/pdf", headers=attachment(f"{letter.name}.pdf"))


def _send(premises: Premises, names: list[str]) -> int:
    with ledger_of(premises.home) as ledger:
        link = partial(private_link, premises.home, premises.now())
        return len(mail.send(ledger, premises.today(), names, link=link))
