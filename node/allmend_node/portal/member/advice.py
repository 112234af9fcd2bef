"""The best hours tomorrow to run what can wait."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.reading import Reading
from allmend_apps.tariffs.pricing import MILLION
from allmend_node.meter_node.forecast import SlotPrice

HABIT_SECONDS = 7 * DAY_SECONDS
# Long enough for a washing machine or a dishwasher.
_RUN_SLOTS = 8
# In millionths per kWh. A smaller difference is not worth moving anything for.
_WORTH_IT = 10_000
# Less than this is too little of the home's own sun to run a machine on.
_OWN_SURPLUS_WH = 125


@dataclass(frozen=True)
class Advice:
    """Prices are what one more kWh is expected to cost, in millionths. `hours` is empty where they hardly differ."""

    day: int
    hours: range
    price: int
    dearest: int


def advise(day: int, prices: Sequence[SlotPrice], habits: Iterable[Reading]) -> Advice:
    """A kWh from the home's own surplus costs what feeding it in would have earned."""
    surplus = defaultdict(list)
    for reading in habits:
        if not reading.is_gap:
            net = (reading.export_wh or 0) - (reading.import_wh or 0)
            surplus[reading.slot % DAY_SECONDS].append(net >= _OWN_SURPLUS_WH)
    costs = []
    for price in prices:
        days = surplus[price.slot % DAY_SECONDS] or [False]
        costs.append(round(MILLION * (price.buy + (price.sell - price.buy) * sum(days) / len(days))))
    runs = [sum(costs[start : start + _RUN_SLOTS]) // _RUN_SLOTS for start in range(len(costs) - _RUN_SLOTS + 1)]
    cheapest, dearest = min(runs), max(runs)
    if dearest - cheapest < _WORTH_IT:
        return Advice(day, range(0), sum(costs) // len(costs), dearest)
    first = runs.index(cheapest)
    end, bound = first + _RUN_SLOTS, cheapest + (dearest - cheapest) // 10
    while first and costs[first - 1] <= bound:
        first -= 1
    while end < len(costs) and costs[end] <= bound:
        end += 1
    hours = range(prices[first].slot, prices[end - 1].slot + SLOT_SECONDS)
    return Advice(day, hours, sum(costs[first:end]) // (end - first), dearest)
