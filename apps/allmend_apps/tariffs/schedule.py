"""Which grid and local prices a tariff sets for a slot, before anything is known about the community's totals."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar, day_date
from allmend_apps.tariffs.tariff_pb2 import Period, Tariff

QUARTERS_PER_DAY = DAY_SECONDS // SLOT_SECONDS
ALL_MONTHS = 2**12 - 1
ALL_WEEKDAYS = 2**7 - 1
SUNDAY = 6
_ASSUMED_GAIN = 50_000


class Rates(NamedTuple):
    grid_buy: int
    grid_sell: int
    local_buy: int
    local_sell: int


def tariff_on(tariffs: Sequence[Tariff], day: int) -> Tariff:
    """`tariffs` are in the order of their first days. The first also holds before its own."""
    return next((tariff for tariff in reversed(tariffs) if tariff.first_day <= day), tariffs[0])


def rates_at(tariff: Tariff, calendar: Calendar, slot: int) -> Rates:
    base = Rates(tariff.grid_buy, tariff.grid_sell, tariff.local_buy, tariff.local_sell)
    grid_buy, grid_sell, local_buy, local_sell = _overlay(base, tariff.periods, tariff.holidays, calendar, slot)
    for series in tariff.series:
        index = (slot - series.first_slot) // (series.slots_each * SLOT_SECONDS)
        if 0 <= index < len(series.grid_buy):
            grid_buy = series.grid_buy[index]
        if 0 <= index < len(series.grid_sell):
            grid_sell = series.grid_sell[index]
    if tariff.local_follows_grid:
        local_buy, local_sell = grid_buy + local_buy, grid_sell + local_sell
    rates = Rates(grid_buy, grid_sell, local_buy, local_sell)
    return rates if tariff.shared_only else _within_grid(rates)


def is_compared(tariff: Tariff) -> bool:
    """Whether it says what a household would pay alone."""
    return not tariff.shared_only or tariff.HasField("shared_grid_fee")


def household_rates(tariff: Tariff, calendar: Calendar, slot: int) -> Rates:
    """What a kWh costs or earns in all, whoever bills it. For planning, never for a bill."""
    rates = rates_at(tariff, calendar, slot)
    if is_compared(tariff):
        return rates._replace(local_buy=rates.local_buy + tariff.shared_grid_fee)
    # Taking the supplier's unknown prices as 0 would steer every load away from the sun.
    return rates._replace(grid_buy=rates.local_buy + _ASSUMED_GAIN, grid_sell=rates.local_sell - _ASSUMED_GAIN)


def reference_at(tariff: Tariff, calendar: Calendar, slot: int) -> Rates:
    reference = tariff.reference
    base = Rates(reference.grid_buy, reference.grid_sell, 0, 0)
    return _overlay(base, reference.periods, tariff.holidays, calendar, slot)


def periods_at(periods: Sequence[Period], holidays: Sequence[int], calendar: Calendar, slot: int) -> Iterator[int]:
    """The places of those that hold."""
    day, second = divmod(slot + calendar.offset(slot), DAY_SECONDS)
    date = day_date(day)
    weekday = SUNDAY if day in holidays else date.weekday()
    for place, period in enumerate(periods):
        length = (period.end_quarter - period.first_quarter) % QUARTERS_PER_DAY or QUARTERS_PER_DAY
        in_hours = (second // SLOT_SECONDS - period.first_quarter) % QUARTERS_PER_DAY < length
        if in_hours and period.months >> (date.month - 1) & 1 and period.weekdays >> weekday & 1:
            yield place


def _overlay(rates: Rates, periods: Sequence[Period], holidays: Sequence[int], calendar: Calendar, slot: int) -> Rates:
    for place in periods_at(periods, holidays, calendar, slot) if periods else ():
        given = periods[place].ListFields()
        rates = rates._replace(**{field.name: price for field, price in given if field.has_presence})
    return rates


def _within_grid(rates: Rates) -> Rates:
    """Where the grid's prices overtake the local ones, these follow, so that sharing never costs a member money."""
    grid_buy, grid_sell, local_buy, local_sell = rates
    buy, sell = min(local_buy, grid_buy), max(local_sell, grid_sell)
    if sell > buy and local_sell <= local_buy:
        # Moving one price alone would leave the admin paying for every shared kWh.
        buy, sell = min(max(buy, grid_sell), grid_buy), max(min(sell, grid_buy), grid_sell)
    return Rates(grid_buy, grid_sell, buy, sell)
