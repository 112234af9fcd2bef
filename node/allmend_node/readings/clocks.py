"""Turns the times on a clock into instants, through the repeated and the missing hour.

A clock is a local time, counted in seconds as if it were UTC.
"""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise, repeat

from allmend_apps.calendar import DAY_SECONDS
from allmend_node.common.zones import find_zone


def offset_at(instant: int, zone: str) -> int:
    offset = datetime.fromtimestamp(instant, find_zone(zone)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def clock_text(clock: int) -> str:
    return f"{datetime.fromtimestamp(clock, UTC):%Y-%m-%d %H:%M}"


def instant_text(instant: int, zone: str) -> str:
    return datetime.fromtimestamp(instant, find_zone(zone)).isoformat()


@lru_cache(maxsize=2**17)
def instants_of(clock: int, zone: str, is_end: bool = False) -> list[int]:
    """In order: none in the missing hour, two in the repeated one.

    An interval that ends as the clocks change is stamped by some with the old time and by some with the new.
    """
    offsets = _offsets_around(clock // DAY_SECONDS, zone)
    if len(offsets) == 1:
        return [clock - offsets[0]]
    return [
        clock - offset
        for offset in offsets
        if offset in (offset_at(clock - offset, zone), offset_at(clock - offset - is_end, zone))
    ]


def resolve(clocks: Sequence[int], zone: str, is_end: bool) -> tuple[list[int | None], list[int]]:
    """The instants of one series in the file's order, and the days on which the repeated hour is there only once."""
    choices = list(map(instants_of, clocks, repeat(zone), repeat(is_end)))
    repeats = Counter(clock for clock, found in zip(clocks, choices, strict=True) if len(found) > 1)
    if not repeats:
        return [found[0] if found else None for found in choices], []
    backwards = sum(later < earlier for earlier, later in pairwise(clocks)) * 2 > len(clocks)
    step = -1 if backwards else 1
    instants: list[int | None] = []
    seen: Counter[int] = Counter()
    previous = 0
    for clock, found in zip(clocks[::step], choices[::step], strict=True):
        if found and clock in repeats and repeats[clock] > 1:
            previous = found[seen[clock] % 2]
            seen[clock] += 1
        elif found:
            previous = next((instant for instant in found if instant > previous), found[0])
        instants.append(previous if found else None)
    once = {clock // DAY_SECONDS for clock in repeats} - {clock // DAY_SECONDS for clock in seen}
    return instants[::step], sorted(once)


@lru_cache(maxsize=2**14)
def _offsets_around(day: int, zone: str) -> list[int]:
    return sorted({offset_at((day + shift) * DAY_SECONDS, zone) for shift in (-1, 2)}, reverse=True)
