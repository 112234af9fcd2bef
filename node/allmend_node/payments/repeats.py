"""Tells when a bank's file shows money that another has shown: the same payment, or a batch and its payments."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from allmend_node.payments.addresses import compact, is_qr_iban
from allmend_node.payments.camt import NOTIFICATION, Movement, Report
from allmend_node.payments.ledger import Ledger

_WORDS = ("reference", "end_to_end", "name", "iban", "text")


def paired(ledger: Ledger, report: Report, movements: Sequence[Movement]) -> list[tuple[Movement, Any]]:
    """Each of these, which share day and amount, with the payment that it repeats. The surest pairs go first.

    No two get the same one: what a report lists twice was paid twice.
    """
    query = "SELECT * FROM payments WHERE day = ? AND reported = ? AND currency = ?"
    stored = ledger.rows(query, movements[0].day, movements[0].cents, report.currency)
    free = {row["id"]: row for row in stored if same_account(row["account"], report.account)}
    seen = {payment: ledger.rows("SELECT * FROM sightings WHERE payment = ?", payment) for payment in free}
    # The very same ones are looked up, which spares comparing each with each when many pay the same advance.
    by_words = defaultdict(list)
    for payment, row in free.items():
        for sighting in seen[payment]:
            by_words[sighting["booking"], sighting["bank_id"], *(row[name] for name in _WORDS)].append(payment)
    pairs = {}
    for place, movement in enumerate(movements):
        same = by_words[movement.booking, movement.bank_id, *(getattr(movement, name) for name in _WORDS)]
        if payment := next((each for each in same if each in free), None):
            pairs[place] = free.pop(payment)
    own_kind = "" if _is_whole(ledger, report, movements[0].day) else report.kind
    ranked = [
        (-likeness, place, payment)
        for place, movement in enumerate(movements)
        if place not in pairs
        for payment, row in free.items()
        if (likeness := _likeness(movement, own_kind, row, seen[payment]))
    ]
    for _, place, payment in sorted(ranked):
        if place not in pairs and payment in free:
            pairs[place] = free.pop(payment)
    return [(movement, pairs.get(place)) for place, movement in enumerate(movements)]


def _is_whole(ledger: Ledger, report: Report, day: int) -> bool:
    """Whether a statement has all that is known of that day. Some banks give new references at each download."""
    if not (report.days and report.balances):
        return False
    query = "SELECT opening, closing FROM statements WHERE account = ? AND last_day = ?"
    earlier = [tuple(row) for row in ledger.rows(query, report.account, day)]
    if report.balances in earlier:
        return True
    query = "SELECT 1 FROM statements WHERE account = ? AND first_day <= ? AND ? < last_day AND opening = ?"
    if not report.is_page and ledger.rows(query, report.account, day, day, report.balances[0]):
        return True
    goes_on = any(closing == report.balances[0] for _, closing in earlier)
    return day < report.days[-1] and not (report.is_page or goes_on)


def _likeness(movement: Movement, kind: str, row: Any, sightings: Sequence[Any]) -> int:
    """0 for another payment.

    Two files of this `kind` tell payments apart by the bank's references. But a statement holds all that a
    notification does, under references that need not be the same, so there only the payer's details tell two apart.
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


def parts_of(ledger: Ledger, batch: Any, is_sure: bool) -> dict[int, int]:
    """The payments in a batch, with their amounts: surely those of the same booking, or else those in no statement."""
    query = """SELECT * FROM payments JOIN sightings ON id = payment
        WHERE day = ? AND currency = ? AND inside IS NULL AND cents = reported"""
    rows = ledger.rows(query, batch["day"], batch["currency"])
    own = ledger.rows("SELECT kind, booking FROM sightings WHERE payment = ?", batch["id"])
    rows = [row for row in rows if row["id"] != batch["id"] and same_account(row["account"], batch["account"])]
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


def same_account(one: str, other: str) -> bool:
    """A QR-IBAN is a second name of an account."""
    return bool(one) and (one == other or is_qr_iban(one) or is_qr_iban(other))
