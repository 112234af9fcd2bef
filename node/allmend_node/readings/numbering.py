"""Times of day that a table gives as plain numbers: 0 to 23, 0015, or the 1st to 96th interval of the day."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_node.readings.clocks import instants_of
from allmend_node.readings.notes import quoted
from allmend_node.readings.questions import Unclear
from allmend_node.readings.timeline import HOUR, INTERVALS, Mark
from allmend_node.readings.words import TIME_OF_DAY, fold

_NUMBERED_TITLE = re.compile(r"([a-z]*)[ _]?0*(\d{1,3})")


class Numbering(NamedTuple):
    """Without `seconds`, the numbers are a clock's: each is HHMM once it is multiplied by `scale`."""

    zone: str
    seconds: int | None = None
    first: int = 1
    scale: int = 1

    @classmethod
    def of(cls, title: str, cells: Iterable[str], zone: str, minutes: int | None) -> "Numbering":
        numbers = {int(cell) for cell in cells if is_count(cell)}
        first, last = min(numbers), max(numbers)
        if last > 300 and all(number % 100 < 60 and number % 5 == 0 for number in numbers):
            return cls(zone)
        if (first, last) == (0, 23) and minutes in (None, 60):
            return cls(zone, scale=100)
        seconds = minutes * 60 if minutes else _length_of(last - first + 1)
        if first > 1 or not seconds:
            raise Unclear(
                f"{quoted(title)} runs from {first} to {last}, which is no whole day: "
                "if it counts the day's intervals from 0 or 1, pass --interval MINUTES",
                "--interval",
                INTERVALS,
            )
        return cls(zone, seconds, first)

    def marks(self, day: int, cell: str, offset: int | None) -> tuple[Mark, ...]:
        """None for a number that the day does not have."""
        if not is_count(cell):
            return ()
        midnight = day * DAY_SECONDS
        if self.seconds is None:
            hour, minute = divmod(int(cell) * self.scale, 100)
            second = hour * HOUR + minute * 60
            return (Mark(midnight + second, offset),) if second <= DAY_SECONDS else ()
        # The count runs on through a change of the clocks.
        first, end = (
            instants_of(clock, self.zone, is_end=True)[0] if offset is None else clock - offset
            for clock in (midnight, midnight + DAY_SECONDS)
        )
        start = first + (int(cell) - self.first) * self.seconds
        return (Mark(start, 0), Mark(start + self.seconds, 0)) if start < end else ()


def is_count(cell: str) -> bool:
    return cell.strip().isdecimal() and len(cell.strip()) <= 4


def with_clock_titles(titles: Sequence[str]) -> list[str]:
    """Turns the last titles into times if they number a day's intervals, as Q1 to Q96 do."""
    found = [_NUMBERED_TITLE.fullmatch(fold(title)) for title in titles]
    if not found or not found[-1]:
        return list(titles)
    word, count = found[-1][1], int(found[-1][2])
    seconds = _length_of(count)
    # Flats are numbered too, and may well be 24.
    is_time = TIME_OF_DAY.fullmatch(word) if word else seconds == SLOT_SECONDS
    counted = [each and (each[1], int(each[2])) for each in found[-count:]]
    if not seconds or not is_time or counted != [(word, number + 1) for number in range(count)]:
        return list(titles)
    clocks = [f"{second // HOUR:02}:{second % HOUR // 60:02}" for second in range(0, DAY_SECONDS + 1, seconds)]
    return [*titles[:-count], *map("{}-{}".format, clocks, clocks[1:])]


def _length_of(count: int) -> int | None:
    """Of each interval, if `count` of them make a day of 23 to 25 hours."""
    return next((each for each in (HOUR, HOUR // 2, SLOT_SECONDS) if count * each / HOUR in (23, 24, 25)), None)
