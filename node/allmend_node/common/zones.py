"""Turns a time zone's name into the table of offsets that the rules use."""

from bisect import bisect_left
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar
from allmend_apps.calendar_pb2 import Offset, Zone
from allmend_chain.errors import InputError

DEFAULT_ZONE = "Europe/Zurich"


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown time zone {name!r}: use a name such as {DEFAULT_ZONE}") from None


def zone_table(name: str, first_day: int, years: int = 40) -> Zone:
    """The zone's offsets from just before `first_day` on."""
    info = find_zone(name)

    def offset_at(instant: int) -> int:
        offset = datetime.fromtimestamp(instant, info).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    start = (first_day - 2) * DAY_SECONDS
    offsets = [Offset(since=start, seconds=offset_at(start))]
    for midnight in range(start, start + years * 366 * DAY_SECONDS, DAY_SECONDS):
        offset = offset_at(midnight + DAY_SECONDS)
        if offset != offsets[-1].seconds:
            slots = range(midnight, midnight + DAY_SECONDS + 1, SLOT_SECONDS)
            change = bisect_left(slots, True, key=lambda slot: offset_at(slot) != offsets[-1].seconds)
            offsets.append(Offset(since=slots[change], seconds=offset))
    return Zone(name=name, offsets=offsets)


@cache
def local_calendar(name: str) -> Calendar:
    """For a community that has no chain to hold its table."""
    return Calendar(zone_table(name, 0, years=130))
