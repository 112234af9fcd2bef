"""Peak-time rebate: a credit for using less than one's baseline during an announced event.

The baseline is that of Chicco and Mazza, 2019, section 2.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar

# Import in Wh by slot, None where it is unknown.
Usage = Callable[[int], int | None]
LOOK_BACK_DAYS = 60


@dataclass(frozen=True)
class Event:
    slots: range
    notified: int  # a slot at or before the first


@dataclass(frozen=True)
class Rebate:
    price: int  # millionths of the currency per kWh saved
    highest: int  # the baseline is the mean of the X highest ...
    of_days: int  # ... of the Y days before the event
    calibration: int  # how many slots before the notice adjust it; 0 for none
    events: tuple[Event, ...]


def saved_wh(scheme: Rebate, event: Event, event_days: set[int], calendar: Calendar, usage: Usage) -> Fraction | None:
    """How far the member stayed below its adjusted baseline. None where readings to show that are missing."""
    day = calendar.day_of(event.slots[0])
    before = range(event.notified - scheme.calibration * SLOT_SECONDS, event.notified, SLOT_SECONDS)

    def total(slots: Sequence[int], days_back: int = 0) -> int | None:
        values = [usage(_same_clock_time(calendar, slot, days_back)) for slot in slots]
        return None if None in values else sum(filter(None, values))

    history = []
    for back in range(1, LOOK_BACK_DAYS + 1):
        whole_day = total(calendar.slots(day - back, day - back + 1))
        during, leading = total(event.slots, back), total(before, back)
        if day - back not in event_days and whole_day is not None and during is not None and leading is not None:
            history.append((whole_day, -back, during, leading))
        if len(history) == scheme.of_days:
            break
    used, used_before = total(event.slots), total(before)
    if len(history) < scheme.of_days or used is None or used_before is None:
        return None
    chosen = sorted(history, reverse=True)[: scheme.highest]
    baseline = Fraction(sum(during for _, _, during, _ in chosen), len(chosen))
    if before:
        above_usual = used_before - Fraction(sum(leading for *_, leading in chosen), len(chosen))
        baseline += max(above_usual, Fraction(0)) * len(event.slots) / len(before)
    return max(baseline - used, Fraction(0))


def _same_clock_time(calendar: Calendar, slot: int, days_back: int) -> int:
    earlier = slot - days_back * DAY_SECONDS
    return earlier + calendar.offset(slot) - calendar.offset(earlier)
