"""Prices and bills in integers. The chain, the meter and the offline bill all use this code."""

from calendar import monthrange
from collections.abc import Iterator, Sequence
from math import lcm
from typing import NamedTuple

from allmend_apps.calendar import DAY_SECONDS, LAST_DAY, SLOT_SECONDS, Calendar, day_date
from allmend_apps.tariffs.schedule import (
    ALL_MONTHS,
    ALL_WEEKDAYS,
    QUARTERS_PER_DAY,
    is_compared,
    rates_at,
    reference_at,
    tariff_on,
)
from allmend_apps.tariffs.tariff_pb2 import Charges, Prices, Tariff

MILLION = 1_000_000
MAX_PRICE = 10_000 * MILLION
MAX_FEE = MILLION * MILLION
# Leaves room in a transaction of 64 kB.
MAX_TARIFF_BYTES = 48_000
MAX_PERIODS = 64
MAX_SERIES = 400
MAX_HOLIDAYS = 400
# A price in millionths per kWh, times Wh, is in billionths of the currency.
BILLIONTHS_PER_CENT = 10_000_000
_MAX_CENTS = 2**63 - 1
# Every month's length divides it, so a day's part of a monthly fee is exact.
_MONTH_PARTS = lcm(28, 29, 30, 31)


class Totals(NamedTuple):
    import_wh: int
    export_wh: int


class Sums(NamedTuple):
    """The lines of a bill. Each is a weighted sum of readings, so the chain can keep it as a commitment."""

    import_wh: int
    export_wh: int
    amount: int  # billionths of the currency, with VAT
    grid_amount: int
    community_import: int  # millionths of a Wh
    community_export: int
    feed_in: int = 0  # the part of the amount that export accounts for
    vat: int = 0  # the part of the amount that is tax


def tariff_fault(tariff: Tariff) -> str | None:
    """What makes a tariff unusable, if anything."""
    return next(_faults(tariff), None)


def _faults(tariff: Tariff) -> Iterator[str]:
    periods = [*tariff.periods, *tariff.reference.periods]
    if tariff.ByteSize() > MAX_TARIFF_BYTES:
        yield f"it takes more than {MAX_TARIFF_BYTES} bytes"
    if len(periods) > MAX_PERIODS or len(tariff.series) > MAX_SERIES or len(tariff.holidays) > MAX_HOLIDAYS:
        yield f"it has more than {MAX_PERIODS} periods, {MAX_SERIES} price series or {MAX_HOLIDAYS} holidays"
    if not 0 <= tariff.first_day <= LAST_DAY:
        yield "its first day is out of range"
    prices = [tariff.grid_buy, tariff.grid_sell, tariff.local_buy, tariff.local_sell, tariff.power]
    prices += [tariff.reference.grid_buy, tariff.reference.grid_sell, tariff.shared_grid_fee]
    for period in periods:
        prices += [period.grid_buy, period.grid_sell, period.local_buy, period.local_sell]
        if not (0 < period.months <= ALL_MONTHS and 0 < period.weekdays <= ALL_WEEKDAYS):
            yield "a period has no valid months or weekdays"
        if period.first_quarter >= QUARTERS_PER_DAY or period.end_quarter > QUARTERS_PER_DAY:
            yield "a period's hours are out of range"
    for series in tariff.series:
        prices += [*series.grid_buy, *series.grid_sell]
        if series.first_slot % SLOT_SECONDS or not 0 <= series.first_slot <= LAST_DAY * DAY_SECONDS:
            yield "a price series does not start on a slot"
        if not series.slots_each:
            yield "a price series holds for no time"
    if any(abs(price) > MAX_PRICE for price in prices):
        yield f"a price is beyond {MAX_PRICE // MILLION} per kWh"
    if max(tariff.monthly_fee, tariff.grid_monthly_fee) > MAX_FEE:
        yield f"a fee is beyond {MAX_FEE // MILLION} a month"
    if tariff.vat > MILLION:
        yield "its VAT is above 100%"
    if tariff.shared_only:
        if tariff.power or tariff.grid_monthly_fee or tariff.HasField("reference"):
            yield "it bills shared energy alone, so it takes no power component, grid's monthly fee or reference"
        if not is_compared(tariff) and (tariff.best_accounting or tariff.local_follows_grid):
            yield "best accounting, and local prices that follow the grid's, need the grid's fee on shared energy"
        return
    if tariff.HasField("shared_grid_fee"):
        yield "it bills all energy, so the grid asks no fee for shared energy"
    grid_buy, grid_sell = (0, 0) if tariff.local_follows_grid else (tariff.grid_buy, tariff.grid_sell)
    always_hold = tariff.local_follows_grid or not (tariff.periods or tariff.series)
    if always_hold and (tariff.local_buy > grid_buy or tariff.local_sell < grid_sell):
        yield "its local prices are worse for members than the grid's"


