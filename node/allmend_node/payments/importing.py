"""Takes a bank's files into the ledger, so that each payment counts once however many files show it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from allmend_apps.calendar import day_date
from allmend_chain.errors import InputError
from allmend_node.billing.rows import money
from allmend_node.common.sentences import sentence
from allmend_node.payments.addresses import compact, is_qr_iban
from allmend_node.payments.camt import NOTIFICATION, Movement, Report, read_reports
from allmend_node.payments.ledger import Ledger
from allmend_node.payments.matching import match_all, release, unknown_payments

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
        _learn_plain_iban(ledger, [report for reports in by_file for report in reports])
        for reports in by_file:
            refusals = [_refusal(ledger, report) for report in reports]
            if all(refusals):
                raise InputError(refusals[0])
            result.notes += [sentence("left out: {reason}", reason=each) for each in dict.fromkeys(refusals) if each]
            # The pages of one statement are no repeats of each other, but two statements may overlap.
            for report, refusal in zip(reports, refusals, strict=True):
                if not refusal:
                    _take(ledger, report, result)
        _fill_batches(ledger, result.notes)
        result.matched = match_all(ledger)
        result.unknown = len(unknown_payments(ledger))
        result.notes += missing_statements(ledger)
    return result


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
        moved = sum(cents for account, cents in rows if _same_account(account, before[0]))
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
    qr_ibans = set(filter(is_qr_iban, _accounts(ledger)))
    for report in reports:
        if report.aliases & qr_ibans and not ledger.settings.iban and not is_qr_iban(report.account):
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
        for movement, known in _paired(ledger, report, movements):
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
    if report.last_day is not None:
        values = report.account, report.currency, report.last_day, *(report.balances or (None, None))
        ledger.execute("INSERT INTO statements SELECT ?, ?, ?, ?, ? EXCEPT SELECT * FROM statements", *values)


def _paired(ledger: Ledger, report: Report, movements: Sequence[Movement]) -> list[tuple[Movement, Any]]:
    """Each of these, which share day and amount, with the payment that it repeats. The surest pairs go first.

    No two get the same one: what a report lists twice was paid twice.
    """
    query = "SELECT * FROM payments WHERE day = ? AND reported = ? AND currency = ?"
    stored = ledger.rows(query, movements[0].day, movements[0].cents, report.currency)
    free = {row["id"]: row for row in stored if _same_account(row["account"], report.account)}
    seen = {payment: ledger.rows("SELECT * FROM sightings WHERE payment = ?", payment) for payment in free}
    ranked = [
        (-likeness, place, payment)
        for place, movement in enumerate(movements)
        for payment, row in free.items()
        if (likeness := _likeness(movement, report.kind, row, seen[payment]))
    ]
    pairs = {}
    for _, place, payment in sorted(ranked):
        if place not in pairs and payment in free:
            pairs[place] = free.pop(payment)
    return [(movement, pairs.get(place)) for place, movement in enumerate(movements)]


def _likeness(movement: Movement, kind: str, row: Any, sightings: Sequence[Any]) -> int:
    """0 for another payment.

    Two files of one kind tell payments apart by the bank's references. But a statement holds all that a notification
    does, under references that need not be the same, so there only the payer's own details can tell two apart.
    """

    def compared(names: Sequence[str], other: Any) -> list[bool]:
        pairs = [(getattr(movement, name), other[name]) for name in names]
        return [compact(new) == compact(old) for new, old in pairs if new and old]

    ids = [(each["kind"], compared(("booking", "bank_id"), each)) for each in sightings]
    same_ids = max((sum(agree) for _, agree in ids if all(agree)), default=0)
    own_kind = [agree for seen_in, agree in ids if seen_in == kind]
    details = compared(("reference", "end_to_end", "iban"), row)
    words = [] if movement.is_bare or row["is_bare"] else compared(("name", "text"), row)
    if not all(details) or (own_kind and not any(map(all, own_kind))):
        return 0
    if not same_ids and not details and not all(words) and (own_kind or not any(words)):
        return 0
    return 1 + 100 * same_ids + 10 * len(details) + sum(words) + (movement.is_bare or row["is_bare"])


def _complete(ledger: Ledger, known: Any, details: dict[str, Any]) -> None:
    """One file may say more of a payment than the other did."""
    if known["is_erased"] or known["cents"] != known["reported"]:
        return
    if not (known["is_bare"] and not details["is_bare"]):
        details = {name: known[name] or value for name, value in details.items()}
        details |= {"is_bare": known["is_bare"], "is_batch": known["is_bare"] and details["is_batch"]}
    columns = ", ".join(f"{name} = ?" for name in details)
    ledger.execute(f"UPDATE payments SET {columns} WHERE id = ?", *details.values(), known["id"])


def _fill_batches(ledger: Ledger, notes: list[str]) -> None:
    """A booking without details gives way to the payments in it, as other files bring them."""
    for is_sure in (True, False):
        for batch in ledger.rows("SELECT * FROM payments WHERE is_bare AND cents AND inside IS NULL"):
            parts = _parts(ledger, batch, is_sure)
            if not parts:
                continue
            if batch["by_hand"]:
                notes.append(
                    sentence(
                        "the details of the booking of {amount} on {day} replace what was assigned by hand",
                        amount=money(batch["reported"]),
                        day=day_date(batch["day"]),
                    )
                )
            release(ledger, batch["id"])
            rest = batch["cents"] - sum(parts.values())
            ledger.execute("UPDATE payments SET cents = ?, by_hand = 0, aside = '' WHERE id = ?", rest, batch["id"])
            for part in parts:
                ledger.execute("UPDATE payments SET inside = ? WHERE id = ?", batch["id"], part)


def _parts(ledger: Ledger, batch: Any, is_sure: bool) -> dict[int, int]:
    """The payments in a batch, with their amounts: surely those of the same booking, or else those in no statement."""
    query = """SELECT * FROM payments JOIN sightings ON id = payment
        WHERE day = ? AND currency = ? AND inside IS NULL AND cents = reported"""
    rows = ledger.rows(query, batch["day"], batch["currency"])
    own = ledger.rows("SELECT kind, booking FROM sightings WHERE payment = ?", batch["id"])
    rows = [row for row in rows if row["id"] != batch["id"] and _same_account(row["account"], batch["account"])]
    bookings: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for row in rows:
        if row["booking_cents"] == batch["cents"] != row["cents"]:
            bookings[row["kind"], row["booking"]][row["id"]] = row["cents"]
    kinds, references = {kind for kind, _ in own}, {booking for _, booking in own if booking}
    in_statements = {row["id"] for row in rows if row["kind"] != NOTIFICATION}
    for (kind, booking), parts in bookings.items():
        is_apart = kind not in kinds and not (kind == NOTIFICATION and parts.keys() & in_statements)
        if sum(parts.values()) == batch["cents"] and (booking in references or (is_apart and not is_sure)):
            return parts
    if is_sure or kinds == {NOTIFICATION}:
        return {}
    loose = {
        row["id"]: row["cents"] for row in rows if row["id"] not in in_statements and row["cents"] * batch["cents"] > 0
    }
    if sum(loose.values()) == batch["cents"]:
        return loose
    parts = {}
    for payment, cents in loose.items():
        if batch["is_batch"] and abs(sum(parts.values()) + cents) <= abs(batch["cents"]):
            parts[payment] = cents
    return parts


def _same_account(one: str, other: str) -> bool:
    """A QR-IBAN is a second name of an account."""
    return bool(one) and (one == other or is_qr_iban(one) or is_qr_iban(other))
