"""The kinds of value in a tariff file, and its sections for the schemes that need clear readings."""

from datetime import UTC, datetime
from pathlib import Path

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar
from allmend_apps.offline_tariffs.bands import Bands
from allmend_apps.offline_tariffs.duration import DurationOfUse, Limit
from allmend_apps.offline_tariffs.keys import Key
from allmend_apps.offline_tariffs.peak import Peak
from allmend_apps.offline_tariffs.rebate import LOOK_BACK_DAYS, Event, Rebate
from allmend_apps.offline_tariffs.surplus import Surplus
from allmend_apps.tariffs.pricing import MAX_FEE, MAX_PRICE, MILLION, with_vat
from allmend_node.billing.bands_file import read_bands
from allmend_node.billing.plan import Charge, ClearScheme, TenantLimit
from allmend_node.common.settings import Section
from allmend_node.readings.clocks import instants_of
from allmend_node.readings.records import CONTROL

_SLOTS_PER_HOUR = 3600 // SLOT_SECONDS
_MAX_WATTS = 10**9
_MAX_EVENT_DAYS = 31
_MAX_LABEL = 60
_MAX_PARTS = 12
# Thirds and sevenths cannot be written exactly. In millionths.
_SHARES_TOLERANCE = 1000


def price(section: Section, key: str, default: int | None = None, signed: bool = True) -> int:
    limit = MAX_PRICE // MILLION
    return section.scaled(key, 6, -limit if signed else 0, limit, default)


def price_parts(section: Section, key: str) -> tuple[tuple[str, int], ...]:
    """Those of a price that is written as a table, such as `{ energy = 0.15, levies = 0.03 }`."""
    if key not in section or not isinstance(section.raw(key), dict) or not (table := section.section(key)):
        return ()
    if not 0 < len(names := section.raw(key)) <= _MAX_PARTS:
        section.fail(f"`{key}` must have 1 to {_MAX_PARTS} parts")
    return tuple((label(table, name), price(table, name)) for name in names)


def whole_price(section: Section, key: str) -> int:
    parts = price_parts(section, key) if key == "grid_buy" else ()
    return sum(part for _, part in parts) if parts else price(section, key)


def label(section: Section, text: str) -> str:
    """Text for a line of an invoice."""
    if not text.strip() or len(text) > _MAX_LABEL or CONTROL.search(text):
        section.fail(f"{text[:_MAX_LABEL]!r} must be one line of 1 to {_MAX_LABEL} characters")
    return text


def percent(section: Section, key: str, default: int | None = None) -> int:
    """In millionths."""
    return section.scaled(key, 4, 0, 100, default)


def slot_range(section: Section, calendar: Calendar, days: range) -> range:
    slots = range(_slot(section, "start", calendar), _slot(section, "end", calendar), SLOT_SECONDS)
    if not 0 < slots.stop - slots.start <= _MAX_EVENT_DAYS * DAY_SECONDS:
        section.fail(f"`end` must be after `start`, by at most {_MAX_EVENT_DAYS} days")
    if calendar.day_of(slots[0]) not in days or calendar.day_of(slots[-1]) not in days:
        section.fail("it lies outside the days of its tariff")
    return slots


def _slot(section: Section, key: str, calendar: Calendar) -> int:
    value = section.raw(key)
    if not isinstance(value, datetime) or value.minute % 15 or value.second or value.microsecond:
        section.fail(f"`{key}` must be a quarter-hour such as 2025-01-31T18:00:00, without quotes")
    section.day(key, value.date())
    if value.tzinfo:
        return int(value.timestamp())
    instants = instants_of(int(value.replace(tzinfo=UTC).timestamp()), calendar.zone.name)
    if len(instants) != 1:
        section.fail(f"the clocks change at `{key}`: add the offset, as in 2025-10-26T02:00:00+01:00")
    return instants[0]


def clear_schemes(
    entry: Section, calendar: Calendar, days: range, vat: int = 0, grid_vat: int = 0
) -> tuple[ClearScheme, ...]:
    """`vat` is what the community charges; `grid_vat` what it pays the grid and cannot reclaim."""
    schemes: list[ClearScheme] = [_charge(section, days, vat) for section in entry.sections("charge")]
    if section := entry.section("key"):
        schemes.append(_key(section))
    if section := entry.section("peak"):
        by_energy = section.choice("split", ["peak", "energy"], "peak") == "energy"
        schemes.append(Peak(with_vat(price(section, "price", signed=False), grid_vat), by_energy))
    if section := entry.section("surplus"):
        window = section.whole("window_hours", 0, 24 * 366, 24) * _SLOTS_PER_HOUR
        schemes.append(Surplus(percent(section, "returned_percent"), max(window, 1)))
    if section := entry.section("rebate"):
        schemes.append(_rebate(section, calendar, days))
    if section := entry.section("duration_of_use"):
        schemes.append(_duration_of_use(section))
    return tuple(schemes)


