"""Takes a bank's files into the ledger, so that each payment counts once however many files show it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import Any

from allmend_apps.calendar import day_date
from allmend_chain.errors import InputError
from allmend_node.billing.member_terms import is_qr_iban
from allmend_node.billing.rows import money
from allmend_node.common.sentences import sentence
from allmend_node.payments.camt import Report, read_reports
from allmend_node.payments.ledger import Ledger
from allmend_node.payments.matching import match_all, release, unknown_payments
from allmend_node.payments.repeats import own_amounts, paired, same_account

_DETAILS = ("reference", "end_to_end", "batch", "name", "iban", "text", "is_return", "is_bare", "is_batch")


@dataclass
class Imported:
    new: int = 0
    known: int = 0
    matched: int = 0
    # Over all imports so far.
    unknown: int = 0
    notes: list[str] = field(default_factory=list)


def import_files(ledger: Ledger, files: Iterable[tuple[str, bytes]]) -> Imported:
    """Each file is a name and a content. If one is refused, none is imported. The files are not kept."""
    by_file = [read_reports(name, data) for name, data in files]
    result = Imported()
    with ledger.changing():
        if not ledger.issued:
            raise InputError(sentence("there are no invoices yet to match payments with"))
        _learn_plain_iban(ledger, list(chain(*by_file)))
        for reports in by_file:
            refusals = [_refusal(ledger, report) for report in reports]
            if all(refusals):
                raise InputError(refusals[0])
            result.notes += [sentence("left out: {reason}", reason=each) for each in dict.fromkeys(refusals) if each]
            for report, refusal in zip(reports, refusals, strict=True):
                if not refusal:
                    _take(ledger, report, result)
        for day, currency in sorted({(one.day, each.currency) for each in chain(*by_file) for one in each.movements}):
            _fill_batches(ledger, day, currency, result.notes)
        result.matched = match_all(ledger)
        result.unknown = len(unknown_payments(ledger))
        result.notes += missing_statements(ledger)
    return result


def known_since(ledger: Ledger) -> int:
    """The first day of the first statement, unless that begins with an empty account."""
    rows = ledger.rows("SELECT first_day, opening FROM statements ORDER BY first_day LIMIT 1")
    return int(rows[0][0]) if rows and rows[0][1] != 0 else 0


def known_until(ledger: Ledger) -> int | None:
    """The last day of which the bank has told us."""
    query = """SELECT max(day) FROM
        (SELECT last_day AS day FROM statements UNION SELECT day FROM payments WHERE account > '')"""
    day: int | None = ledger.rows(query)[0][0]
    return day


def missing_statements(ledger: Ledger) -> list[str]:
    """Between two closing balances, the payments that we know must make up the difference."""
    query = """SELECT DISTINCT account, currency, last_day, closing FROM statements
        WHERE closing IS NOT NULL ORDER BY account, currency, last_day"""
    closings = defaultdict(set)
    for account, currency, day, closing in ledger.rows(query):
        closings[account, currency, day].add(closing)
    notes: list[str] = []
    for before, after in pairwise(closings):
        if before[:2] != after[:2]:
            continue
        query = "SELECT account, cents FROM payments WHERE currency = ? AND day > ? AND day <= ?"
        rows = ledger.rows(query, before[1], before[2], after[2])
        moved = sum(cents for account, cents in rows if same_account(account, before[0]))
        # A statement drawn during its last day closes too early, but the next then opens with the same balance.
        openings = ledger.rows("SELECT opening FROM statements WHERE (account, currency, last_day) = (?, ?, ?)", *after)
        if not any(
            each + moved in closings[after] or any(each == row[0] for row in openings) for each in closings[before]
        ):
            notes.append(
                sentence(
                    "bookings between {first} and {last} are missing: import the statements of those days",
                    first=day_date(before[2]),
                    last=day_date(after[2]),
                )
            )
    return notes


def _accounts(ledger: Ledger) -> set[str]:
    earlier = {account for (account,) in ledger.rows("SELECT DISTINCT account FROM payments")}
    return ({each.run.issuer.iban for each in ledger.issued.values()} | earlier | {ledger.settings.iban}) - {""}


def _learn_plain_iban(ledger: Ledger, reports: Sequence[Report]) -> None:
    issuer = ledger.issuer
    for report in reports:
        if issuer.has_qr_iban and issuer.iban in report.aliases and not is_qr_iban(report.account):
            ledger.configure({"iban": report.account})


def _refusal(ledger: Ledger, report: Report) -> str:
    if report.account not in _accounts(ledger):
        return sentence(
            "{file} is of the account {account}, which no invoice names: if it is the community's, set it as `iban`",
            file=report.source,
            account=report.account,
        )
    currencies = {each.document.currency for each in ledger.issued.values()}
    if report.currency and report.currency not in currencies:
        return sentence(
            "{file} is in {found}, but the invoices are in {currency}",
            file=report.source,
            found=ascii(report.currency[:3]),
            currency=", ".join(sorted(currencies)),
        )
    return ""


def _take(ledger: Ledger, report: Report, result: Imported) -> None:
    result.notes += [sentence("{file}: {reason}", file=report.source, reason=note) for note in report.notes]
    alike = defaultdict(list)
    for movement in report.movements:
        alike[movement.day, movement.cents].append(movement)
    for movements in alike.values():
        for movement, known in paired(ledger, report, movements):
            details = {name: getattr(movement, name) for name in _DETAILS}
            if known is None:
                amounts = {"day": movement.day, "cents": movement.cents, "reported": movement.cents}
                payment = ledger.insert(
                    "payments", account=report.account, currency=report.currency, **amounts, **details
                )
                result.new += 1
            else:
                payment = known["id"]
                _complete(ledger, known, details)
                result.known += 1
            seen = {name: getattr(movement, name) for name in ("booking", "booking_cents", "bank_id")}
            ledger.insert("sightings", payment=payment, kind=report.kind, **seen)
    if report.days:
        values = report.account, report.currency, report.days[0], report.days[-1], *(report.balances or (None, None))
        ledger.execute("INSERT INTO statements SELECT ?, ?, ?, ?, ?, ? EXCEPT SELECT * FROM statements", *values)


def _complete(ledger: Ledger, known: Any, details: dict[str, Any]) -> None:
    """One file may say more of a payment than the other did."""
    if not known["is_erased"]:
        columns = ", ".join(f"{name} = ?" for name in details)
        values = [known[name] or value for name, value in details.items()]
        ledger.execute(f"UPDATE payments SET {columns} WHERE id = ?", *values, known["id"])


def _fill_batches(ledger: Ledger, day: int, currency: str, notes: list[str]) -> None:
    query = "SELECT * FROM payments JOIN sightings ON id = payment WHERE day = ? AND currency = ? ORDER BY id"
    rows = ledger.rows(query, day, currency)
    payments = {row["id"]: row for row in rows}
    for payment, cents in own_amounts(rows).items():
        if cents == (row := payments[payment])["cents"]:
            continue
        if row["by_hand"]:
            notes.append(
                sentence(
                    "the details of the booking of {amount} on {day} replace what was assigned by hand",
                    amount=money(row["reported"]),
                    day=day_date(day),
                )
            )
        release(ledger, payment)
        ledger.execute("UPDATE payments SET cents = ?, by_hand = 0, aside = '' WHERE id = ?", cents, payment)
