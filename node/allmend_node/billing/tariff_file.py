"""Reads a tariff file. docs/tariffs.md describes every key."""

import re
from collections.abc import Iterator
from pathlib import Path

from allmend_apps.calendar import LAST_DAY, SLOT_SECONDS, Calendar, day_date
from allmend_apps.tariffs.pricing import MAX_FEE, MILLION, tariff_fault
from allmend_apps.tariffs.schedule import ALL_MONTHS, ALL_WEEKDAYS, QUARTERS_PER_DAY
from allmend_apps.tariffs.tariff_pb2 import Period, Reference, Series, Tariff
from allmend_node.billing.cost_neutral import make_cost_neutral
from allmend_node.billing.plan import Plan, Term, default_plan
from allmend_node.billing.slot_prices import add_slot_prices
from allmend_node.billing.tariff_keys import clear_schemes, percent, price, slot_range
from allmend_node.common.sentences import sentence
from allmend_node.common.settings import Section
from allmend_node.common.zones import DEFAULT_ZONE, find_zone, zone_table

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_HOURS = re.compile(r"(\d\d?):(00|15|30|45) *- *(\d\d?):(00|15|30|45)")
_SERIES_A_MONTH = 31
_GRID_KEYS = ("grid_buy", "grid_sell")
_LOCAL_KEYS = ("local_buy", "local_sell")
_RELATIVE_KEYS = ("local_discount", "local_premium")


