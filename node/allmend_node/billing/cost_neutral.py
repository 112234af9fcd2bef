"""Sets a tariff's buying prices so that a given load pays as much as under a reference.

Section 3.1.2 of Kreft et al., ETH Zurich and EKZ for SFOE, 2023.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path

from allmend_apps.calendar import Calendar
from allmend_apps.tariffs.pricing import MAX_PRICE, MILLION
from allmend_apps.tariffs.schedule import rates_at, reference_at, tariff_on
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_node.billing.rows import per_kwh
from allmend_node.billing.slot_prices import load_of
from allmend_node.billing.tariff_keys import price
from allmend_node.common.sentences import sentence
from allmend_node.common.settings import Section
from allmend_node.readings.notes import Note

BASE = "base"


def make_cost_neutral(
    section: Section, parts: Sequence[Tariff], period_names: list[str], folder: Path, calendar: Calendar, note: Note
) -> None:
    """Changes `parts`, which are one entry's tariffs."""
    load = {slot: totals.import_wh for slot, totals in load_of(section, "readings", folder, calendar, note).items()}
    if "price" in section:
        target = price(section, "price") * sum(load.values())
    elif parts[0].HasField("reference"):
        target = sum(wh * reference_at(parts[0], calendar, slot).grid_buy for slot, wh in load.items())
    else:
        section.fail("give a flat `price`, or the tariff a [tariff.reference]")

    def revenue() -> int:
        rates = (rates_at(tariff_on(parts, calendar.day_of(slot)), calendar, slot) for slot in load)
        return sum(wh * each.grid_buy for wh, each in zip(load.values(), rates, strict=True))

    def checked(value: Fraction) -> int:
        if abs(value) > MAX_PRICE:
            section.fail(f"that would take a price beyond {MAX_PRICE // MILLION} per kWh")
        return round(value)

    if "solve" not in section:
        if (now := revenue()) <= 0 or target <= 0:
            section.fail("the readings bring in nothing that could be scaled")
        for part in parts:
            _scale(part, lambda old: checked(Fraction(old * target, now)))
        note(sentence("to be cost-neutral, the buying prices are scaled by {factor}", factor=f"{target / now:.6f}"))
        return
    name = section.choice("solve", [BASE, *filter(None, period_names)])

    def revenue_at(level: int) -> int:
        for part in parts:
            periods = [period for period, own in zip(part.periods, period_names, strict=True) if own == name]
            for period in periods:
                period.grid_buy = level
            if not periods:
                part.grid_buy = level
        return revenue()

    others = revenue_at(0)
    if not (energy := revenue_at(1) - others):
        section.fail(f"the readings have no import while the price of {name!r} holds")
    revenue_at(level := checked(Fraction(target - others, energy)))
    note(sentence("to be cost-neutral, the buying price of {name} is {price}", name=repr(name), price=per_kwh(level)))


def _scale(tariff: Tariff, scaled: Callable[[int], int]) -> None:
    tariff.grid_buy = scaled(tariff.grid_buy)
    for period in tariff.periods:
        if period.HasField("grid_buy"):
            period.grid_buy = scaled(period.grid_buy)
    for series in tariff.series:
        series.grid_buy[:] = list(map(scaled, series.grid_buy))
