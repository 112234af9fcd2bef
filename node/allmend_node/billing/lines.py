"""A bill from files in its lines: energy by source, band and part of the grid's price, then fees and charges."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from allmend_apps.tariffs.pricing import BILLIONTHS_PER_CENT, MILLION, divide, with_vat
from allmend_apps.tariffs.schedule import Rates, periods_at, rates_at, tariff_on
from allmend_apps.tariffs.tariff_pb2 import Prices, Tariff
from allmend_node.billing.community import Billing
from allmend_node.billing.extras import Account, months_of
from allmend_node.billing.plan import Band
from allmend_node.billing.rows import BillRow
from allmend_node.readings.curves import known_or_zero

KINDS = (
    *("community_import", "grid_import", "community_export", "grid_export", "power", "power_export"),
    *("peak", "surplus", "rebate", "duration_of_use", "bands", "fees", "charge", "waived", "rounding"),
)
# A band with more prices than this is one line, at their mean.
_MAX_PRICES = 4


@dataclass(frozen=True)
class BillLine:
    """The member pays a positive amount. The `cents` of a bill's lines come to its amount."""

    kind: str  # of KINDS
    cents: int  # with VAT
    net_cents: int
    vat_rate: int = 0  # in millionths
    # For energy. Each part of the grid's price repeats the Wh.
    wh: int | None = None
    price: int | None = None  # millionths per kWh, without VAT
    is_mean: bool = False
    # In the tariff file's words.
    band: str = ""
    part: str = ""
    text: str = ""  # of a one-off charge


class Item(NamedTuple):
    """A line before it is rounded."""

    kind: str
    net: Fraction  # billionths of the currency
    vat_rate: int = 0
    wh: Fraction | None = None
    price: int | None = None
    band: str = ""
    part: str = ""
    text: str = ""
    # What a household alone would pay for the same: for local energy that it draws, and for fees.
    alone: Fraction = Fraction(0)

    def times(self, share: Fraction) -> "Item":
        return self._replace(net=self.net * share, wh=self.wh and self.wh * share, alone=self.alone * share)


class _Terms(NamedTuple):
    """All that slots must have in common to be added up."""

    band: Band
    rates: Rates
    vat: int
    buy_alone: int


def bill_lines(billing: Billing) -> list[tuple[BillLine, ...]]:
    """For each of its bills, then for each of its vacancies."""
    rows = [*billing.bills, *(row for _, row in billing.vacancies)]
    return [_rounded(items, row) for items, row in zip(bill_items(billing), rows, strict=True)]


def bill_items(billing: Billing) -> list[list[Item]]:
    workings, tariffs = billing.workings, billing.plan.tariffs
    slots = billing.calendar.slots(billing.days.start, billing.days.stop)
    groups: dict[_Terms, list[int]] = defaultdict(list)
    for at, (slot, prices) in enumerate(zip(slots, workings.prices, strict=True)):
        groups[_terms(billing, slot, prices)].append(at)
    energy = _Energy(billing, slots, groups)
    items: list[list[Item]] = [[] for _ in range(len(billing.bills) + len(billing.vacancies))]
    for account, extras, row, portions in zip(
        workings.accounts, workings.extras, workings.rows, workings.portions, strict=True
    ):
        own = [*energy.items(account), *_fees(tariffs, account.days)]
        own += [Item(each.scheme, Fraction(each.amount - each.vat), each.vat_rate, text=each.text) for each in extras]
        rate = tariff_on(tariffs, account.days[-1]).vat
        own.append(Item("waived", Fraction(-row.charges.waived * BILLIONTHS_PER_CENT * MILLION, MILLION + rate), rate))
        for place, share in portions:
            items[place] += own if share == 1 else [item.times(share) for item in own]
    return items


def _terms(billing: Billing, slot: int, prices: Prices) -> _Terms:
    calendar = billing.calendar
    day = calendar.day_of(slot)
    tariff, bands = tariff_on(billing.plan.tariffs, day), billing.plan.term_on(day).bands
    rates = rates_at(tariff, calendar, slot)
    holding = [0, *(place + 1 for place in periods_at(tariff.periods, tariff.holidays, calendar, slot))]
    band = Band()
    if bands:
        last_priced = max(at for at in holding if not at or tariff.periods[at - 1].HasField("grid_buy"))
        parts = bands[last_priced].parts
        # A price file or a critical peak replaces the price that has the parts.
        band = Band(bands[holding[-1]].name, parts if sum(part for _, part in parts) == rates.grid_buy else ())
    alone = prices.reference_buy if tariff.HasField("reference") else rates.grid_buy
    return _Terms(band, rates, tariff.vat, alone)


