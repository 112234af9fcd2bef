"""Boilers, heat pumps and cars as node.toml and scenarios describe them. It needs no extra."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import time

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar
from allmend_apps.flexibility.guard import Limits
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_node.common.settings import Section

FORECASTS = ["seasonal", "lightgbm", "yesterday"]
# Those of Kreft et al. 2023, 3.3.4, but for the boiler's shortest block and release, which suit ripple control.
USUAL_LIMITS = {
    "boiler": Limits(max_blocked=72, max_block=64, min_block=2, min_release=2, max_switchings=6),
    "heat_pump": Limits(max_blocked=16, max_block=8, min_block=4, min_release=8),
}
BOILER_WINDOW = 12
_USUAL_HOURS = {"boiler": 2, "heat_pump": 8}  # at full power, a day


@dataclass(frozen=True)
class Heater:
    kind: str
    power_kw: float
    daily_kwh: float
    limits: Limits
    window: int
    learns: bool = False  # its need from the meter, with `daily_kwh` as a first guess


@dataclass(frozen=True)
class Car:
    power_kw: float
    daily_kwh: float
    limits: Limits
    arrives: int  # quarter-hours after local midnight
    leaves: int
    urgent_kwh: float


def read_loads(parent: Section) -> Iterator[tuple[Section, Heater | Car]]:
    """Each [[boiler]], [[heat_pump]] and [[car]] under `parent`."""
    for kind in USUAL_LIMITS:
        for section in parent.sections(kind):
            yield section, _heater(section, kind)
    for section in parent.sections("car"):
        yield section, _car(section)


def number(section: Section, key: str, low: int, high: int, default: float | None = None) -> float:
    if default is not None and key not in section:
        return default
    return section.scaled(key, 6, low, high) / 10**6


def above_zero(section: Section, key: str, high: int, default: float | None = None) -> float:
    value = number(section, key, 0, high, default)
    if value < 0.01:
        section.fail(f"`{key}` must be from 0.01 to {high}")
    return value


def next_time(calendar: Calendar, slot: int, quarter: int) -> int:
    """The first slot after `slot` at which the local clock reaches `quarter`, or jumps over it."""
    local = slot + calendar.offset(slot)
    goal = local + (quarter * SLOT_SECONDS - local - 1) % DAY_SECONDS + 1
    ahead = range(slot + SLOT_SECONDS, slot + 2 * DAY_SECONDS, SLOT_SECONDS)
    return next(later for later in ahead if later + calendar.offset(later) >= goal)


def _heater(section: Section, kind: str) -> Heater:
    usual = USUAL_LIMITS[kind]
    power, learns = above_zero(section, "power_kw", 1000), section.get("learn_need", bool, False)
    daily = above_zero(section, "daily_kwh", 24_000, power * _USUAL_HOURS[kind] if learns else None)
    if daily >= 24 * power:
        section.fail("`daily_kwh` is more than `power_kw` delivers in a day")
    max_blocked = _slots(section, "max_blocked_hours", usual.max_blocked)
    max_block = _slots(section, "max_block_hours", usual.max_block)
    try:
        limits = Limits(
            max_blocked,
            max_block,
            _slots(section, "min_block_hours", min(usual.min_block, max_block, max_blocked)),
            _slots(section, "min_release_hours", usual.min_release),
            section.whole("max_switchings", 1, HORIZON, usual.max_switchings),
        )
    except ValueError as error:
        section.fail(f"`min_block_hours` does not fit the other limits: {error}")
    window = _slots(section, "window_hours", BOILER_WINDOW if kind == "boiler" else HORIZON)
    if window <= limits.min_block:
        section.fail("`window_hours` must be longer than `min_block_hours`")
    return Heater(kind, power, daily, limits, window, learns)


def _car(section: Section) -> Car:
    car = Car(
        above_zero(section, "power_kw", 1000),
        above_zero(section, "daily_kwh", 1000),
        Limits(max_switchings=section.whole("max_switchings", 1, HORIZON, 3)),
        _quarter(section, "arrives"),
        _quarter(section, "leaves"),
        number(section, "urgent_kwh", 0, 1000, 0.0),
    )
    if car.daily_kwh > (car.leaves - car.arrives) % HORIZON * SLOT_HOURS * car.power_kw:
        section.fail("`power_kw` cannot deliver `daily_kwh` between `arrives` and `leaves`")
    return car


def _slots(section: Section, key: str, default: int) -> int:
    if key not in section:
        return default
    slots = number(section, key, 0, 24) / SLOT_HOURS
    if not slots.is_integer() or not 0 < slots < HORIZON:
        section.fail(f"`{key}` must be from 0.25 to 23.75, in steps of 0.25")
    return int(slots)


def _quarter(section: Section, key: str) -> int:
    value = section.raw(key)
    text = value.isoformat() if isinstance(value, time) else str(value)
    match = re.fullmatch(r"([01]?\d|2[0-3]):(00|15|30|45)(:00)?", text, re.ASCII)
    if not match:
        section.fail(f'`{key}` must be a quarter-hour such as "07:30"')
    return int(match[1]) * 4 + int(match[2]) // 15