def power_bands(entry: Section, folder: Path, calendar: Calendar) -> tuple[Bands, ...]:
    if not (section := entry.section("bands")):
        return ()
    bands = read_bands(folder / section.get("file", str), calendar)
    return (Bands(price(section, "price", signed=False), bands, section.get("excess_only", bool, False)),)


def tenant_limit(root: Section) -> TenantLimit | None:
    if not (section := root.section("tenant_limit")):
        return None
    if "percent" in section and "cost" in section:
        section.fail("give `percent` or `cost`, not both")
    return TenantLimit(
        part=percent(section, "percent", 80),
        cost=price(section, "cost", signed=False) if "cost" in section else None,
        with_base_fee=section.get("with_base_fee", bool, False),
        owners=section.texts("owners", ()),
    )


def _charge(section: Section, days: range, vat: int) -> Charge:
    if (day := section.day("date")) not in days:
        section.fail("it lies outside the days of its tariff")
    if "vat_percent" in section and percent(section, "vat_percent") and not vat:
        section.fail("its tariff charges no VAT")
    meters = section.texts("meters", ())
    if "meters" in section and not 0 < len(meters) == len(set(meters)):
        section.fail("`meters` must name each meter once; leave it out for all")
    return Charge(
        day=day,
        cents=section.scaled("amount", 2, -MAX_FEE // MILLION, MAX_FEE // MILLION),
        vat=percent(section, "vat_percent") if "vat_percent" in section else vat,
        text=label(section, section.get("text", str)),
        meters=meters,
    )


def _key(section: Section) -> Key:
    def percents(key: str) -> dict[str, int]:
        table = section.section(key)
        return {meter: percent(table, meter) for meter in section.raw(key)} if table else {}

    equal = section.get("equal", bool, False)
    shares = percents("shares")
    if equal and "shares" in section:
        section.fail("give `shares` or `equal`, not both")
    if "shares" in section and abs(sum(shares.values()) - MILLION) > _SHARES_TOLERANCE:
        section.fail(f"`shares` are percentages, and come to {sum(shares.values()) / 10_000:g} instead of 100")
    if "without" in section and not equal:
        section.fail("`without` needs `equal = true`")
    return Key(shares, equal, percents("participation"), section.texts("without") if "without" in section else None)


def _rebate(section: Section, calendar: Calendar, days: range) -> Rebate:
    events: list[Event] = []
    for event in section.sections("event"):
        slots = slot_range(event, calendar, days)
        notified = _slot(event, "notified", calendar) if "notified" in event else slots.start
        if not 0 <= slots.start - notified <= _MAX_EVENT_DAYS * DAY_SECONDS:
            event.fail(f"`notified` must be at most {_MAX_EVENT_DAYS} days before `start`, and not after it")
        if any(slots.start < other.slots.stop and other.slots.start < slots.stop for other in events):
            event.fail("it overlaps another event")
        events.append(Event(slots, notified))
    of_days = section.whole("of_days", 1, LOOK_BACK_DAYS, 10)
    return Rebate(
        price=price(section, "price", signed=False),
        highest=section.whole("highest", 1, of_days, min(5, of_days)),
        of_days=of_days,
        calibration=section.whole("calibration_hours", 0, 12, 2) * _SLOTS_PER_HOUR,
        events=tuple(events),
    )


def _duration_of_use(section: Section) -> DurationOfUse:
    limits = [
        Limit(limit.whole("watts", 0, _MAX_WATTS), limit.whole("minutes", 1, 1440) * 60)
        for limit in section.sections("limits")
    ]
    return DurationOfUse(
        price=price(section, "price", signed=False),
        limits=tuple(sorted(limits, key=lambda limit: limit.seconds)),
        base_watts=section.whole("base_watts", 0, _MAX_WATTS),
        tolerance=percent(section, "tolerance_percent", 0),
    )
