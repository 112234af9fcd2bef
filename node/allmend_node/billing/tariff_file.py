"""Reads a tariff file. docs/tariffs.md describes every key."""

import re
from collections.abc import Iterator
from itertools import accumulate, pairwise
from pathlib import Path

from allmend_apps.calendar import LAST_DAY, SLOT_SECONDS, Calendar, day_date
from allmend_apps.tariffs.pricing import MAX_FEE, MILLION, tariff_fault, with_vat
from allmend_apps.tariffs.schedule import ALL_MONTHS, ALL_WEEKDAYS, QUARTERS_PER_DAY, is_compared
from allmend_apps.tariffs.tariff_pb2 import Period, Reference, Series, Tariff
from allmend_node.billing.cost_neutral import make_cost_neutral
from allmend_node.billing.plan import Band, Plan, Term, default_plan
from allmend_node.billing.slot_prices import add_slot_prices
from allmend_node.billing.tariff_keys import (
    clear_schemes,
    percent,
    power_bands,
    price,
    price_parts,
    slot_range,
    tenant_limit,
    whole_price,
)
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
_SUPPLIER_KEYS = (*_GRID_KEYS, "shared_grid_fee")
_NEED_GRID_PRICES = (*_RELATIVE_KEYS, "best_accounting", "critical_peak", "slot_prices", "real_time")
_ONLY_FOR_ALL = (
    *("power", "grid_monthly_fee", "reference", "cost_neutral"),
    *("surplus", "rebate", "duration_of_use", "bands", "peak"),
)
_ONLY_FOR_SHARED = ("shared_grid_fee", "key")


def load_plan(path: Path | None, zone: str | None = None) -> Plan:
    """The default tariff where `path` is None. `zone` holds where the file names none."""
    if path is None:
        return default_plan(find_zone(zone or DEFAULT_ZONE).key)
    root = Section.load(path)
    currency = root.get("currency", str, "CHF")
    if not re.fullmatch("[A-Z]{3}", currency):
        root.fail("`currency` must be a code such as CHF or EUR")
    zone = find_zone(root.get("timezone", str, zone or DEFAULT_ZONE)).key
    shared_only = root.choice("bills", ["all", "shared"], "all") == "shared"
    _refuse_keys(root, ("tenant_limit",) if shared_only else ("allocation",), shared_only)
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
        _refuse_keys(entry, _ONLY_FOR_ALL if shared_only else _ONLY_FOR_SHARED, shared_only)
        registered = entry.get("vat_registered", bool, True)
        if not registered and "vat_percent" not in entry:
            entry.fail("with `vat_registered = false`, give the `vat_percent` that the grid adds to its prices")
        rate = percent(entry, "vat_percent", 0)
        vat, grid_vat = (rate, 0) if registered else (0, rate)
        tariff = _tariff(entry, first_day, shared_only, vat)
        if not is_compared(tariff) and "grid_buy" in entry:
            notes.append(sentence("no saving is shown: that needs `shared_grid_fee` beside the supplier's prices"))
        priced = add_slot_prices(entry, tariff, path.parent, calendar, days, notes.append)
        tariff.series.extend(_critical_peaks(entry, calendar, days))
        parts = list(_fitting_parts(tariff, calendar))
        names = [period.get("name", str, "") for period in entry.sections("period")]
        if section := entry.section("cost_neutral"):
            make_cost_neutral(section, parts, names, path.parent, calendar, notes.append)
        for part in parts:
            _add_grid_vat(part, grid_vat)
            if fault := tariff_fault(part) or _overruled(part):
                entry.fail(fault)
            tariffs.append(part)
        schemes = clear_schemes(entry, calendar, days, vat, grid_vat) + power_bands(entry, path.parent, calendar)
        terms.append(Term(days, schemes, priced, tuple(_bands(entry, grid_vat)), is_exempt=not registered))
    if "timezone" not in root and any(tariff.periods or tariff.series for tariff in tariffs):
        notes.append(sentence("{path} names no `timezone`, so its hours are those of {zone}", path=path, zone=zone))
    name = root.get("name", str, path.stem)
    follows_operator = root.choice("allocation", ["operator", "own"], "operator") == "operator"
    limit = tenant_limit(root)
    root.refuse_unknown_keys()
    return Plan(name, currency, zone, tuple(tariffs), tuple(terms), tuple(notes), follows_operator, limit)


def _refuse_keys(section: Section, keys: tuple[str, ...], shared_only: bool) -> None:
    for key in keys:
        if key in section:
            section.fail(f'`{key}` {"does not go with" if shared_only else "needs"} `bills = "shared"` at the top')


