"""Tells when a bank's file shows money that another has shown: the same payment, or a batch and its payments."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import product
from typing import Any

from allmend_node.billing.member_terms import is_qr_iban
from allmend_node.payments.addresses import compact
from allmend_node.payments.camt import NOTIFICATION, STATEMENT, Movement, Report
from allmend_node.payments.ledger import Ledger

_IDS = ("booking", "booking_cents", "bank_id")
_WORDS = ("reference", "end_to_end", "name", "iban", "text", "is_bare")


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
            by_words[*(sighting[name] for name in _IDS), *(row[name] for name in _WORDS)].append(payment)
    pairs = {}
    for place, movement in enumerate(movements):
        same = by_words[tuple(getattr(movement, name) for name in (*_IDS, *_WORDS))]
        if payment := next((each for each in same if each in free), None):
            pairs[place] = free.pop(payment)
    is_whole = _is_whole(ledger, report, movements[0].day)
    ranked = [
        (-likeness, place, payment)
        for place, movement in enumerate(movements)
        if place not in pairs
        for payment, row in free.items()
        if movement.reference == row["reference"] or not (movement.reference and row["reference"])
        if (likeness := _likeness(movement, report.kind, is_whole, row, seen[payment]))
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


def _likeness(movement: Movement, kind: str, is_whole: bool, row: Any, sightings: Sequence[Any]) -> int:
    """0 for another payment.

    Two files of one kind tell payments apart by the bank's references. But a statement holds all that a
    notification does, under references that need not be the same, so there only the payer's details tell two apart.
    """

    def compared(names: Sequence[str], other: Any) -> list[bool]:
        pairs = [(getattr(movement, name), other[name]) for name in names]
        return [compact(new) == compact(old) for new, old in pairs if new and old]

    def fits_booking(sighting: Any) -> bool:
        # A statement may gather what was advised singly, but does not cut an advised booking up.
        totals = {sighting["kind"]: sighting["booking_cents"], kind: movement.booking_cents}
        return sighting["booking_cents"] == movement.booking_cents or (
            len(totals) > 1 and totals[NOTIFICATION] == movement.cents
        )

    ids = [(each["kind"], compared(("booking", "bank_id"), each)) for each in sightings]
    same_ids = max((sum(agree) for _, agree in ids if all(agree)), default=0)
    own_kind = [agree for seen_in, agree in ids if seen_in == kind]
    details, words = compared(("reference", "end_to_end", "iban"), row), compared(("name", "text"), row)
    if movement.is_bare != row["is_bare"] or not all(details):
        return 0
    if own_kind and not is_whole and not any(map(all, own_kind)):
        return 0
    if not same_ids and not any(map(fits_booking, sightings)):
        return 0
    is_worded_alike = any(words) and (all(words) or not own_kind)
    if not (
        same_ids or details or is_worded_alike or row["is_erased"] or (movement.is_bare and (is_whole or not own_kind))
    ):
        return 0
    same_total = any(each["booking_cents"] == movement.booking_cents for each in sightings)
    return 1 + 100 * same_ids + 10 * len(details) + 5 * same_total + sum(words)


def own_amounts(rows: Sequence[Any]) -> dict[int, int]:
    """What each of a day's payments adds to the others. `rows` are the payments, joined to their sightings.

    A booking without details gives way to the payments in it. This is worked out anew from all that is known, so the
    order of the files does not matter.
    """
    payments, kinds = {row["id"]: row for row in rows}, defaultdict(set)
    references: dict[int, set[str]] = defaultdict(set)
    bookings: dict[tuple[str, str, int], set[int]] = defaultdict(set)
    for row in rows:
        kinds[row["id"]].add(row["kind"])
        references[row["id"]].update(filter(None, [row["booking"]]))
        if not row["is_bare"]:
            # Without a reference, a single payment is a booking of its own.
            name = row["booking"] or (f"#{row['id']}" if row["booking_cents"] == row["reported"] else "")
            bookings[row["kind"], name, row["booking_cents"]].add(row["id"])
    amounts = {payment: row["reported"] for payment, row in payments.items()}
    bare = [payment for payment, row in payments.items() if row["is_bare"]]
    free = set(payments) - set(bare)

    def fill(whole: int, parts: Collection[int]) -> None:
        cents = sum(amounts[part] for part in parts)
        is_one_account = all(same_account(payments[part]["account"], payments[whole]["account"]) for part in parts)
        if is_one_account and free.issuperset(parts) and cents == amounts[whole]:
            amounts[whole] = 0
            free.difference_update(parts)

    def advised_only(whole: int) -> list[int]:
        found = [part for part in sorted(free) if kinds[part] == {NOTIFICATION} and amounts[part] * amounts[whole] > 0]
        return [part for part in found if same_account(payments[part]["account"], payments[whole]["account"])]

    for is_sure in (True, False):
        for whole, ((_, name, _), parts) in product(bare, bookings.items()):
            is_apart = not any(kinds[whole] & kinds[part] for part in parts)
            if amounts[whole] and (name in references[whole] if is_sure else is_apart):
                fill(whole, parts)
    for whole in (each for each in bare if kinds[each] == {STATEMENT}):
        fill(whole, advised_only(whole))
        for part in advised_only(whole) if payments[whole]["is_batch"] else ():
            if abs(amounts[part]) <= abs(amounts[whole]):
                amounts[whole] -= amounts[part]
                free.remove(part)
    # What is advised and has no other place must be the statement's payment of that amount, in other words.
    for whole, row in payments.items():
        if whole in free and kinds[whole] == {STATEMENT} and not (row["reference"] or row["is_erased"]):
            for part in advised_only(whole):
                if not any(row[name] and payments[part][name] for name in ("iban", "end_to_end")):
                    fill(whole, [part])
    return amounts


def same_account(one: str, other: str) -> bool:
    """A QR-IBAN is a second name of an account."""
    return bool(one) and (one == other or is_qr_iban(one) or is_qr_iban(other))
