"""Grid prices for each slot: from a price file, or in proportion to a forecast of the load."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import groupby
from math import gcd
from pathlib import Path

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar, day_date
from allmend_apps.tariffs.pricing import MAX_PRICE, MILLION, Totals, divide
from allmend_apps.tariffs.schedule import rates_at
from allmend_apps.tariffs.tariff_pb2 import Series, Tariff
from allmend_chain.errors import InputError
from allmend_node.billing.tariff_keys import percent, price
from allmend_node.common.settings import Section
from allmend_node.readings.curves import slots_of, totals_of
from allmend_node.readings.notes import Note, concerning
from allmend_node.readings.numbers import ONE
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.price_table import read_prices
from allmend_node.readings.reader import read_files

BySlot = dict[int, int]
_UNITS = {"per kWh": 1, "cents per kWh": 100, "per MWh": 1000}


def add_slot_prices(
    entry: Section, tariff: Tariff, folder: Path, calendar: Calendar, days: range, note: Note
) -> frozenset[int] | None:
    """Gives the tariff its series, and returns the slots that they cover; None if it has no such section."""
    listed, real_time = entry.section("slot_prices"), entry.section("real_time")
    if listed and real_time:
        entry.fail("give [tariff.slot_prices] or [tariff.real_time], not both")
    if listed:
        section, sides = listed, _listed(listed, folder, calendar, note)
    elif real_time:
        section, sides = real_time, {"grid_buy": _real_time(real_time, folder, calendar, note)}
    else:
        return None
    everywhere = set.intersection(*(set(prices) for prices in sides.values()))
    slots = sorted(slot for slot in everywhere if calendar.day_of(slot) in days)
    if not slots:
        section.fail("it gives no price for any day of its tariff")
    if section.get("add", bool, False):
        for slot in slots:
            rates = rates_at(tariff, calendar, slot)
            for side, prices in sides.items():
                prices[slot] += getattr(rates, side)
    if any(abs(prices[slot]) > MAX_PRICE for prices in sides.values() for slot in slots):
        section.fail(f"a price is beyond {MAX_PRICE // MILLION} per kWh")
    tariff.series.extend(_daily_series(slots, sides, calendar))
    return frozenset(slots)


def load_of(section: Section, key: str, folder: Path, calendar: Calendar, note: Note) -> dict[int, Totals]:
    """The sums of all meters in a file of readings, for the slots in which none has a gap."""
    try:
        readings = read_files([folder / section.get(key, str)], zone=calendar.zone.name)
    except InputError as error:
        section.fail(f"{error} (`allmend readings` turns it into a tidy CSV)")
    for text in readings.notes:
        note(text)
    slots = slots_of(readings.curves)
    curves = readings.curves.values()
    complete = map(min, zip(*(curve.over(slots).present() for curve in curves), strict=True))
    rows = zip(slots, *totals_of(curves, slots), complete, strict=True)
    return {slot: Totals(imported, exported) for slot, imported, exported, known in rows if known}


def _listed(section: Section, folder: Path, calendar: Calendar, note: Note) -> dict[str, BySlot]:
    unit = section.choice("unit", list(_UNITS))
    columns = {
        f"grid_{side}": section.get(f"{side}_column", str) for side in ("buy", "sell") if f"{side}_column" in section
    }
    if not columns:
        section.fail("name the file's `buy_column`, its `sell_column` or both")
    options = ReadOptions(
        timezone=calendar.zone.name,
        stamps=section.choice("stamps", ["start", "end"], "start"),
        date_order=section.choice("date_order", ["dmy", "mdy", "ymd"]) if "date_order" in section else None,
        decimal=section.choice("decimal", ["point", "comma"]) if "decimal" in section else None,
    )
    path = folder / section.get("file", str)
    try:
        found = read_prices(path, list(columns.values()), options, lambda text: note(concerning(str(path), text)))
    except InputError as error:
        section.fail(f"{path}: {error}")
    factors = {"grid_buy": MILLION + percent(section, "markup_percent", 0), "grid_sell": MILLION}
    return {
        side: {slot: divide(value * factors[side], ONE * _UNITS[unit]) for slot, value in values.items()}
        for side, values in zip(columns, found, strict=True)
    }


def _real_time(section: Section, folder: Path, calendar: Calendar, note: Note) -> BySlot:
    """Equations 12 and 13 of Kreft et al., ETH Zurich and EKZ for SFOE, 2023."""
    lowest, highest, reference = (price(section, key) for key in ("min_price", "max_price", "reference_price"))
    if not lowest <= reference <= highest:
        section.fail("`reference_price` must lie between `min_price` and `max_price`")
    forecast = load_of(section, "forecast", folder, calendar, note)
    history = load_of(section, "consumers", folder, calendar, note) if "consumers" in section else forecast
    usual = _usual_demand(history, calendar)
    prices = {}
    for day in sorted(set(map(calendar.day_of, forecast))):
        slots = calendar.slots(day, day + 1)
        if not all(slot in forecast for slot in slots):
            continue
        demand = [each for each in map(usual, slots) if each is not None]
        if len(demand) < len(slots):
            section.fail(f"`consumers` has no day of the same month and kind as {day_date(day)}")
        load = [forecast[slot].import_wh - forecast[slot].export_wh for slot in slots]
        above_least = [each - min(load) for each in load]
        weighted = sum(above * used for above, used in zip(above_least, demand, strict=True))
        slope = Fraction((reference - lowest) * sum(demand)) / weighted if weighted else None
        for slot, above in zip(slots, above_least, strict=True):
            prices[slot] = reference if slope is None else min(lowest + round(slope * above), highest)
    return prices


def _usual_demand(history: dict[int, Totals], calendar: Calendar) -> Callable[[int], Fraction | None]:
    """The mean import at a slot's time of day, over the weekdays, Saturdays or Sundays of its month."""

    def kind(slot: int) -> tuple[int, int, int]:
        day, second = divmod(slot + calendar.offset(slot), DAY_SECONDS)
        return day_date(day).month, max(day_date(day).weekday(), 4), second

    seen: dict[tuple[int, int, int], list[int]] = defaultdict(list)
    for slot, totals in history.items():
        seen[kind(slot)].append(totals.import_wh)
    means = {key: Fraction(sum(values), len(values)) for key, values in seen.items()}
    return lambda slot: means.get(kind(slot))


def _daily_series(slots: list[int], sides: dict[str, BySlot], calendar: Calendar) -> Iterator[Series]:
    """One for each unbroken run within a day, with hourly prices written once."""
    for _, pairs in groupby(enumerate(slots), lambda at: (at[1] - at[0] * SLOT_SECONDS, calendar.day_of(at[1]))):
        run = [slot for _, slot in pairs]
        each = gcd(*(len(list(same)) for _, same in groupby(run, lambda slot: [side[slot] for side in sides.values()])))
        listed = {side: [prices[slot] for slot in run[::each]] for side, prices in sides.items()}
        yield Series(first_slot=run[0], slots_each=each, **listed)
