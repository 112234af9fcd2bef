"""Texts, numbers and dates in a member's language."""

from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from allmend_apps.calendar import day_date
from allmend_node.common.amounts import amount_text, number_text
from allmend_node.common.catalogues import LANGUAGES, form_for, keyed_texts
from allmend_node.invoices.documents import Addressee, Document
from allmend_node.invoices.issuer import Issuer, in_fours

TEXTS = keyed_texts(Path(__file__).with_name("texts.toml"), "invoices")


@dataclass(frozen=True)
class Wording:
    language: str
    is_swiss: bool
    currency: str

    def __call__(self, key: str, **values: object) -> str:
        text = form_for(TEXTS[key][list(LANGUAGES).index(self.language)], values)
        if not self.is_swiss:
            text = text.replace("MWST-Nr.", "USt-IdNr.").replace("MWST", "USt.")
        return text.format_map(values)

    def number(self, value: Decimal) -> str:
        return number_text(value, self.language, self.currency)

    def amount(self, cents: int) -> str:
        return amount_text(cents, self.language, self.currency)

    def date(self, day: int) -> str:
        pattern = (
            "%Y-%m-%d"
            if self.language == "en"
            else "%d.%m.%Y"
            if self.is_swiss or self.language == "de"
            else "%d/%m/%Y"
        )
        return day_date(day).strftime(pattern)


def wording_of(document: Document, issuer: Issuer) -> Wording:
    language = document.addressee.person.language if document.addressee else ""
    return Wording(language or issuer.person.language, issuer.person.country in ("CH", "LI"), document.currency)


def kind_of(document: Document, say: Wording) -> str:
    correction = "reversal" if document.figures.total > 0 else "credit_note"
    return say({"correction": correction}.get(document.kind, document.kind))


def is_debited(document: Document, to: Addressee) -> bool:
    """A mandate is one for SEPA, which knows only euros."""
    return bool(to.terms.mandate) and document.currency == "EUR" and not document.credits


def payment_sentence(document: Document, to: Addressee, issuer: Issuer, say: Wording) -> str:
    payable, terms = document.figures.payable, to.terms
    date = say.date(document.due or document.date + issuer.payment_days)
    values = {"amount": say.amount(abs(payable)), "date": date, "iban": in_fours(terms.iban), "mandate": terms.mandate}
    if payable > 0:
        return say("repay" if document.credits else "debit" if is_debited(document, to) else "due", **values)
    if not payable or document.credits:
        return ""
    return f"{say('in_favour', **values)} {say('paid_out' if terms.iban else 'no_iban', **values)}"
