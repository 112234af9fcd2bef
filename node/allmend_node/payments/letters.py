"""What goes out to a member: a document of the book, or a reminder of one."""

import hashlib
import io
import re
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from allmend_chain.errors import CheckFailed, InputError
from allmend_node.common.catalogues import LANGUAGES, keyed_texts
from allmend_node.common.sentences import sentence
from allmend_node.invoices.documents import Addressee
from allmend_node.invoices.wording import Wording, is_debited, kind_of, payment_sentence, wording_of
from allmend_node.payments.ledger import Issued, Ledger

TEXTS = keyed_texts(Path(__file__).with_name("texts.toml"), "payments")


@dataclass(frozen=True)
class Letter:
    issued: Issued
    # Of a reminder: which one it is, its date, the day that it gives, and the amount.
    level: int = 0
    day: int = 0
    due: int = 0
    cents: int = 0

    @property
    def number(self) -> str:
        return self.issued.document.number

    @property
    def name(self) -> str:
        return f"{self.number}-R{self.level}" if self.level else self.number

    @property
    def to(self) -> Addressee:
        if self.issued.to is None:
            raise InputError(sentence("the member of {number} is erased", number=self.number))
        return self.issued.to

    @property
    def subject(self) -> str:
        if not self.level:
            return f"{kind_of(self.issued.document, self._wording)} {self.number}"
        title = self._say("later_reminder" if self.level > 1 else "reminder", level=self.level)
        return self._say("about", title=title, number=self.number)

    def body(self, creditor_id: str = "", link: str = "") -> str:
        issuer = self.issued.run.issuer
        paragraphs = [self._say("greeting", name=self.to.person.name)]
        paragraphs += self._reminder() if self.level else self._announcement(creditor_id)
        paragraphs += [f"{self._say('link')}\n{link}"] if link else []
        return "\n\n".join([*filter(None, paragraphs), f"{self._say('closing')}\n{issuer.person.name}"]) + "\n"

    def pdf(self) -> bytes:
        run, document, to = self.issued.run, self.issued.document, self.to
        if self.level:
            from allmend_node.invoices.pdf import render_letter

            owed = replace(document.figures, total=self.cents, advances=0)
            reminder = replace(document, date=self.day, figures=owed, addressee=to)
            return render_letter(reminder, run.issuer, self.subject, self._reminder())
        path = run.pdf(document)
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() != run.hashes[path.name]:
            raise CheckFailed(f"{path} was changed after it was issued: restore it from a backup")
        return content

    def _announcement(self, creditor_id: str) -> list[str]:
        document, say = self.issued.document, self._wording
        figures, then = document.figures, document.addressee or self.to
        period = self._say("period", first=say.date(figures.first_day), last=say.date(figures.end_day - 1))
        payment = payment_sentence(document, then, self.issued.run.issuer, say)
        if figures.payable > 0 and not is_debited(document, then):
            payment = self._due(figures.payable, document.due)
        elif figures.payable > 0 and creditor_id:
            payment += f" {self._say('creditor', creditor=creditor_id)}"
        return [f"{self._say('attached')} {period}", payment]

    def _reminder(self) -> list[str]:
        document, say = self.issued.document, self._wording
        days = {"date": say.date(document.date), "due": say.date(document.due)}
        amounts = {"total": say.amount(document.figures.payable), "amount": say.amount(self.cents)}
        unpaid = self._say("unpaid", number=self.number, **days, **amounts)
        return [unpaid, self._due(self.cents, self.due), self._say("crossed")]

    def _due(self, cents: int, day: int) -> str:
        say = self._wording
        return self._say("due", amount=say.amount(cents), date=say.date(day), reference=self.issued.document.reference)

    @property
    def _wording(self) -> Wording:
        return wording_of(replace(self.issued.document, addressee=self.to), self.issued.run.issuer)

    def _say(self, key: str, **values: object) -> str:
        return TEXTS[f"letter.{key}"][list(LANGUAGES).index(self._wording.language)].format_map(values)


def letters_of(ledger: Ledger) -> dict[str, Letter]:
    """By name, without those of erased members."""
    letters = [Letter(each) for each in ledger.issued.values()]
    for number, *rest in ledger.rows("SELECT number, level, day, due, cents FROM reminders ORDER BY day, number"):
        letters.append(Letter(ledger.find(number), *rest))
    return {letter.name: letter for letter in letters if letter.issued.to}


def letters_called(ledger: Ledger, names: Iterable[str]) -> list[Letter]:
    """A run's name, such as run-00003, stands for its documents."""
    letters, found = letters_of(ledger), dict[str, Letter]()
    for name in names:
        of_run = [each for each in letters.values() if each.issued.run.folder.name == name and not each.level]
        if not of_run and name not in letters:
            raise InputError(sentence("the book has no document {number}", number=ascii(name[:40])))
        found |= {each.name: each for each in of_run or [letters[name]]}
    return list(found.values())


def zipped(letters: Iterable[Letter]) -> bytes:
    """Their PDFs, each under its number and the member's name."""
    from anyascii import anyascii

    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for letter in letters:
            words = re.findall("[A-Za-z0-9]+", anyascii(letter.to.person.name))
            archive.writestr(f"{'-'.join([letter.name, *words])[:80]}.pdf", letter.pdf())
    return file.getvalue()
