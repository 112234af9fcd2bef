"""Prices and bills in integers. The chain, the meter and the offline bill all use this code."""

from collections.abc import Sequence
from typing import NamedTuple

from allmend_apps.calendar import LAST_DAY, Calendar
from allmend_apps.tariffs.tariff_pb2 import Charges, Prices, Tariff

MILLION = 1_000_000
MAX_PRICE = 10_000 * MILLION
# A price in millionths per kWh, times Wh, is in billionths of the currency.
BILLIONTHS_PER_CENT = 10_000_000


class Totals(NamedTuple):
    import_wh: int
    export_wh: int


class Sums(NamedTuple):
    """The lines of a bill. Each is a weighted sum of readings, so the chain can keep it as a commitment."""

    import_wh: int
    export_wh: int
    amount: int  # billionths of the currency
    grid_amount: int
    community_import: int  # millionths of a Wh
    community_export: int


def tariff_fault(tariff: Tariff) -> str | None:
    """What makes a tariff unusable, if anything."""
    if not 0 <= tariff.first_day <= LAST_DAY:
        return "its first day is out of range"
    if any(
        abs(price) > MAX_PRICE for price in (tariff.grid_buy, tariff.grid_sell, tariff.local_buy, tariff.local_sell)
    ):
        return f"a price is beyond {MAX_PRICE // MILLION} per kWh"
    if tariff.local_buy > tariff.grid_buy or tariff.local_sell < tariff.grid_sell:
        return "its local prices are worse for members than the grid's"
    return None


def price_slot(tariffs: Sequence[Tariff], calendar: Calendar, slot: int, totals: Totals | None) -> Prices:
    """A slot's prices. `tariffs` are in the order of their first days; `totals` is None for a void round."""
    day = calendar.day_of(slot)
    tariff = next(tariff for tariff in reversed(tariffs) if tariff.first_day <= day)
    consumed, produced = totals or (0, 0)
    shared = min(consumed, produced)

    def blend(grid: int, local: int, energy: int) -> int:
        return divide(grid * (energy - shared) + local * shared, energy) if energy else grid

    return Prices(
        buy=blend(tariff.grid_buy, tariff.local_buy, consumed),
        sell=blend(tariff.grid_sell, tariff.local_sell, produced),
        grid_buy=tariff.grid_buy,
        grid_sell=tariff.grid_sell,
        import_share=blend(0, MILLION, consumed),
        export_share=blend(0, MILLION, produced),
    )


def weights(prices: Prices, counted: bool) -> tuple[Sums, Sums]:
    """What one Wh of import, and one of export, adds to each line. `counted`: the reading is in the slot's total."""
    if counted:
        return (
            Sums(1, 0, prices.buy, prices.grid_buy, prices.import_share, 0),
            Sums(0, 1, -prices.sell, -prices.grid_sell, 0, prices.export_share),
        )
    return Sums(1, 0, prices.grid_buy, prices.grid_buy, 0, 0), Sums(0, 1, -prices.grid_sell, -prices.grid_sell, 0, 0)


def settle(tariffs: Sequence[Tariff], days: Sequence[int], sums: Sums) -> Charges:
    """Turn a bill's lines into money, for a member on `days`. This is the only place where money is rounded."""
    return Charges(
        amount=divide(sums.amount, BILLIONTHS_PER_CENT), grid_amount=divide(sums.grid_amount, BILLIONTHS_PER_CENT)
    )


def divide(numerator: int, denominator: int) -> int:
    """To the nearest integer, halves away from zero."""
    magnitude = (2 * abs(numerator) + denominator) // (2 * denominator)
    return magnitude if numerator >= 0 else -magnitude
