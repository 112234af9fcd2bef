"""Bills a community from readings in clear, by the chain's rules."""

from array import array
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, repeat
from operator import add, mul

from allmend_apps.calendar import SLOT_SECONDS, Calendar, day_date
from allmend_apps.offline_tariffs.events import Segment
from allmend_apps.offline_tariffs.peak import Peak
from allmend_apps.tariffs.pricing import BILLIONTHS_PER_CENT, Sums, Totals, divide, price_slot, settle, weights
from allmend_apps.tariffs.tariff_pb2 import Prices, Tariff
from allmend_node.billing.allocation import Allocation, allocate
from allmend_node.billing.coupling import grid_bill, net_at_grid
from allmend_node.billing.extras import Account, Extra, scheme_extras
from allmend_node.billing.holdings import Holding, Portion, divide_meters, rows_of
from allmend_node.billing.plan import SCHEME_KEYS, Charge, Plan, calendar_for
from allmend_node.billing.rows import Balance, BillRow, TallyRow, money
from allmend_node.common.sentences import counted, sentence
from allmend_node.readings.curves import Curve, added, either, known_or_zero
from allmend_node.readings.plausibility import Doubt
from allmend_node.readings.workers import each_of

CHAIN_MIN_METERS = 3


@dataclass(frozen=True)
class Workings:
    """What the bills were made from, for their lines. An account is a meter on days with the same parties."""

    accounts: Sequence[Account] = ()
    extras: Sequence[Sequence[Extra]] = ()
    rows: Sequence[BillRow] = ()
    portions: Sequence[Sequence[Portion]] = ()  # for each account
    prices: Sequence[Prices] = ()  # for each slot


@dataclass(frozen=True)
class Billing:
    plan: Plan
    calendar: Calendar
    days: range
    tallies: list[TallyRow]
    bills: list[BillRow]  # in the order of the holdings
    # What the grid charges for the community's net import and export. Nothing, where shared energy alone is billed.
    coupling_point: BillRow
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...] = ()  # the notes say them too
    holdings: tuple[Holding, ...] = ()
    # What no holding covers falls to the owner. It is in the totals, and the margin bears it.
    vacancies: tuple[tuple[Holding, BillRow], ...] = ()
    # None where all is shared that can be, in proportion, as on chain.
    allocation: Allocation | None = None
    workings: Workings = field(default=Workings(), repr=False, compare=False)

    @property
    def balance(self) -> Balance:
        return Balance.of(self.bills, self.coupling_point)


