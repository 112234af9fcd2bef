"""Sends each letter by e-mail once.

A letter is marked `unsure` on the disk just before the server gets it, and `sent` once the server has said so. A crash
or a lost connection in between leaves it unsure, and then only the admin sends it again.
"""

import time
from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from dataclasses import dataclass
from email.headerregistry import Address
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, make_msgid

from allmend_apps.calendar import day_date
from allmend_chain.errors import InputError, Unreachable
from allmend_node.common.sentences import sentence
from allmend_node.payments.addresses import mail_address
from allmend_node.payments.items import first_day, items_of
from allmend_node.payments.ledger import Ledger
from allmend_node.payments.letters import Letter, letters_called, letters_of
from allmend_node.payments.smtp import Connection, NotTaken, Unanswered

# Seconds before the second and the third try.
PAUSES = (5.0, 30.0)
TO_SEND = ("waiting", "failed")
NEEDS_ATTENTION = (*TO_SEND, "unsure", "no_address")
# Gives the address of a member's private page, or nothing.
Linker = Callable[[Letter], str]


@dataclass(frozen=True)
class Delivery:
    letter: Letter
    # One of NEEDS_ATTENTION, or sent, posted, or needless.
    state: str
    day: int | None = None
    reason: str = ""

    def view(self) -> dict[str, object]:
        return {
            "document": self.letter.name,
            "name": self.letter.to.person.name,
            "email": self.letter.to.person.email,
            "state": self.state,
            "date": None if self.day is None else str(day_date(self.day)),
            "reason": self.reason,
        }


def deliveries(ledger: Ledger) -> list[Delivery]:
    stored = {(row["number"], row["level"]): row for row in ledger.rows("SELECT * FROM deliveries")}
    items, start = items_of(ledger), first_day(ledger)
    found = []
    for letter in letters_of(ledger).values():
        row, document = stored.get((letter.number, letter.level)), letter.issued.document
        item = items[document.credits or letter.number]
        if letter.level:
            is_needless = letter.level < item.reminders or letter.cents != item.left
        else:
            # The credit note still goes out: the member may have had the invoice by another way.
            is_needless = document.date < start or (item.is_cancelled and not document.credits)
        if row and row["state"] != "failed":
            found.append(Delivery(letter, row["state"], row["day"], row["reason"]))
        elif is_needless or not mail_address(letter.to.person.email):
            found.append(Delivery(letter, "needless" if is_needless else "no_address"))
        else:
            found.append(Delivery(letter, "failed", row["day"], row["reason"]) if row else Delivery(letter, "waiting"))
    return found


def send(
    ledger: Ledger,
    today: int,
    only: Collection[str] = (),
    link: Linker | None = None,
    pauses: Sequence[float] = PAUSES,
    progress: Callable[[int, int], object] | None = None,
) -> list[Delivery]:
    """Sends what waits or has failed, and returns how each fared."""
    with ledger.alone_with_mail(), closing(Connection(ledger.settings, ledger.password)) as connection:
        # Reads the book anew: someone may have been erased before we had the lock.
        with ledger.changing():
            named = {letter.name for letter in letters_called(ledger, only)}
            chosen = [each for each in deliveries(ledger) if each.letter.name in named or not only]
        queue = [each.letter for each in chosen if each.state in TO_SEND]
        names, messages = {letter.name for letter in queue}, {}
        for pause in (*pauses, None):
            try:
                for letter in list(queue):
                    connection.open()
                    if letter.name not in messages:
                        messages[letter.name] = _message(ledger, letter, link(letter) if link else "")
                    if _attempt(ledger, connection, letter, messages[letter.name], today):
                        queue.remove(letter)
                        del messages[letter.name]
                    if progress:
                        progress(len(names) - len(queue), len(names))
            except Unreachable:
                if pause is None:
                    raise
            if not queue or pause is None:
                break
            connection.close()
            time.sleep(pause)
        return [each for each in deliveries(ledger) if each.letter.name in names]