def load_plan(path: Path | None, zone: str | None = None) -> Plan:
    """The default tariff where `path` is None. `zone` holds where the file names none."""
    if path is None:
        return default_plan(find_zone(zone or DEFAULT_ZONE).key)
    root = Section.load(path)
    currency = root.get("currency", str, "CHF")
    if not re.fullmatch("[A-Z]{3}", currency):
        root.fail("`currency` must be a code such as CHF or EUR")
    zone = find_zone(root.get("timezone", str, zone or DEFAULT_ZONE)).key
    entries = sorted(
        ((entry.day("from") if "from" in entry else 0, entry) for entry in root.sections("tariff")),
        key=lambda dated: dated[0],
    )
    if not entries:
        root.fail("it has no [[tariff]]")
    first_days = [day for day, _ in entries]
    calendar = Calendar(zone_table(zone, 0, years=max(first_days[-1] // 365 + 40, 100)))
    tariffs: list[Tariff] = []
    terms: list[Term] = []
    notes: list[str] = []
    for (first_day, entry), end_day in zip(entries, [*first_days[1:], LAST_DAY], strict=True):
        if first_day == end_day:
            entry.fail(f"two tariffs start on {day_date(first_day)}: give each its own `from`")
        days = range(first_day, end_day)
        tariff = _tariff(entry, first_day)
        priced = add_slot_prices(entry, tariff, path.parent, calendar, days, notes.append)
        tariff.series.extend(_critical_peaks(entry, calendar, days))
        parts = list(_fitting_parts(tariff, calendar))
        names = [period.get("name", str, "") for period in entry.sections("period")]
        if section := entry.section("cost_neutral"):
            make_cost_neutral(section, parts, names, path.parent, calendar, notes.append)
        for part in parts:
            if fault := tariff_fault(part):
                entry.fail(fault)
            tariffs.append(part)
        terms.append(Term(days, clear_schemes(entry, calendar, days), priced))
    if "timezone" not in root and any(tariff.periods or tariff.series for tariff in tariffs):
        notes.append(sentence("{path} names no `timezone`, so its hours are those of {zone}", path=path, zone=zone))
    name = root.get("name", str, path.stem)
    root.refuse_unknown_keys()
    return Plan(name, currency, zone, tuple(tariffs), tuple(terms), tuple(notes))


def _tariff(entry: Section, first_day: int) -> Tariff:
    fixed, relative = (any(key in entry for key in keys) for keys in (_LOCAL_KEYS, _RELATIVE_KEYS))
    if fixed and relative:
        entry.fail("give `local_buy` and `local_sell`, or `local_discount` and `local_premium`, not both")
    if "surplus" in entry and (fixed or relative):
        entry.fail("under [tariff.surplus] members pay the grid's prices: remove the local ones")
    tariff = Tariff(
        first_day=first_day,
        grid_buy=price(entry, "grid_buy"),
        grid_sell=price(entry, "grid_sell"),
        local_buy=price(entry, "local_buy") if fixed else -price(entry, "local_discount", 0),
        local_sell=price(entry, "local_sell") if fixed else price(entry, "local_premium", 0),
        local_follows_grid=not fixed,
        periods=_periods(entry, _GRID_KEYS + _LOCAL_KEYS if fixed else _GRID_KEYS),
        holidays=sorted({entry.day("holidays", value) for value in entry.get("holidays", list, [])}),
        power=price(entry, "power", 0, signed=False),
        vat=percent(entry, "vat_percent", 0),
        monthly_fee=entry.scaled("monthly_fee", 6, 0, MAX_FEE // MILLION, 0),
        grid_monthly_fee=entry.scaled("grid_monthly_fee", 6, 0, MAX_FEE // MILLION, 0),
        best_accounting=entry.get("best_accounting", bool, False),
    )
    if reference := entry.section("reference"):
        buy, sell = (price(reference, key) for key in _GRID_KEYS)
        tariff.reference.CopyFrom(Reference(grid_buy=buy, grid_sell=sell, periods=_periods(reference, _GRID_KEYS)))
    return tariff


def _periods(parent: Section, price_keys: tuple[str, ...]) -> Iterator[Period]:
    for section in parent.sections("period"):
        hours = _HOURS.fullmatch(section.get("hours", str, "00:00-24:00").strip())
        first, end = (int(hours[at]) * 4 + int(hours[at + 1]) // 15 for at in (1, 3)) if hours else (0, 0)
        if first == end or first >= QUARTERS_PER_DAY or end > QUARTERS_PER_DAY:
            section.fail('`hours` must be two different quarter-hours, such as "07:00-20:00"')
        period = Period(
            months=_mask(section, "months", _MONTHS) or ALL_MONTHS,
            weekdays=_mask(section, "days", _WEEKDAYS) or ALL_WEEKDAYS,
            first_quarter=first,
            end_quarter=end,
        )
        given = [key for key in price_keys if key in section]
        if not given:
            section.fail(f"it sets none of {', '.join(price_keys)}")
        for key in given:
            setattr(period, key, price(section, key))
        yield period


def _mask(section: Section, key: str, names: tuple[str, ...]) -> int:
    """The bits of a list such as "mon-wed, sat"; 0 where the key is absent."""
    if key not in section:
        return 0
    mask = 0
    for part in section.get(key, str).lower().split(","):
        ends = [end.strip() for end in part.split("-")]
        if len(ends) > 2 or not set(ends) <= set(names):
            section.fail(f'`{key}` must look like "{names[0]}-{names[2]}, {names[5]}"')
        first, last = names.index(ends[0]), names.index(ends[-1])
        for step in range((last - first) % len(names) + 1):
            mask |= 1 << (first + step) % len(names)
    return mask


def _critical_peaks(entry: Section, calendar: Calendar, days: range) -> Iterator[Series]:
    for section in entry.sections("critical_peak"):
        slots = slot_range(section, calendar, days)
        sell = [price(section, "grid_sell")] if "grid_sell" in section else []
        yield Series(
            first_slot=slots.start, slots_each=len(slots), grid_buy=[price(section, "grid_buy")], grid_sell=sell
        )


def _fitting_parts(tariff: Tariff, calendar: Calendar) -> Iterator[Tariff]:
    """The tariff, or one for each month of a long price file, so that each fits a transaction."""
    if len(tariff.series) <= _SERIES_A_MONTH:
        yield tariff
        return
    months = {calendar.day_of(series.first_slot) for series in tariff.series}
    months = {day + 1 - day_date(day).day for day in months}
    first_days = [tariff.first_day, *sorted(months)[1:]]
    for first_day, end_day in zip(first_days, [*first_days[1:], LAST_DAY], strict=True):
        slots = calendar.slots(first_day, end_day)
        part = Tariff()
        part.CopyFrom(tariff)
        part.first_day = first_day
        del part.series[:]
        part.series.extend(
            series for series in tariff.series if series.first_slot < slots.stop and _end(series) > slots.start
        )
        yield part


def _end(series: Series) -> int:
    return series.first_slot + max(len(series.grid_buy), len(series.grid_sell)) * series.slots_each * SLOT_SECONDS
