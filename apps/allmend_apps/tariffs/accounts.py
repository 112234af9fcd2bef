"""Each meter's running commitments. The chain adds price times commitment, and never learns a reading."""

import hashlib
from collections.abc import Iterable, Sequence

from allmend_apps.registry.rules import BOOKS, calendar
from allmend_apps.tariffs.crypto.group import INFINITY, Point, total
from allmend_apps.tariffs.pricing import Sums, weights
from allmend_apps.tariffs.state_pb2 import DayAccount, Lines, Sealed, Statement
from allmend_apps.tariffs.tables import DAY_ACCOUNTS, SEALED, STATEMENTS
from allmend_apps.tariffs.tariff_pb2 import Prices
from allmend_chain.state import Draft, View
from allmend_chain.versions import protocol_version

LINE_COUNT = len(Sums._fields)
# The trustee can subtract two escrows of a day, so the second must add enough readings to hide each.
MIN_LATE_SEALS = 24


def commitments_hash(commitments: Iterable[bytes]) -> bytes:
    return hashlib.sha256(b"".join(commitments)).digest()


def post(state: Draft, meter: str, sealed: Sealed, commitments: Sequence[bytes], prices: Prices) -> None:
    """Add a seal to the meter's day, and to its statement if that day is closed."""
    sealed.missed = not sealed.counted and protocol_version(state) >= 2
    imported, exported = map(Point.decode, commitments)
    # libsecp256k1 is quicker with a small factor, and a negative one is not small.
    minus_exported = -exported
    terms = [
        [a * imported, b * exported if b >= 0 else -b * minus_exported]
        for a, b in zip(*weights(prices, sealed.counted, sealed.missed, sealed.own_power), strict=True)
    ]
    day = calendar(state).day_of(sealed.slot)
    account = DAY_ACCOUNTS.get_or_empty(state, meter, day)
    account.day = day
    if account.escrow and protocol_version(state) < 2:
        account.escrow = b""
    elif account.escrow and not account.HasField("escrowed"):
        account.escrowed.CopyFrom(account.lines)
    _add(account.lines, terms, sealed)
    DAY_ACCOUNTS.put(state, account, meter, day)
    if day < BOOKS.require(state).first_open_day and (statement := statement_of(state, meter, day)):
        _add(statement.lines, terms, sealed)
        STATEMENTS.put(state, statement, meter, statement.period_end)
    sealed.posted = True
    SEALED.put(state, sealed, meter, sealed.slot)


def statement_of(state: View, meter: str, day: int) -> Statement | None:
    """The open statement that covers a closed day. Without one, that day is billed."""
    statement = next(STATEMENTS.between(state, meter, start=day + 1), None)
    return statement if statement and statement.first_day <= day else None


def wants_escrow(account: DayAccount) -> bool:
    late = account.lines.seals - account.escrowed.seals if account.HasField("escrowed") else 0
    return not account.escrow or late >= MIN_LATE_SEALS


def lines_between(state: View, meter: str, first_day: int, end_day: int, as_escrowed: bool = False) -> Lines:
    """`as_escrowed` leaves out the seals that came after their day's escrow."""
    days = [
        account.escrowed if as_escrowed and account.HasField("escrowed") else account.lines
        for account in DAY_ACCOUNTS.between(state, meter, start=first_day, end=end_day)
    ]
    return Lines(
        commitments=[total(Point.decode(day.commitments[line]) for day in days).encode() for line in range(LINE_COUNT)],
        seals=sum(day.seals for day in days),
        estimated=sum(day.estimated for day in days),
        partial=sum(day.partial for day in days),
    )


def _add(lines: Lines, terms: Sequence[Sequence[Point]], sealed: Sealed) -> None:
    before = [Point.decode(data) for data in lines.commitments] or [INFINITY] * LINE_COUNT
    lines.commitments[:] = [total([point, *added]).encode() for point, added in zip(before, terms, strict=True)]
    lines.seals += 1
    lines.estimated += sealed.estimated
    lines.partial += sealed.partial
