"""Turns a bill's sums into the lines of an invoice."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from allmend_apps.calendar import Calendar
from allmend_apps.tariffs.pricing import BILLIONTHS_PER_CENT, MILLION, divide, with_vat
from allmend_apps.tariffs.schedule import rates_at, tariff_on
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_node.billing.lines import BillLine
from allmend_node.billing.rows import BillRow
from allmend_node.invoices.documents import Figures, Line, Subtotal

# The local and the grid's price of one direction, each None if it varies.
Steady = tuple[int | None, int | None]


class Itemiser:
    def __init__(self, tariffs: Sequence[Tariff], calendar: Calendar) -> None:
        self._tariffs, self._calendar = tariffs, calendar
        self._steady_prices = cache(self._find_steady_prices)

    def figures(self, bill: BillRow, days: range, correction: int = 0) -> Figures:
        sums, charges = bill.sums, bill.charges
        buying, selling = self._steady_prices(days)
        purchases = sums.amount - sums.feed_in - sum(bill.extras.values())
        shared_only = all(tariff_on(self._tariffs, day).shared_only for day in days)
        itemise = _shared_energy if shared_only else _energy
        lines = [*itemise("import", sums.import_wh, sums.community_import, purchases, buying, 1)]
        if sums.export_wh:
            lines += itemise("export", sums.export_wh, sums.community_export, -sums.feed_in, selling, -1)
        lines += [Line(key=scheme, cents=_cents(amount)) for scheme, amount in bill.extras.items()]
        lines += _unless_zero(fees=charges.fees, waived=-charges.waived)
        rounding = charges.amount - sum(line.cents or 0 for line in lines)
        lines += _unless_zero(rounding=rounding, correction=correction)
        rates = sorted({tariff_on(self._tariffs, day).vat for day in days})
        base = charges.amount - _cents(sums.feed_in) - charges.vat if charges.vat else 0
        return replace(
            _figures(bill, days, lines, shared_only),
            total=charges.amount + correction,
            vat_base=base,
            vat_rates=tuple(rates) if any(rates) else (),
            subtotals=(Subtotal(rates[0], base, charges.vat),) if len(rates) == 1 and rates[0] else (),
        )

    def _find_steady_prices(self, days: range) -> tuple[Steady, Steady]:
        seen = set()
        for day in days:
            tariff = tariff_on(self._tariffs, day)
            if tariff.power:
                return (None, None), (None, None)
            for rates in {rates_at(tariff, self._calendar, slot) for slot in self._calendar.slots(day, day + 1)}:
                buying = with_vat(rates.local_buy, tariff.vat), with_vat(rates.grid_buy, tariff.vat)
                prices = (*buying, rates.local_sell, rates.grid_sell)
                seen.add((prices[0], 0, prices[2], 0) if tariff.shared_only else prices)
        local_buy, grid_buy, local_sell, grid_sell = (
            prices[0] if len(set(prices)) == 1 else None for prices in zip(*seen, strict=True)
        )
        return (local_buy, grid_buy), (local_sell, grid_sell)


def figures_from_lines(bill: BillRow, days: range, lines: Sequence[BillLine], shared_only: bool) -> Figures:
    """For a bill from files, which knows each price band."""
    shown = [
        Line(
            each.kind,
            each.cents,
            each.wh,
            None if each.price is None else with_vat(each.price, each.vat_rate),
            each.is_mean,
            each.band,
            each.part,
            each.vat_rate,
        )
        for each in lines
    ]
    subtotals = _subtotals(lines, bill.charges.vat)
    return replace(
        _figures(bill, days, shown, shared_only),
        vat_base=sum(each.base for each in subtotals),
        vat_rates=tuple(each.rate for each in subtotals),
        subtotals=subtotals,
    )


def _subtotals(lines: Sequence[BillLine], all_vat: int) -> tuple[Subtotal, ...]:
    """The bill rounds its VAT and its total once, and the largest subtotal takes the difference."""
    gross: Counter[int] = Counter()
    for line in lines:
        if line.vat_rate:
            gross[line.vat_rate] += line.cents
    if not gross:
        return ()
    largest = max(gross, key=lambda rate: abs(gross[rate]))
    gross[largest] += sum(line.cents for line in lines if line.kind == "rounding")
    vat = {rate: divide(cents * rate, MILLION + rate) for rate, cents in gross.items()}
    vat[largest] += all_vat - sum(vat.values())
    return tuple(Subtotal(rate, gross[rate] - vat[rate], vat[rate]) for rate in sorted(gross))


def _figures(bill: BillRow, days: range, lines: Sequence[Line], shared_only: bool) -> Figures:
    charges = bill.charges
    return Figures(
        first_day=days.start,
        end_day=days.stop,
        lines=tuple(lines),
        total=charges.amount,
        vat=charges.vat,
        vat_base=0,
        vat_rates=(),
        grid_amount=charges.grid_amount,
        gaps=bill.gaps,
        partial=bill.partial,
        estimated=bill.estimated,
        energy={
            "community_import": bill.community_import_wh,
            "grid_import": bill.sums.import_wh - bill.community_import_wh,
            "community_export": bill.community_export_wh,
            "grid_export": bill.sums.export_wh - bill.community_export_wh,
        },
        is_compared=not charges.uncompared_days,
        shared_only=shared_only,
    )


def correction_alone(cents: int, days: range) -> Figures:
    """For a meter that has no bill."""
    line = Line(key="correction", cents=cents)
    return Figures(days.start, days.stop, (line,), total=cents, vat=0, vat_base=0, vat_rates=())


def _energy(direction: str, wh: int, shared: int, amount: int, prices: Steady, sign: int) -> Iterator[Line]:
    """`shared` is in millionths of a Wh, `amount` in billionths of the currency.

    A bill holds one amount for each direction. It splits exactly where one of the two prices stood still.
    """
    local_price, grid_price = prices
    shared_wh = divide(shared, MILLION)

    def line(key: str, energy: int, billionths: int, price: int | None) -> Line:
        mean = divide(billionths, energy) if energy else None
        shown = mean if price is None else price
        return Line(key=key, cents=sign * _cents(billionths), wh=energy, price=shown, is_mean=price is None)

    if local_price is not None:
        local_amount = divide(shared * local_price, MILLION)
    elif grid_price is not None:
        local_amount = amount - divide((wh * MILLION - shared) * grid_price, MILLION)
    else:
        yield Line(key=f"community_{direction}", cents=None, wh=shared_wh)
        yield Line(key=f"grid_{direction}", cents=None, wh=wh - shared_wh)
        yield line(direction, wh, amount, None)
        return
    yield line(f"community_{direction}", shared_wh, local_amount, local_price)
    yield line(f"grid_{direction}", wh - shared_wh, amount - local_amount, grid_price)


def _shared_energy(direction: str, wh: int, shared: int, amount: int, prices: Steady, sign: int) -> Iterator[Line]:
    """As `_energy`, where each member's supplier bills the rest."""
    shared_wh, (price, _) = divide(shared, MILLION), prices
    shown = divide(amount, shared_wh) if price is None and shared_wh else price
    yield Line(f"community_{direction}", sign * _cents(amount), shared_wh, shown, is_mean=price is None)


def _unless_zero(**amounts: int) -> list[Line]:
    return [Line(key=key, cents=cents) for key, cents in amounts.items() if cents]


def _cents(billionths: int) -> int:
    return divide(billionths, BILLIONTHS_PER_CENT)
