"""Previews, numbered runs and credit notes."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction

from allmend_apps.calendar import day_date
from allmend_apps.offline_tariffs.apportion import apportion
from allmend_apps.tariffs.pricing import divide
from allmend_chain.errors import InputError
from allmend_node.billing.members import MAX_TEXT
from allmend_node.billing.plan import overlap
from allmend_node.billing.rows import money
from allmend_node.common.sentences import sentence
from allmend_node.invoices.book import Book, Run, cancelled_numbers, standing_documents
from allmend_node.invoices.documents import Addressee, Document, Figures, Line, Subtotal, Supply
from allmend_node.invoices.drafts import Draft
from allmend_node.invoices.issuer import Issuer
from allmend_node.invoices.listing import documents_csv, statement_files
from allmend_node.invoices.pdf import render_pdf
from allmend_node.readings.notes import quoted, some
from allmend_node.readings.pool import meter_key
from allmend_node.readings.records import CONTROL

_PAYOUT_PREFIX = "CN-"
_IMPERSONAL = ("tariff", "column", "sums", "allocation:balance")


def preview(book: Book, draft: Draft, issuer: Issuer, day: int) -> list[Document]:
    """Writes the documents, without numbers or payment parts, to `book.preview`."""
    documents = _documents(draft, issuer, day, [""] * len(draft.items))
    files = {f"preview-{number:04}.pdf": render_pdf(each, issuer) for number, each in enumerate(documents, 1)}
    book.show(files | statement_files(draft.statement, documents) | {"invoices.csv": documents_csv(documents).encode()})
    return documents


def issue(
    book: Book,
    draft: Draft,
    issuer: Issuer,
    day: int,
    allow_gaps: bool = False,
    allow_estimates: bool = False,
    accepted: Collection[str] = (),
) -> Run:
    """`accepted` names doubts. Leave for gaps holds for provisional values too, but not the other way round."""
    if draft.missing and not allow_gaps:
        raise InputError(
            sentence("{gaps}: get the missing readings, or pass --allow-gaps", gaps=some(draft.missing, 2))
        )
    if draft.provisional and not (allow_gaps or allow_estimates):
        values = some(list(draft.provisional), 2)
        raise InputError(sentence("{values}: wait for the final ones, or pass --allow-estimates", values=values))
    if doubts := [doubt.text for doubt in draft.doubts if doubt.name not in accepted]:
        raise InputError(
            sentence("{doubts}: mend each, or pass --accept with the name in brackets", doubts=some(doubts, 2))
        )
    if day < max(figures.end_day for _, figures in draft.items):
        raise InputError(f"the period has not ended by {day_date(day)}, the date of the invoices")
    with book.locked():
        runs = book.runs()
        if twice := already_invoiced(runs, draft):
            raise InputError(f"{some(twice, 2)}: cancel with `allmend invoice credit`, or choose others with --only")
        documents = _documents(draft, issuer, day, _numbers(runs, day, [own.is_payout for _, own in draft.items]))
        files = {f"{document.number}.pdf": render_pdf(document, issuer) for document in documents}
        kinds = Counter(["gaps"] * len(draft.missing) + ["provisional"] * len(draft.provisional))
        kinds.update(doubt.kind for doubt in draft.doubts)
        files |= statement_files(draft.statement, documents, kinds)
        remarks = {each.number: _doubts_about(each.addressee, draft) for each in documents if each.addressee}
        return book.append(issuer, draft.statement, documents, files, dict(kinds), remarks)


def _doubts_about(to: Addressee, draft: Draft) -> list[str]:
    """Its own, and those that name nobody. Another member's must go when that member is erased."""
    return [
        doubt.text
        for doubt in draft.doubts
        if doubt.subject in (*to.meters, to.person.name) or doubt.kind in _IMPERSONAL or doubt.name in _IMPERSONAL
    ]


def credit(book: Book, number: str, reason: str, day: int, cents: int | None = None) -> Run:
    """Without `cents` it cancels what is left of the invoice, whose days can then be invoiced again."""
    if not reason.strip() or len(reason) > MAX_TEXT or CONTROL.search(reason):
        raise InputError(f"the reason must be one line of at most {MAX_TEXT} characters")
    with book.locked():
        runs = book.runs()
        run, invoice = find_document(runs, number)
        if invoice.credits or invoice.addressee is None:
            raise InputError(
                f"{number} is a credit note itself" if invoice.credits else f"the member of {number} is erased"
            )
        if number in cancelled_numbers(runs):
            raise InputError(f"{number} is cancelled already")
        notes = [each.figures for run in runs for each in run.documents if each.credits == number]
        figures = _reversal(invoice.figures, notes, cents)
        addressee = replace(invoice.addressee, reason=reason.strip())
        note = Document(_numbers(runs, day, [False])[0], day, invoice.currency, figures, addressee, credits=number)
        note = with_payment(note, run.issuer)
        return book.append(run.issuer, None, [note], {f"{note.number}.pdf": render_pdf(note, run.issuer)})


