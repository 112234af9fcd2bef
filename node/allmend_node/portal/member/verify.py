"""Works a bill out anew from the meter's own readings, and compares every step with the chain."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, islice

from allmend_apps.calendar import Calendar
from allmend_apps.registry.state_pb2 import CommunityReport, Meter
from allmend_apps.tariffs.accounts import LINE_COUNT
from allmend_apps.tariffs.bills import MAX_PERIOD_DAYS
from allmend_apps.tariffs.crypto.group import ORDER
from allmend_apps.tariffs.packing import Openings
from allmend_apps.tariffs.pricing import Sums, Totals, price_slot
from allmend_apps.tariffs.state_pb2 import Bill, BillList, TallyList, TariffList
from allmend_apps.tariffs.tariff_pb2 import Charges, Tariff
from allmend_chain.client import Gateway
from allmend_chain.errors import CheckFailed, Unreachable
from allmend_node.common.sentences import sentence
from allmend_node.meter_node.agent.opening import Posting, fetch_postings, open_lines
from allmend_node.meter_node.agent.vault import Secrets, Vault
from allmend_node.portal.bill_checks import Checks, charges_for, public_checks, sums_of
from allmend_node.portal.spans import weeks

Seal = tuple[Posting, Secrets]
# Bounds on the search for late seals: some seconds on a small board.
_MAX_WORK, _MAX_FITTING = 1_000_000, 3000


@dataclass(frozen=True)
class Verdict:
    # The bill that was checked, and what it comes to by this meter's own count.
    bill: Bill
    charges: Charges
    checks: Checks
    # Unix time.
    checked_at: int
    # Seals that came after their day's escrow, and are not on a bill from it.
    left_out: int = 0


def verify_bill(
    gateway: Gateway,
    others: Sequence[Gateway],
    vault: Vault,
    chain_id: str,
    address: str,
    period_end: int,
    first_day: int,
) -> Verdict:
    """No gateway can make up other sums that pass.

    Only this meter can make the bill's proof, and it does so only for commitments that the validators have signed.
    """
    bill = _fetch_bill(gateway, address, period_end, first_day)
    if bill is None or not 0 < bill.end_day - first_day <= MAX_PERIOD_DAYS:
        raise CheckFailed(f"{gateway.url} has no such bill")
    days, meter = range(first_day, bill.end_day), gateway.query(f"/meters/{address}", Meter)
    calendar, tariffs = Calendar(gateway.query("/community", CommunityReport).zone), fetch_tariffs(gateway, days)
    total, priced_right, all_mine = Openings([0] * LINE_COUNT, [0] * LINE_COUNT), True, True
    seals: list[Seal] = []
    for week in weeks(days):
        slots = calendar.slots(week.start, week.stop)
        postings = fetch_postings(gateway, address, slots.start, slots.stop)
        due = {
            tally.slot: price_slot(
                tariffs, calendar, tally.slot, None if tally.void else Totals(tally.import_wh, tally.export_wh)
            )
            for tally in gateway.query("/tallies", TallyList, start=slots.start, end=slots.stop).tallies
        }
        priced_right &= all(posting.prices == due.get(posting.sealed.slot) for posting in postings)
        secrets = vault.between(slots.start, slots.stop)
        mine = [posting for posting in postings if posting.sealed.slot in secrets]
        all_mine &= len(mine) == len(postings)
        total = _plus(total, open_lines(mine, secrets))
        if bill.from_escrow:
            seals += [(posting, secrets[posting.sealed.slot]) for posting in mine]
    left_out = max(len(seals) - bill.lines.seals, 0) if all_mine else 0
    if left_out:
        total = _without_late_seals(total, seals, left_out, bill)
    checks = {
        "readings": all_mine and total.commitments() == bill.lines.commitments,
        "prices": priced_right,
        "sums": total.values == list(bill.sums),
    } | public_checks(bill, meter, tariffs, calendar, chain_id)
    if witnesses := list(_other_views(others, bill)):
        checks["witnesses"] = all(seen == bill for seen in witnesses)
    charges = charges_for(meter, tariffs, calendar, days, Sums(*total.values))
    return Verdict(bill, charges, checks, int(time.time()), left_out)


def fetch_tariffs(gateway: Gateway, days: range) -> list[Tariff]:
    found: dict[int, Tariff] = {}
    start = days.start
    # An answer holds only so many, and begins with the one in force on `start`.
    while page := gateway.query("/tariffs", TariffList, start=start, end=days.stop).tariffs:
        found |= {tariff.first_day: tariff for tariff in page}
        if not start < page[-1].first_day < days.stop:
            return list(found.values())
        start = page[-1].first_day
    raise CheckFailed(f"{gateway.url} has no tariff for those days")


def find_bill(bills: BillList, period_end: int, first_day: int) -> Bill | None:
    return next((bill for bill in bills.bills if (bill.period_end, bill.first_day) == (period_end, first_day)), None)


def _plus(total: Openings, part: Openings, sign: int = 1) -> Openings:
    values, blindings = ([a + sign * b for a, b in zip(*pair, strict=True)] for pair in zip(total, part, strict=True))
    return Openings(values, [blinding % ORDER for blinding in blindings])


def _without_late_seals(total: Openings, seals: Sequence[Seal], count: int, bill: Bill) -> Openings:
    """The chain does not say which seals came late, so the likely choices are tried. The commitments tell the true one.

    Late seals fill a gap, so they lie side by side; and their rounds are mostly over, so they are not counted.
    """
    sums, uncounted = sums_of(bill), [seal for seal in seals if not seal[0].sealed.counted]
    excess = [total.values[0] - sums.import_wh, total.values[1] - sums.export_wh]
    runs = (pool[start : start + count] for pool in (uncounted, seals) for start in range(len(pool) - count + 1))
    choices = islice(chain(runs, combinations(uncounted, count), combinations(seals, count)), _MAX_WORK // count)
    fitting = (late for late in choices if [sum(seal[1][side].value for seal in late) for side in (0, 1)] == excess)
    for late in islice(fitting, _MAX_FITTING):
        secrets = {posting.sealed.slot: secret for posting, secret in late}
        rest = _plus(total, open_lines([posting for posting, _ in late], secrets), -1)
        if rest.values == list(bill.sums) and rest.commitments() == bill.lines.commitments:
            return rest
    raise CheckFailed(
        sentence(
            "the bill leaves out {count} of this meter's quarter-hours, and it is not clear which: only an audit of the"
            " record can check it",
            count=count,
        )
    )


def _fetch_bill(gateway: Gateway, address: str, period_end: int, first_day: int) -> Bill | None:
    return find_bill(gateway.query(f"/meters/{address}/bills", BillList), period_end, first_day)


def _other_views(gateways: Sequence[Gateway], bill: Bill) -> Iterator[Bill]:
    """A gateway that is down, or has not come to that bill yet, has no say."""
    for gateway in gateways:
        with contextlib.suppress(Unreachable):
            if seen := _fetch_bill(gateway, bill.meter, bill.period_end, bill.first_day):
                yield seen