def bill_community(
    curves: Mapping[str, Curve],
    plan: Plan,
    days: range,
    min_meters: int | None = None,
    tenancies: Sequence[Holding | tuple[str, range]] | None = None,
    events: Mapping[str, Sequence[Segment]] | None = None,
    operator: Mapping[str, Mapping[str, Curve]] | None = None,
) -> Billing:
    """One bill for each of `tenancies`; by default each meter on all days.

    As on chain, a slot with fewer than `min_meters` readings has no totals and costs the grid's prices. The default is
    the chain's, or all meters in a community that is too small for a chain. `operator` has the SHARED part and the REST
    of each meter that the grid operator has allocated.
    """
    calendar = calendar_for(plan.zone, days)
    plan.require_prices(calendar, days)
    slots = calendar.slots(days.start, days.stop)
    given = [Holding(meter, days) for meter in curves] if tenancies is None else tenancies
    holdings = [(each if isinstance(each, Holding) else Holding(*each)).within(days) for each in given]
    operator = operator if operator and plan.shared_only and plan.follows_operator else {}
    # Behind a coupling point a meter counts whoever lives there. Elsewhere it leaves with its member, unless the
    # operator goes on allocating to it.
    staying = [meter for meter in curves if not plan.shared_only or meter in operator]

    def is_read(meter: str, span: range) -> bool:
        return meter in staying and 1 in curves[meter].over(calendar.slots(span.start, span.stop)).present()

    spans, vacant = divide_meters(holdings, staying, days, is_read)
    accounts = [
        Account(meter, span, curves.get(meter, Curve.of([])), (events or {}).get(meter, ())) for meter, span, _ in spans
    ]
    if min_meters is None:
        min_meters = max(min(CHAIN_MIN_METERS, len({account.meter for account in accounts})), 1)
    present, all_totals = _totals(accounts, calendar, slots)
    allocation = allocate(plan, calendar, days, accounts, operator)
    if allocation:
        # The least number of meters stands for the chain's, which knows no keys.
        min_meters = 1
    tallied = [totals if count >= min_meters else None for count, totals in zip(present, all_totals, strict=True)]
    allocated = allocation.totals if allocation else [None] * len(slots)
    prices = [price_slot(plan.tariffs, calendar, *each) for each in zip(slots, tallied, allocated, strict=True)]
    extras, notes = scheme_extras(plan, calendar, days, accounts, tallied, prices)
    if thin := sum(0 < count < min_meters for count in present):
        notes.append(_thin_note(plan, thin, min_meters))
    # An allocated Wh is shared in full.
    charged = [price_slot(plan.tariffs, calendar, slot, Totals(1, 1)) for slot in slots] if allocation else prices
    lines = _Lines(slots, charged)
    rows = each_of(
        lambda at: _bill(plan, accounts[at], calendar, lines, extras[at], allocation),
        range(len(accounts)),
        len(accounts) * len(slots),
    )
    portions = [own for _, _, own in spans]
    bills = rows_of([*holdings, *vacant], rows, portions)
    vacancies = tuple(zip(vacant, bills[len(holdings) :], strict=True))
    notes += [_vacancy_note(plan, *each) for each in vacancies if each[1].charges.amount]
    at_grid = net_at_grid(zip(all_totals, prices, strict=True))
    peaks = [extra for own in extras for extra in own if extra.scheme == SCHEME_KEYS[Peak]]
    return Billing(
        plan,
        calendar,
        days,
        [
            TallyRow(slot, count, totals, each)
            for slot, count, totals, each in zip(slots, present, tallied, prices, strict=True)
            if totals
        ],
        bills[: len(holdings)],
        grid_bill(plan.tariffs, days, _with_extras(at_grid, peaks)),
        (*notes, *(allocation.notes if allocation else ())),
        allocation.doubts if allocation else (),
        tuple(holdings),
        vacancies,
        allocation,
        Workings(accounts, extras, rows, portions, prices),
    )


def _thin_note(plan: Plan, count: int, least: int) -> str:
    if plan.shared_only:
        return sentence(
            "nothing is shared in slots with fewer than {least} meters (see --min-meters). Their number is {count}",
            count=count,
            least=least,
        )
    return counted(
        "{count} slots have fewer than {least} meters and cost the grid's prices (see --min-meters)",
        "{count} slots have fewer than {least} meters and cost the grid's prices (see --min-meters)",
        count,
        least=least,
    )


def _vacancy_note(plan: Plan, holding: Holding, row: BillRow) -> str:
    return sentence(
        "{percent}% of {meter} has no member from {first} to {last}: {currency} {amount} fall to the owner",
        percent=f"{float(holding.share * 100):.4g}",
        meter=holding.meter,
        first=str(day_date(holding.days[0])),
        last=str(day_date(holding.days[-1])),
        currency=plan.currency,
        amount=str(money(row.charges.amount)),
    )


def _totals(accounts: Sequence[Account], calendar: Calendar, slots: range) -> tuple[list[int], list[Totals]]:
    """How many meters have a reading in each slot, and their sums."""

    def curves() -> Iterator[Curve]:
        """One at a time, since padded copies of them all would double the memory."""
        return (account.billed(calendar).over(slots) for account in accounts)

    gappy = [mask for mask in (curve.present() for curve in curves()) if 0 in mask]
    present = list(map(sum, zip([len(accounts) - len(gappy)] * len(slots), *gappy, strict=True)))
    consumed = added((curve.imports for curve in curves()), len(slots))
    produced = added((curve.exports for curve in curves()), len(slots))
    return present, list(map(Totals, consumed, produced))


