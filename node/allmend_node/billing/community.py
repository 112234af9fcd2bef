"""Bills a community from readings in clear, by the chain's rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from operator import mul

from allmend_apps.calendar import SLOT_SECONDS, Calendar
from allmend_apps.offline_tariffs.events import Segment
from allmend_apps.tariffs.pricing import Sums, Totals, price_slot, settle, weights
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_node.billing.extras import Account, Extra, scheme_extras
from allmend_node.billing.plan import Plan, calendar_for, overlap
from allmend_node.billing.rows import BillRow, TallyRow
from allmend_node.files.curves import UNKNOWN, Curve, known_or_zero

CHAIN_MIN_METERS = 3


@dataclass(frozen=True)
class Billing:
    plan: Plan
    calendar: Calendar
    days: range
    tallies: list[TallyRow]
    bills: list[BillRow]  # in the order of the accounts
    # What the grid charges for the community's net import and export.
    coupling_point: BillRow
    notes: tuple[str, ...]

    @property
    def margin(self) -> int:
        """What the admin keeps, in cents, before passing on any VAT."""
        return sum(bill.charges.amount for bill in self.bills) - self.coupling_point.charges.amount


def bill_community(
    curves: Mapping[str, Curve],
    plan: Plan,
    days: range,
    min_meters: int | None = None,
    tenancies: Sequence[tuple[str, range]] | None = None,
    events: Mapping[str, Sequence[Segment]] | None = None,
) -> Billing:
    """One bill for each of `tenancies`, a meter and the days it is billed for; by default each meter on all days.

    As on chain, a slot with fewer than `min_meters` readings has no totals and costs the grid's prices. The default is
    the chain's, or all meters in a community that is too small for a chain.
    """
    calendar = calendar_for(plan.zone, days)
    plan.require_prices(calendar, days)
    slots = calendar.slots(days.start, days.stop)
    if tenancies is None:
        tenancies = [(meter, days) for meter in curves]
    if min_meters is None:
        min_meters = max(min(CHAIN_MIN_METERS, len({meter for meter, _ in tenancies})), 1)
    accounts = [
        Account(meter, overlap(own, days), curves.get(meter, Curve.of([])), (events or {}).get(meter, ()))
        for meter, own in tenancies
    ]
    present, all_totals = _totals(accounts, calendar, slots)
    tallied = [totals if count >= min_meters else None for count, totals in zip(present, all_totals, strict=True)]
    prices = [price_slot(plan.tariffs, calendar, slot, totals) for slot, totals in zip(slots, tallied, strict=True)]
    extras, notes = scheme_extras(plan, calendar, days, accounts, tallied, prices)
    if thin := sum(0 < count < min_meters for count in present):
        notes.append(f"{thin} slots have fewer than {min_meters} meters and cost the grid's prices (see --min-meters)")
    lines = _Lines(slots, [weights(each, counted=True) for each in prices])
    return Billing(
        plan,
        calendar,
        days,
        [
            TallyRow(slot, count, totals, each)
            for slot, count, totals, each in zip(slots, present, tallied, prices, strict=True)
            if totals
        ],
        [_bill(plan, account, calendar, lines, own) for account, own in zip(accounts, extras, strict=True)],
        coupling_point_bill(plan.tariffs, calendar, days, dict(zip(slots, all_totals, strict=True))),
        tuple(notes),
    )


def _totals(accounts: Sequence[Account], calendar: Calendar, slots: range) -> tuple[list[int], list[Totals]]:
    """How many meters have a reading in each slot, and their sums."""
    present, consumed, produced = [0] * len(slots), [0] * len(slots), [0] * len(slots)
    # In batches: adding many columns at once is quicker, and padded copies of them all would double the memory.
    for first in range(0, len(accounts), 32):
        batch = [account.billed(calendar).over(slots) for account in accounts[first : first + 32]]
        gappy = [curve for curve in batch if UNKNOWN in curve.imports and UNKNOWN in curve.exports]
        known = [bytes(map(UNKNOWN.__ne__, map(max, curve.imports, curve.exports))) for curve in gappy]
        present = [sum(counts) + len(batch) - len(gappy) for counts in zip(present, *known, strict=True)]
        consumed = list(map(sum, zip(consumed, *(known_or_zero(curve.imports) for curve in batch), strict=True)))
        produced = list(map(sum, zip(produced, *(known_or_zero(curve.exports) for curve in batch), strict=True)))
    return present, list(map(Totals, consumed, produced))


class _Lines:
    """Every slot's weights, by channel and line."""

    def __init__(self, slots: range, by_slot: Sequence[tuple[Sums, Sums]]) -> None:
        self._slots = slots
        self._channels = [list(zip(*channel, strict=True)) for channel in zip(*by_slot, strict=True)]

    def sums(self, curve: Curve) -> Sums:
        first = (curve.slots.start - self._slots.start) // SLOT_SECONDS
        totals = [0] * len(Sums._fields)
        for values, lines in zip((curve.imports, curve.exports), self._channels, strict=True):
            energy = known_or_zero(values).tolist()
            used = list(filter(None, energy))
            for index, line in enumerate(lines if used else ()):
                own = line[first : first + len(energy)]
                constant = own.count(own[0]) == len(own)
                totals[index] += own[0] * sum(used) if constant else sum(map(mul, used, compress(own, energy)))
        return Sums(*totals)


def _bill(plan: Plan, account: Account, calendar: Calendar, lines: _Lines, extras: Sequence[Extra]) -> BillRow:
    curve = account.billed(calendar)
    sums = lines.sums(curve)
    by_scheme: dict[str, int] = {}
    for extra in extras:
        sums = sums._replace(amount=sums.amount + extra.amount, vat=sums.vat + extra.vat)
        by_scheme[extra.scheme] = by_scheme.get(extra.scheme, 0) + extra.amount
    charges = settle(plan.tariffs, account.days, sums)
    return BillRow(account.meter, sums, charges, *curve.missing(), curve.estimated.count(1), by_scheme)


def coupling_point_bill(
    tariffs: Sequence[Tariff], calendar: Calendar, days: range, totals: Mapping[int, Totals]
) -> BillRow:
    """The community as one customer of the grid: its net energy in each slot at the grid's prices, and one fee."""
    own_terms = [_as_grid_customer(tariff) for tariff in tariffs]
    slots = calendar.slots(days.start, days.stop)
    net = [consumed - produced for consumed, produced in (totals.get(slot, (0, 0)) for slot in slots)]
    lines = _Lines(slots, [weights(price_slot(own_terms, calendar, slot, None), counted=False) for slot in slots])
    sums = lines.sums(Curve.of_net(slots, net))
    return BillRow("coupling point", sums, settle(own_terms, days, sums))


def _as_grid_customer(tariff: Tariff) -> Tariff:
    copy = Tariff()
    copy.CopyFrom(tariff)
    copy.monthly_fee, copy.best_accounting = tariff.grid_monthly_fee, False
    return copy