def find_document(runs: Sequence[Run], number: str) -> tuple[Run, Document]:
    for run in runs:
        for document in run.documents:
            if document.number == number:
                return run, document
    raise InputError(f"the book has no invoice {quoted(number)}: `allmend invoice list` shows them")


def already_invoiced(runs: Sequence[Run], draft: Draft) -> list[str]:
    standing = [
        (each.number, each.addressee, supply)
        for each in standing_documents(runs)
        if each.addressee
        for supply in each.addressee.supplied(each.figures)
    ]
    found = []
    for to, figures in draft.items:
        for new in to.supplied(figures):
            rivals = [each for each in standing if _same_account(each[2], new) and overlap(each[2].days, new.days)]
            # Others may hold the rest of a shared meter. An invoice and its credit note count once.
            held = {(other.person, other.member, supply) for _, other, supply in rivals}
            is_full = any(
                sum(Fraction(supply.share) for *_, supply in held if day in supply.days) + Fraction(new.share) > 1
                for day in (new.days if held else ())
            )
            found += [
                sentence("{meter} has invoice {number} for some of these days", meter=new.meter, number=number)
                for number, other, _ in rivals
                if is_full or _same_member(other, to)
            ]
    return list(dict.fromkeys(found))


def _same_account(one: Supply, other: Supply) -> bool:
    """On chain, those who move in and out on one day share a meter but not an address."""
    return (
        one.proof.address == other.proof.address
        if one.proof and other.proof
        else meter_key(one.meter) == meter_key(other.meter)
    )


def _same_member(one: Addressee, other: Addressee) -> bool:
    """Of two who have one meter. In a file a member has no number, and the address may have been corrected since."""
    if one.member is not None and other.member is not None:
        return one.member == other.member or one.person == other.person
    return one.person.name.casefold() == other.person.name.casefold()


def _reversal(invoice: Figures, notes: Sequence[Figures], cents: int | None) -> Figures:
    left, vat, base = (sum(getattr(each, name) for each in (invoice, *notes)) for name in ("total", "vat", "vat_base"))
    by_rate: dict[int, Counter[str]] = defaultdict(Counter)
    for each in (subtotal for figures in (invoice, *notes) for subtotal in figures.subtotals):
        by_rate[each.rate].update(base=each.base, vat=each.vat)
    if cents is not None:
        if invoice.is_payout:
            raise InputError("a producer's credit note can only be cancelled whole: leave --amount out")
        if not 0 < cents < left:
            raise InputError(f"--amount must be above 0 and below the {money(left)} left; without it, all is cancelled")
        # A credit on energy bought holds VAT at the invoice's rate, however much feed-in lowered the total.
        taxed = min(cents, vat + base)
        vat = divide(vat * taxed, vat + base) if taxed > 0 else 0
        left, base = cents, taxed - vat if vat else 0
    rates = sorted(by_rate)
    bases, vats = (
        [by_rate[rate][name] for rate in rates]
        if cents is None
        else apportion(whole, [abs(by_rate[rate][name]) for rate in rates])
        for name, whole in (("base", base), ("vat", vat))
    )
    line = Line(key="cancellation" if cents is None else "credit", cents=-left)
    return Figures(
        first_day=invoice.first_day,
        end_day=invoice.end_day,
        lines=(line,),
        total=-left,
        vat=-vat,
        vat_base=-base,
        vat_rates=invoice.vat_rates,
        subtotals=tuple(Subtotal(rate, -net, -tax) for rate, net, tax in zip(rates, bases, vats, strict=True)),
        advances=-invoice.advances if cents is None else 0,
        reverse_vat=-invoice.reverse_vat,
    )


def _numbers(runs: Sequence[Run], day: int, are_payouts: Sequence[bool]) -> list[str]:
    """The year, and a count that never starts again. Producers' credit notes have a count of their own."""
    issued = [document for run in runs for document in run.documents]
    if issued and day < issued[-1].date:
        raise InputError(f"the book's last document is of {day_date(issued[-1].date)}, and no later one can be older")
    counts, numbers = Counter(document.figures.is_payout for document in issued), []
    for is_payout in are_payouts:
        counts[is_payout] += 1
        numbers.append(f"{_PAYOUT_PREFIX * is_payout}{day_date(day).year}-{counts[is_payout]:05}")
    return numbers


def with_payment(document: Document, issuer: Issuer) -> Document:
    reference = issuer.reference(document.number) if document.number else ""
    return replace(document, due=document.date + issuer.payment_days, reference=reference)


def _documents(draft: Draft, issuer: Issuer, day: int, numbers: Sequence[str]) -> list[Document]:
    issuer.require_fit_for(draft.currency, any(own.vat and not own.is_payout for _, own in draft.items))
    return [
        with_payment(Document(number, day, draft.currency, figures, addressee), issuer)
        for number, (addressee, figures) in zip(numbers, draft.items, strict=True)
    ]
