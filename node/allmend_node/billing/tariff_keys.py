"""The kinds of value in a tariff file, and its sections for the schemes that need clear readings."""

from datetime import UTC, datetime

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar
from allmend_apps.offline_tariffs.duration import DurationOfUse, Limit
from allmend_apps.offline_tariffs.rebate import LOOK_BACK_DAYS, Event, Rebate
from allmend_apps.offline_tariffs.surplus import Surplus
from allmend_apps.tariffs.pricing import MAX_PRICE, MILLION
from allmend_node.billing.plan import ClearScheme
from allmend_node.common.settings import Section
from allmend_node.readings.clocks import instants_of

_SLOTS_PER_HOUR = 3600 // SLOT_SECONDS
_MAX_WATTS = 10**9
_MAX_EVENT_DAYS = 31


def price(section: Section, key: str, default: int | None = None, signed: bool = True) -> int:
    limit = MAX_PRICE // MILLION
    return section.scaled(key, 6, -limit if signed else 0, limit, default)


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


def clear_schemes(entry: Section, calendar: Calendar, days: range) -> tuple[ClearScheme, ...]:
    schemes: list[ClearScheme] = []
    if section := entry.section("surplus"):
        window = section.whole("window_hours", 0, 24 * 366, 24) * _SLOTS_PER_HOUR
        schemes.append(Surplus(percent(section, "returned_percent"), max(window, 1)))
    if section := entry.section("rebate"):
        schemes.append(_rebate(section, calendar, days))
    if section := entry.section("duration_of_use"):
        schemes.append(_duration_of_use(section))
    return tuple(schemes)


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