def price_slot(
    tariffs: Sequence[Tariff], calendar: Calendar, slot: int, totals: Totals | None, allocated: int | None = None
) -> Prices:
    """A slot's prices. `tariffs` are in the order of their first days; `totals` is None for a void round.

    All is shared that can be, unless a key has `allocated` fewer Wh.
    """
    tariff = tariff_on(tariffs, calendar.day_of(slot))
    rates = rates_at(tariff, calendar, slot)
    consumed, produced = totals or (0, 0)
    shared = min(consumed, produced) if allocated is None else min(consumed, produced, allocated)
    power = power_of(tariff, consumed - produced)

    def blend(grid: int, local: int, energy: int) -> int:
        return divide(grid * (energy - shared) + local * shared, energy) if energy else grid

    if tariff.shared_only:
        # The suppliers bill the rest. A shared kWh spares a member their price, but not the grid's fee.
        compared = is_compared(tariff)
        return Prices(
            buy=blend(0, rates.local_buy, consumed),
            sell=blend(0, rates.local_sell, produced),
            import_share=blend(0, MILLION, consumed),
            export_share=blend(0, MILLION, produced),
            vat=tariff.vat,
            reference_buy=blend(0, rates.grid_buy - tariff.shared_grid_fee if compared else rates.local_buy, consumed),
            reference_sell=blend(0, rates.grid_sell if compared else rates.local_sell, produced),
            shared_only=True,
        )
    prices = Prices(
        buy=blend(rates.grid_buy, rates.local_buy, consumed) + power,
        sell=blend(rates.grid_sell, rates.local_sell, produced) + power,
        grid_buy=rates.grid_buy,
        grid_sell=rates.grid_sell,
        import_share=blend(0, MILLION, consumed),
        export_share=blend(0, MILLION, produced),
        power=power,
        vat=tariff.vat,
    )
    if tariff.HasField("reference"):
        prices.reference_buy, prices.reference_sell, _, _ = reference_at(tariff, calendar, slot)
    return prices


def power_of(tariff: Tariff, net_wh: int) -> int:
    """The power component that a net import causes."""
    return _clamp(divide(tariff.power * net_wh, 1000), MAX_PRICE)


def weights(prices: Prices, counted: bool, missed: bool = False, own_power: int = 0) -> tuple[Sums, Sums]:
    """What one Wh of import, and one of export, adds to each line. `counted`: the reading is in the slot's total.

    If it is not and has `missed` a patient round, it takes the power component only where that is against it,
    after `own_power` has moved it that way. Where only shared energy is billed, its import is billed as if it were
    counted: the grid operator allocates to it all the same, so it would otherwise get that energy for nothing.
    """
    if missed and prices.shared_only:
        return weights(prices, counted=True)[0], weights(prices, counted=False)[1]
    if counted:
        buy, sell, import_share, export_share = prices.buy, prices.sell, prices.import_share, prices.export_share
    else:
        on_import = on_export = prices.power
        if missed:
            on_import = min(max(prices.power + own_power, 0), MAX_PRICE)
            on_export = max(min(prices.power - own_power, 0), -MAX_PRICE)
        buy, sell, import_share, export_share = prices.grid_buy + on_import, prices.grid_sell + on_export, 0, 0
    if prices.HasField("reference_buy") and (counted or not prices.shared_only):
        buy_alone, sell_alone = prices.reference_buy, prices.reference_sell
    else:
        buy_alone, sell_alone = prices.grid_buy, prices.grid_sell
    gross = with_vat(buy, prices.vat)
    return (
        Sums(
            import_wh=1,
            export_wh=0,
            amount=gross,
            grid_amount=with_vat(buy_alone, prices.vat),
            community_import=import_share,
            community_export=0,
            feed_in=0,
            vat=gross - buy,
        ),
        Sums(
            import_wh=0,
            export_wh=1,
            amount=-sell,
            grid_amount=-sell_alone,
            community_import=0,
            community_export=export_share,
            feed_in=-sell,
            vat=0,
        ),
    )


def settle(tariffs: Sequence[Tariff], days: Sequence[int], sums: Sums) -> Charges:
    """Turn a bill's lines into money, for a member on `days`. This is the only place where money is rounded."""
    # All of these count _MONTH_PARTS to a billionth.
    fees = net_fees = grid_fees = 0
    best_accounting, uncompared_days = False, 0
    for day in days:
        tariff, date = tariff_on(tariffs, day), day_date(day)
        part = 1000 * _MONTH_PARTS // monthrange(date.year, date.month)[1]
        net_fees += part * tariff.monthly_fee
        fees += part * with_vat(tariff.monthly_fee, tariff.vat)
        grid_fees += part * with_vat(tariff.grid_monthly_fee, tariff.vat)
        best_accounting |= tariff.best_accounting
        uncompared_days += not is_compared(tariff)
    amount = sums.amount * _MONTH_PARTS + fees
    grid_amount = sums.grid_amount * _MONTH_PARTS + grid_fees
    vat = sums.vat * _MONTH_PARTS + fees - net_fees
    waived = max(amount - grid_amount, 0) if best_accounting else 0
    taxed = amount - sums.feed_in * _MONTH_PARTS
    if taxed > 0:
        vat = divide(vat * max(taxed - waived, 0), taxed)

    def cents(parts: int) -> int:
        return _clamp(divide(parts, _MONTH_PARTS * BILLIONTHS_PER_CENT), _MAX_CENTS)

    return Charges(
        amount=cents(amount - waived),
        grid_amount=cents(amount - waived if uncompared_days else grid_amount),
        fees=cents(fees),
        vat=cents(vat),
        waived=cents(waived),
        uncompared_days=uncompared_days,
    )


def with_vat(net: int, vat: int) -> int:
    return net + divide(net * vat, MILLION)


def divide(numerator: int, denominator: int) -> int:
    """To the nearest integer, halves away from zero."""
    magnitude = (2 * abs(numerator) + denominator) // (2 * denominator)
    return magnitude if numerator >= 0 else -magnitude


def _clamp(value: int, limit: int) -> int:
    return max(-limit, min(value, limit))