class _Weights:
    """Of one channel in every slot. Most slots have the usual ones, so only the others need multiplying."""

    def __init__(self, by_slot: Sequence[Sums]) -> None:
        counts = Counter(by_slot)
        self._usual = max(counts, key=counts.__getitem__, default=Sums(*[0] * len(Sums._fields)))
        self._is_other = bytes(map(self._usual.__ne__, by_slot))
        others = list(compress(by_slot, self._is_other))
        lines = ([each[line] - usual for each in others] for line, usual in enumerate(self._usual))
        self._differences = [line if any(line) else [] for line in lines]

    def sums(self, values: "array[int]", first: int) -> list[int]:
        """`first` is the place of the first value's slot."""
        known = known_or_zero(values)
        if known.tobytes() == bytes(known.itemsize * len(known)):
            return [0] * len(self._usual)
        energy = known.tolist()
        total, others = sum(energy), list(compress(chain(repeat(0, first), energy), self._is_other))
        pairs = zip(self._usual, self._differences, strict=True)
        return [usual * total + sum(map(mul, line, others)) for usual, line in pairs]


class _Lines:
    """What readings add to each line of a bill."""

    def __init__(self, slots: range, prices: Sequence[Prices]) -> None:
        self._slots = slots
        keys = [each.SerializeToString() for each in prices]
        known = {key: weights(each, counted=True) for key, each in dict(zip(keys, prices, strict=True)).items()}
        self._imports, self._exports = (_Weights([known[key][channel] for key in keys]) for channel in (0, 1))

    def sums(self, curve: Curve) -> Sums:
        first = (curve.slots.start - self._slots.start) // SLOT_SECONDS
        return Sums(*map(add, self._imports.sums(curve.imports, first), self._exports.sums(curve.exports, first)))


def _bill(
    plan: Plan,
    account: Account,
    calendar: Calendar,
    lines: _Lines,
    extras: Sequence[Extra],
    allocation: Allocation | None,
) -> BillRow:
    curve = account.billed(calendar)
    gaps, partial = curve.missing()
    estimated = curve.estimated.count(1)
    if allocation:
        shared = allocation.shared[account.meter].over(curve.slots)
        imported, exported = (sum(known_or_zero(values)) for values in curve.channels.values())
        sums = lines.sums(shared)._replace(import_wh=imported, export_wh=exported)
        gaps += sum(slot in curve.slots for slot in allocation.missing.get(account.meter, ()))
        estimated = either(curve.estimated, shared.estimated).count(1)
    else:
        sums = lines.sums(curve)
    by_scheme: dict[str, int] = {}
    for extra in extras:
        by_scheme[extra.scheme] = by_scheme.get(extra.scheme, 0) + extra.amount
    # One-off charges come last, so that best accounting waives none.
    once = [extra for extra in extras if extra.scheme == SCHEME_KEYS[Charge]]
    charges = settle(plan.tariffs, account.days, _with_extras(sums, [each for each in extras if each not in once]))
    for extra in once:
        charges.amount += divide(extra.amount, BILLIONTHS_PER_CENT)
        charges.vat += divide(extra.vat, BILLIONTHS_PER_CENT)
    return BillRow(account.meter, _with_extras(sums, extras), charges, gaps, partial, estimated, by_scheme)


def _with_extras(sums: Sums, extras: Sequence[Extra]) -> Sums:
    amount, vat = sum(extra.amount for extra in extras), sum(extra.vat for extra in extras)
    return sums._replace(amount=sums.amount + amount, vat=sums.vat + vat)


def coupling_point_bill(
    tariffs: Sequence[Tariff], calendar: Calendar, days: range, totals: Mapping[int, Totals]
) -> BillRow:
    """For totals that were measured there, or simulated with the losses."""
    priced = ((each, price_slot(tariffs, calendar, slot, None)) for slot, each in totals.items())
    return grid_bill(tariffs, days, net_at_grid(priced))
