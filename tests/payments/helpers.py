from dataclasses import replace
from datetime import date

from allmend_apps.calendar import day_number
from allmend_node.billing.member_terms import MemberTerms
from allmend_node.billing.members import Member, Person
from allmend_node.invoices.book import Book
from allmend_node.invoices.documents import Addressee, Document, Figures, Line
from allmend_node.invoices.issuer import Issuer
from allmend_node.invoices.runs import with_payment
from allmend_node.payments.importing import import_files
from allmend_node.payments.items import items_of
from allmend_node.payments.ledger import open_ledger
from allmend_node.payments.matching import unknown_payments
from tests.support.camt import QR_IBAN

SWISS = Issuer(
    Person("LEG Sonnenhof", "Dorfstrasse", "1", "8400", "Winterthur", "CH", "en", "leg@example.org"), QR_IBAN
)
AUSTRIAN = Issuer(
    Person("EEG Süd & Nord", "", "", "8010", "Graz", "AT", "de", "eeg@example.org"), "AT611904300234573201"
)
ANNA = Member(101, Person("Anna Müller", town="Winterthur", email="anna@example.org"))
BEAT = Member(102, Person("Beat Keller", town="Winterthur", language="fr", email="beat@example.org"))
ROOF = Member(
    103, Person("Łucja <Roof>", town="Zürich", email="roof@example.org"), terms=MemberTerms("CH5604835012345678009")
)
A, B, R = "2025-00001", "2025-00002", "CN-2025-00001"
REF_A, REF_B = SWISS.reference(A), SWISS.reference(B)


def day(text):
    return day_number(date.fromisoformat(f"2025-{text}"))


TODAY = day("07-15")


class Accounts:
    """A book with made-up figures and stand-ins for its PDFs, and its ledger."""

    def __init__(self, folder, stack, issuer=SWISS, currency="CHF"):
        self.book, self.issuer, self.currency, self._stack = Book(folder), issuer, currency, stack
        self.reopen()

    def reopen(self, members=()):
        self.ledger = self._stack.enter_context(open_ledger(self.book, members))

    def issue(self, *bills, on="07-01", credits="", key=None, **figures):
        """Each bill is a number, a member and a total."""
        documents = []
        for number, member, cents in bills:
            is_payout = number.startswith("CN")
            line = Line(key or ("export" if is_payout else "import"), cents)
            own = replace(Figures(day("06-01"), day("07-01"), (line,), cents, 0, 0, (), is_payout=is_payout), **figures)
            to = Addressee(member.person, f"meter{member.number}", member.number, terms=member.terms)
            documents.append(with_payment(Document(number, day(on), self.currency, own, to, credits), self.issuer))
        with self.book.locked():
            self.book.append(
                self.issuer, None, documents, {f"{each.number}.pdf": each.number.encode() for each in documents}
            )
        self.reopen()

    def cancel(self, number, by, member, cents):
        self.issue((by, member, -cents), on="07-12", credits=number, key="cancellation")

    def take(self, *files):
        return import_files(self.ledger, [("bank.xml", each) for each in files])

    def item(self, number):
        return items_of(self.ledger)[number]

    def standing(self, number, today=TODAY):
        return self.item(number).open, self.item(number).state(today)

    @property
    def unknown(self):
        return [each.rest for each in unknown_payments(self.ledger)]