class _Energy:
    def __init__(self, billing: Billing, slots: range, groups: dict[_Terms, list[int]]) -> None:
        self._billing, self._slots, self._groups = billing, slots, groups
        prices = billing.workings.prices
        self._shares = {"import": [each.import_share for each in prices], "export": [e.export_share for e in prices]}
        self._power = [each.power for each in prices]

    def items(self, account: Account) -> Iterator[Item]:
        billing = self._billing
        billed = account.billed(billing.calendar)
        for direction, values in billed.over(self._slots).channels.items():
            energy = known_or_zero(values)
            if billing.allocation:
                shared = billing.allocation.shared[account.meter].over(billed.slots).over(self._slots)
                local = [wh * MILLION for wh in known_or_zero(shared.channels[direction])]
            else:
                local = [wh * share for wh, share in zip(energy, self._shares[direction], strict=True)]
            for terms, places in self._groups.items():
                local_wh = Fraction(sum(local[at] for at in places), MILLION)
                grid_wh = 0 if billing.plan.shared_only else sum(energy[at] for at in places) - local_wh
                power = sum(energy[at] * self._power[at] for at in places)
                yield from _energy_items(direction, terms, local_wh, Fraction(grid_wh), Fraction(power))


def _energy_items(direction: str, terms: _Terms, local: Fraction, grid: Fraction, power: Fraction) -> Iterator[Item]:
    rates, band, vat = terms.rates, terms.band.name, terms.vat
    if direction == "import":
        alone = local * terms.buy_alone
        items = [Item("community_import", local * rates.local_buy, vat, local, rates.local_buy, band, alone=alone)]
        for part, price in terms.band.parts or [("", rates.grid_buy)]:
            items.append(Item("grid_import", grid * price, vat, grid, price, band, part))
        items.append(Item("power", power, vat))
    else:
        items = [
            Item("community_export", -local * rates.local_sell, 0, local, rates.local_sell, band),
            Item("grid_export", -grid * rates.grid_sell, 0, grid, rates.grid_sell, band),
            Item("power_export", -power),
        ]
    return (item for item in items if item.wh or item.net)


def _fees(tariffs: Sequence[Tariff], days: range) -> Iterator[Item]:
    for month, part in months_of(days):
        for day in month:
            tariff, daily = tariff_on(tariffs, day), 1000 * part / len(month)
            if tariff.monthly_fee or tariff.grid_monthly_fee:
                yield Item("fees", tariff.monthly_fee * daily, tariff.vat, alone=tariff.grid_monthly_fee * daily)


def _rounded(items: Iterable[Item], row: BillRow) -> tuple[BillLine, ...]:
    by_label: dict[tuple[str, int, str, str, str], dict[int | None, list[Item]]] = defaultdict(dict)
    for item in items:
        by_label[item.kind, item.vat_rate, item.band, item.part, item.text].setdefault(item.price, []).append(item)
    lines: list[BillLine] = []
    for by_price in by_label.values():
        groups = list(by_price.values())
        lines += map(_line, groups if len(groups) <= _MAX_PRICES else [[item for own in groups for item in own]])
    lines = sorted((line for line in lines if line.wh or line.cents), key=lambda line: KINDS.index(line.kind))
    if rounding := row.charges.amount - sum(line.cents for line in lines):
        lines.append(BillLine("rounding", rounding, rounding))
    return tuple(lines)


def _line(items: Sequence[Item]) -> BillLine:
    first = items[0]
    net = round(sum(item.net for item in items))
    cents, net_cents = (divide(each, BILLIONTHS_PER_CENT) for each in (with_vat(net, first.vat_rate), net))
    wh, price, is_mean = None, first.price, any(item.price != first.price for item in items)
    if first.wh is not None:
        energy = sum(item.wh or Fraction(0) for item in items)
        wh = round(energy)
        if is_mean and energy:
            price = round(sum((item.wh or Fraction(0)) * (item.price or 0) for item in items) / energy)
    return BillLine(
        first.kind, cents, net_cents, first.vat_rate, wh, price, is_mean, first.band, first.part, first.text
    )
