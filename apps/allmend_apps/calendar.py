"""Slots and local days.

A slot is a UTC quarter-hour, named by the Unix second of its start. A day is a local date, counted from 1970-01-01.
"""

from bisect import bisect_right
from datetime import date, datetime, timedelta, timezone

from allmend_apps.calendar_pb2 import Zone

SLOT_SECONDS = 900
DAY_SECONDS = 86_400
# 2200-01-01. Later days are refused, which keeps all date arithmetic in range.
LAST_DAY = 84_006
_EPOCH = date(1970, 1, 1)


def day_number(day: date) -> int:
    return (day - _EPOCH).days


def day_date(day: int) -> date:
    return _EPOCH + timedelta(days=day)


class Calendar:
    """The community's local time."""

    def __init__(self, zone: Zone) -> None:
        self.zone = zone
        self._since = [offset.since for offset in zone.offsets]
        self._seconds = [offset.seconds for offset in zone.offsets]

    def offset(self, instant: int) -> int:
        return self._seconds[max(bisect_right(self._since, instant) - 1, 0)]

    def day_of(self, instant: int) -> int:
        return (instant + self.offset(instant)) // DAY_SECONDS

    def local(self, instant: int) -> datetime:
        return datetime.fromtimestamp(instant, timezone(timedelta(seconds=self.offset(instant))))

    def first_slot(self, day: int) -> int:
        midnight = day * DAY_SECONDS
        # Midnight may be skipped or repeated, so try the offsets on both sides of it.
        starts = (midnight - self.offset(midnight + shift) for shift in (-DAY_SECONDS, DAY_SECONDS))
        return min(start for start in starts if self.day_of(start) >= day)

    def slots(self, first_day: int, end_day: int) -> range:
        """The slots from `first_day` up to, but without, `end_day`."""
        return range(self.first_slot(first_day), self.first_slot(end_day), SLOT_SECONDS)