def _tariff(entry: Section, first_day: int, shared_only: bool, vat: int) -> Tariff:
    fixed, relative = (any(key in entry for key in keys) for keys in (_LOCAL_KEYS, _RELATIVE_KEYS))
    has_grid = not shared_only or _has_supplier_prices(entry)
    fixed |= shared_only and not relative
    if fixed and relative:
        entry.fail("give `local_buy` and `local_sell`, or `local_discount` and `local_premium`, not both")
    if "surplus" in entry and (fixed or relative):
        entry.fail("under [tariff.surplus] members pay the grid's prices: remove the local ones")
    tariff = Tariff(
        first_day=first_day,
        grid_buy=whole_price(entry, "grid_buy") if has_grid else 0,
        grid_sell=price(entry, "grid_sell") if has_grid else 0,
        local_buy=price(entry, "local_buy") if fixed else -price(entry, "local_discount", 0),
        local_sell=price(entry, "local_sell") if fixed else price(entry, "local_premium", 0),
        local_follows_grid=not fixed,
        periods=_periods(entry, (_GRID_KEYS if has_grid else ()) + (_LOCAL_KEYS if fixed else ())),
        holidays=sorted({entry.day("holidays", value) for value in entry.get("holidays", list, [])}),
        power=price(entry, "power", 0, signed=False),
        vat=vat,
        monthly_fee=entry.scaled("monthly_fee", 6, 0, MAX_FEE // MILLION, 0),
        grid_monthly_fee=entry.scaled("grid_monthly_fee", 6, 0, MAX_FEE // MILLION, 0),
        best_accounting=entry.get("best_accounting", bool, False),
        shared_only=shared_only,
        shared_grid_fee=price(entry, "shared_grid_fee") if "shared_grid_fee" in entry else None,
    )
    if reference := entry.section("reference"):
        buy, sell = (price(reference, key) for key in _GRID_KEYS)
        tariff.reference.CopyFrom(Reference(grid_buy=buy, grid_sell=sell, periods=_periods(reference, _GRID_KEYS)))
    return tariff


def _has_supplier_prices(entry: Section) -> bool:
    """Of a tariff for shared energy. A saving that left out the grid's fee would be several times too large."""
    in_periods = [key for period in entry.sections("period") for key in _GRID_KEYS if key in period]
    given = [key for key in _SUPPLIER_KEYS + _NEED_GRID_PRICES if key in entry] + in_periods
    if given and "shared_grid_fee" not in entry and set(given) <= set(_GRID_KEYS):
        return True
    for key in _SUPPLIER_KEYS if given else ():
        if key not in entry:
            entry.fail(f"`{given[0]}` needs `{key}`")
    return bool(given)


def _overruled(tariff: Tariff) -> str | None:
    """Local prices give way to a cheaper grid. If they always would, the file was meant otherwise."""
    if tariff.shared_only or tariff.local_follows_grid:
        return None
    grid = [tariff.grid_buy, *(period.grid_buy for period in tariff.periods if period.HasField("grid_buy"))]
    grid += [each for series in tariff.series for each in series.grid_buy]
    local = [tariff.local_buy, *(period.local_buy for period in tariff.periods if period.HasField("local_buy"))]
    if max(grid) < min(local) or max(grid) <= 0 < max(local):
        return 'the grid is always cheaper than `local_buy`. To bill shared energy alone, write `bills = "shared"`'
    return None


def _add_grid_vat(tariff: Tariff, rate: int) -> None:
    """For a community that pays VAT to the grid and may show none."""
    if not rate:
        return
    tariff.grid_buy = with_vat(tariff.grid_buy, rate)
    tariff.grid_monthly_fee = with_vat(tariff.grid_monthly_fee, rate)
    if tariff.HasField("shared_grid_fee"):
        tariff.shared_grid_fee = with_vat(tariff.shared_grid_fee, rate)
    if tariff.HasField("reference"):
        tariff.reference.grid_buy = with_vat(tariff.reference.grid_buy, rate)
    for period in (*tariff.periods, *tariff.reference.periods):
        if period.HasField("grid_buy"):
            period.grid_buy = with_vat(period.grid_buy, rate)
    for series in tariff.series:
        series.grid_buy[:] = [with_vat(each, rate) for each in series.grid_buy]


def _bands(entry: Section, grid_vat: int) -> Iterator[Band]:
    for section in (entry, *entry.sections("period")):
        times = (
            " ".join(section.get(key, str) for key in ("months", "days", "hours") if key in section)
            if section is not entry
            else ""
        )
        parts = price_parts(section, "grid_buy")
        # Rounded as running sums, so that the parts still come to the whole.
        running = [with_vat(each, grid_vat) for each in accumulate((part for _, part in parts), initial=0)]
        gross = tuple((name, high - low) for (name, _), (low, high) in zip(parts, pairwise(running), strict=True))
        yield Band(section.get("band" if section is entry else "name", str, times), gross)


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
            setattr(period, key, whole_price(section, key))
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
