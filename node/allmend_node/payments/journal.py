"""Lines for the accountant, in double entry: each has an account to debit and one to credit."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from allmend_apps.calendar import LAST_DAY, day_date
from allmend_node.billing.rows import money
from allmend_node.invoices.combining import SALES
from allmend_node.invoices.documents import Document
from allmend_node.payments.ledger import Ledger
from allmend_node.payments.matching import payments_of
from allmend_node.readings.output import Cell, csv_text

COLUMNS = ("date", "document", "debit", "credit", "amount", "currency", "vat_percent", "kind", "name", "payment")


class Posting(NamedTuple):
    """Accounts go by their role in the settings. A negative amount changes their sides."""

    day: int
    number: str
    debit: str
    credit: str
    cents: int
    currency: str
    kind: str
    vat_percent: str = ""
    payment: int | None = None


def postings(ledger: Ledger) -> list[Posting]:
    documents = [each.document for each in ledger.issued.values()]
    # A community that charges VAT in a period reclaims what it pays on that period's energy.
    taxed = {each.figures.first_day for each in documents if each.figures.vat and not each.figures.is_payout}
    found = [posting for each in documents for posting in _of_document(ledger, each, taxed)]
    for payment in payments_of(ledger):
        account, day, currency = "bank" if payment.is_from_bank else "cash", payment.day, payment.currency
        for number, cents in payment.assigned.items():
            found.append(
                Posting(day, number, account, _side(ledger, number), cents, currency, "payment", "", payment.id)
            )
        other = "advances" if payment.aside == "advance" else "unclear"
        found.append(Posting(day, "", account, other, payment.rest, currency, payment.state, "", payment.id))
    for number, other, day, cents in ledger.rows("SELECT number, other, day, cents FROM adjustments"):
        debit, kind = (_side(ledger, other), "offset") if other else ("losses", "write_off")
        currency = ledger.find(number).document.currency
        found.append(Posting(day, number, debit, _side(ledger, number), cents, currency, kind))
    return sorted((each for each in found if each.cents), key=lambda each: each.day)


def balances(ledger: Ledger) -> dict[str, int]:
    """By each account's role. A debit is positive."""
    sums: Counter[str] = Counter()
    for each in postings(ledger):
        sums[each.debit] += each.cents
        sums[each.credit] -= each.cents
    settings = ledger.settings
    return {
        role: sums[role] for role in sorted(sums, key=lambda role: getattr(settings, f"account_{role}")) if sums[role]
    }


def journal_csv(ledger: Ledger, days: range = range(LAST_DAY)) -> str:
    rows: list[list[Cell]] = [list(COLUMNS)]
    settings = ledger.settings
    for each in postings(ledger):
        if each.day in days:
            accounts = [getattr(settings, f"account_{role}") for role in (each.debit, each.credit)]
            rows.append(
                [
                    *(str(day_date(each.day)), each.number, *(accounts if each.cents > 0 else accounts[::-1])),
                    *(money(abs(each.cents)), each.currency, each.vat_percent, each.kind),
                    *(ledger.issued[each.number].name if each.number else "", each.payment),
                ]
            )
    return csv_text(rows)


def _of_document(ledger: Ledger, document: Document, taxed: set[int]) -> Iterator[Posting]:
    figures, side = document.figures, _side(ledger, document.number)
    original = ledger.find(document.credits or document.number).document.figures

    def posting(credit: str, cents: int, rate: str = "", debit: str = side) -> Posting:
        return Posting(document.date, document.number, debit, credit, cents, document.currency, document.kind, rate)

    # A bill on the chain that spans two rates holds one sum of VAT.
    parts = [(_percent(rate), base, vat) for rate, base, vat in figures.subtotals]
    parts = parts or [("/".join(map(_percent, figures.vat_rates)), figures.vat_base, figures.vat)]
    rest = figures.total - sum(base + vat for _, base, vat in parts)
    if original.is_payout:
        input_vat = "input_vat" if any(day in range(*_days(document)) for day in taxed) else "purchases"
        for rate, base, vat in parts:
            yield from (posting("purchases", base, rate), posting(input_vat, vat, rate))
        yield posting("purchases", rest)
        yield posting("vat", figures.reverse_vat, debit=input_vat)
    else:
        feed_in = sum(line.cents or 0 for line in original.lines if line.key in SALES)
        if document.credits:
            feed_in = -feed_in if figures.lines[0].key == "cancellation" else 0
        for rate, base, vat in parts:
            yield from (posting("sales", base, rate), posting("vat", vat, rate))
        yield from (posting("sales", rest - feed_in), posting("purchases", feed_in))
    yield posting("advances", -figures.advances)


def _days(document: Document) -> tuple[int, int]:
    return document.figures.first_day, document.figures.end_day


def _side(ledger: Ledger, number: str) -> str:
    original = ledger.find(ledger.find(number).document.credits or number).document
    return "payable" if original.figures.is_payout else "receivable"


def _percent(millionths: int) -> str:
    return f"{millionths / 10_000:g}"
