"""Bills a community from readings in clear, by the chain's rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from operator import mul

from allmend_apps.calendar import SLOT_SECONDS, Calendar
from allmend_apps.offline_tariffs.events import Segment
from allmend_apps.tariffs.pricing import Sums, Totals, price_slot, settle, weights
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_node.billing.coupling import grid_bill, net_at_grid
from allmend_node.billing.extras import Account, Extra, scheme_extras
from allmend_node.billing.plan import Plan, calendar_for, overlap
from allmend_node.billing.rows import Balance, BillRow, TallyRow
from allmend_node.common.sentences import counted
from allmend_node.readings.curves import Curve, known_or_zero
from allmend_node.readings.plausibility import Doubt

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
    doubts: tuple[Doubt, ...] = ()  # about the readings; the notes say them too

    @property
    def balance(self) -> Balance:
        return Balance.of(self.bills, self.coupling_point)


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
        notes.append(
            counted(
                "{count} slots have fewer than {least} meters and cost the grid's prices (see --min-meters)",
                "{count} slots have fewer than {least} meters and cost the grid's prices (see --min-meters)",
                thin,
                least=min_meters,
            )
        )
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
        grid_bill(plan.tariffs, days, net_at_grid(zip(all_totals, prices, strict=True))),
        tuple(notes),
    )


def _totals(accounts: Sequence[Account], calendar: Calendar, slots: range) -> tuple[list[int], list[Totals]]:
    """How many meters have a reading in each slot, and their sums."""
    present, consumed, produced = [0] * len(slots), [0] * len(slots), [0] * len(slots)
    # In batches: adding many columns at once is quicker, and padded copies of them all would double the memory.
    for first in range(0, len(accounts), 32):
        batch = [account.billed(calendar).over(slots) for account in accounts[first : first + 32]]
        gappy = [mask for mask in (curve.present() for curve in batch) if 0 in mask]
        present = [sum(counts) + len(batch) - len(gappy) for counts in zip(present, *gappy, strict=True)]
        consumed = list(map(sum, zip(consumed, *(known_or_zero(curve.imports) for curve in batch), strict=True)))
        produced = list(map(sum, zip(produced, *(known_or_zero(curve.exports) for curve in batch), strict=True)))
    return present, list(map(Totals, consumed, produced))


class _Lines:
    """Every slot's weights, by channel and line."""

    def __init__(self, slots: range, by_slot: Sequence[tuple[Sums, Sums]]) -> None:
        self._slots = slots
        self._channels = [
            list(map(_one_if_constant, zip(*channel, strict=True))) for channel in zip(*by_slot, strict=True)
        ]

    def sums(self, curve: Curve) -> Sums:
        first = (curve.slots.start - self._slots.start) // SLOT_SECONDS
        totals = [0] * len(Sums._fields)
        for values, lines in zip((curve.imports, curve.exports), self._channels, strict=True):
            # Places in all slots, so that a line's weights need no slicing.
            energy = [0] * first + known_or_zero(values).tolist()
            used = list(filter(None, energy))
            total = sum(used)
            for index, line in enumerate(lines if used else ()):
                totals[index] += line * total if isinstance(line, int) else sum(map(mul, used, compress(line, energy)))
        return Sums(*totals)


def _one_if_constant(line: tuple[int, ...]) -> int | tuple[int, ...]:
    return line[0] if line.count(line[0]) == len(line) else line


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
    """For totals that were measured there, or simulated with the losses."""
    priced = ((each, price_slot(tariffs, calendar, slot, None)) for slot, each in totals.items())
    return grid_bill(tariffs, days, net_at_grid(priced))