def send_test(ledger: Ledger, recipient: str, issuer_address: str = "") -> None:
    """A message of one line, to try the settings."""
    sender, recipient = _sender(ledger, issuer_address), mail_address(recipient)
    if not recipient:
        raise InputError(sentence("that is not an e-mail address"))
    message = _headed(Address(addr_spec=sender), Address(addr_spec=recipient), "Allmend")
    message.set_content("Allmend can send e-mail with these settings.\n")
    with closing(Connection(ledger.settings, ledger.password)) as connection:
        connection.send(message, sender, recipient, lambda: None)


def queue_again(ledger: Ledger, names: Collection[str]) -> None:
    """They wait for the next sending, even if they have gone out."""
    if not names:
        raise InputError(sentence("name the documents to send again"))
    with ledger.alone_with_mail(), ledger.changing():
        for letter in letters_called(ledger, names):
            if not mail_address(letter.to.person.email):
                raise InputError(sentence("the member of {number} has no valid e-mail address", number=letter.name))
            ledger.execute("DELETE FROM deliveries WHERE number = ? AND level = ?", letter.number, letter.level)


def mark_posted(ledger: Ledger, names: Collection[str], today: int) -> list[str]:
    """They have reached the member by another way, or are known to have arrived, and are not e-mailed."""
    with ledger.alone_with_mail(), ledger.changing():
        named = {letter.name for letter in letters_called(ledger, names)}
        letters = [each.letter for each in deliveries(ledger) if each.letter.name in named and each.state != "sent"]
        for letter in letters:
            note_delivery(ledger, letter, "posted", today)
    return [letter.name for letter in letters]


def _attempt(ledger: Ledger, connection: Connection, letter: Letter, message: EmailMessage, today: int) -> bool:
    """False if it is worth another try."""
    sender, recipient = (message[header].addresses[0].addr_spec for header in ("From", "To"))
    try:
        connection.send(message, sender, recipient, lambda: note_delivery(ledger, letter, "unsure", today))
        note_delivery(ledger, letter, "sent", today)
    except Unanswered as error:
        note_delivery(ledger, letter, "unsure", today, str(error))
    except NotTaken as error:
        note_delivery(ledger, letter, "failed", today, str(error))
        return not error.may_pass
    return True


def note_delivery(ledger: Ledger, letter: Letter, state: str, day: int, reason: str = "") -> None:
    ledger.insert("deliveries", number=letter.number, level=letter.level, state=state, day=day, reason=reason)


def _message(ledger: Ledger, letter: Letter, link: str) -> EmailMessage:
    issuer = letter.issued.run.issuer.person
    sender = Address(_display_name(issuer.name), addr_spec=_sender(ledger, issuer.email))
    # Without the name: the fewer of a member's words in a header, the better.
    message = _headed(sender, Address(addr_spec=mail_address(letter.to.person.email)), letter.subject)
    if (answers := mail_address(issuer.email)) and answers != sender.addr_spec:
        message["Reply-To"] = Address(addr_spec=answers)
    message.set_content(letter.body(ledger.settings.creditor_id, link), cte="quoted-printable")
    message.add_attachment(letter.pdf(), maintype="application", subtype="pdf", filename=f"{letter.name}.pdf")
    return message


def _headed(sender: Address, recipient: Address, subject: str) -> EmailMessage:
    message = EmailMessage(SMTP)
    message["From"], message["To"], message["Subject"] = sender, recipient, subject
    message["Date"], message["Message-ID"] = formatdate(localtime=True), make_msgid(domain=sender.domain)
    message["Auto-Submitted"] = "auto-generated"
    return message


def _sender(ledger: Ledger, issuer_address: str) -> str:
    settings = ledger.settings
    address = mail_address(settings.sender) or mail_address(issuer_address) or mail_address(settings.smtp_user)
    if not address:
        raise InputError(sentence("mail needs an address to come from: give it as the setting `sender`"))
    return address


def _display_name(name: str) -> str:
    """Letters and harmless signs alone. Python drops the quotes around a long name as it folds the line."""
    return " ".join("".join(each if each.isalnum() or each in "-'&+/" else " " for each in name).split())[:70]
