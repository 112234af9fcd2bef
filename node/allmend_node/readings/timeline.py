"""Works out which interval each row of a series stands for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, groupby
from operator import sub
from typing import NamedTuple, TypeVar

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, day_date
from allmend_chain.errors import InputError
from allmend_node.common.sentences import counted, sentence
from allmend_node.readings.clocks import clock_text, instants_of, offset_at, resolve
from allmend_node.readings.notes import zone_note
from allmend_node.readings.questions import Unclear

T = TypeVar("T")
HOUR = 3600
INTERVALS = ("15", "30", "60", "5", "1440")
# How many equal steps in a row show that the meter's resolution changed, rather than that rows are missing.
_CHANGED_AFTER = 12


class Mark(NamedTuple):
    clock: int
    offset: int | None


@dataclass(frozen=True)
class Timeline:
    starts: Sequence[int]  # a range, if they are unbroken slots
    seconds: Sequence[int]
    exists: list[bool] | None  # for each row, if any lie in the missing hour and have no start
    notes: tuple[str, ...]

    @classmethod
    def of(cls, instants: Sequence[int | None], lengths: Sequence[int], notes: Sequence[str]) -> "Timeline":
        starts, seconds, exists = list(filter(None, instants)), lengths, None
        if len(starts) < len(instants):
            exists = [instant is not None for instant in instants]
            seconds = list(compress(lengths, exists))
        slots = range(starts[0], starts[0] + len(starts) * SLOT_SECONDS, SLOT_SECONDS) if starts else range(0)
        is_unbroken = bool(starts) and starts[-1] == slots[-1] and starts == list(slots)
        return cls(slots if is_unbroken else starts, seconds, exists, tuple(notes))

    def existing(self, by_row: Sequence[T]) -> Sequence[T]:
        return by_row if self.exists is None else list(compress(by_row, self.exists))


@dataclass(frozen=True)
class Timing:
    """What holds for all the stamps of a file."""

    zone: str
    edge: str  # which end a lone stamp marks; "instant" for a register's reading
    seconds: int | None


def edge_shown(marks: Sequence[Mark], zone: str) -> str | None:
    """Exports cover whole days, so one that runs from 00:15 to 00:00 stamps the ends."""
    written = [mark.clock for mark in marks]
    absolute = [mark.clock - mark.offset for mark in marks if mark.offset is not None]
    for clocks in (written, [instant + offset_at(instant, zone) for instant in absolute]):
        if step := usual_step(sorted(set(clocks))):
            first, last = min(clocks), max(clocks)
            starts = first % DAY_SECONDS == 0 or (last + step) % DAY_SECONDS == 0
            ends = (first - step) % DAY_SECONDS == 0 or last % DAY_SECONDS == 0
            if step >= DAY_SECONDS or starts != ends:
                return "start" if starts else "end"
    return None


def usual_step(instants: Sequence[int]) -> int | None:
    steps = Counter(map(sub, instants[1:], instants))
    return min(steps, key=lambda step: (-steps[step], step), default=None)


def from_stamps(marks: Sequence[Mark], timing: Timing) -> Timeline:
    """For rows with one stamp each."""
    instants, notes = _instants(marks, timing.zone, timing.edge != "start")
    if timing.edge == "instant":
        return Timeline.of(instants, [0] * len(instants), notes)
    if step := timing.seconds:
        usual = usual_step(sorted(set(filter(None, instants[:100]))))
        if usual and usual > step and len(instants) > 3:
            notes.append(
                counted(
                    "rows are {apart} minutes apart but hold {count} minute each (--interval)",
                    "rows are {apart} minutes apart but hold {count} minutes each (--interval)",
                    step // 60,
                    apart=usual // 60,
                )
            )
        seconds = [step] * len(instants)
    else:
        known = sorted(dict.fromkeys(filter(None, instants)))
        step = usual_step(known)
        if step is None or step % 60 or DAY_SECONDS % step:
            raise Unclear("cannot tell how long a row's interval is: pass --interval MINUTES", "--interval", INTERVALS)
        lengths = _other_lengths(known[::-1] if timing.edge == "end" else known, step)
        notes.append(_lengths_note(sorted({step, *lengths.values()})))
        seconds = [lengths.get(instant or 0, step) for instant in instants] if lengths else [step] * len(instants)
    if step == DAY_SECONDS:
        sign = 1 if timing.edge == "start" else -1
        seconds = [_day_length(instant or 0, sign, timing.zone) for instant in instants]
    if timing.edge == "end":
        instants = [None if end is None else end - length for end, length in zip(instants, seconds, strict=True)]
    return Timeline.of(instants, seconds, notes)


def from_ranges(starts: Sequence[Mark], ends: Sequence[Mark], zone: str) -> Timeline:
    """For rows with a start and an end."""
    instants, notes = _instants(starts, zone, is_end=False)
    seconds = []
    for start, mark, end in zip(instants, starts, ends, strict=True):
        # Some exports end an interval on its last minute.
        clock = end.clock + 60 * (end.clock % 300 == 240 and (end.clock - mark.clock) % 300 == 240)
        choices = instants_of(clock, zone, is_end=True) if end.offset is None else [clock - end.offset]
        length = 0 if start is None else next((each - start for each in choices if each > start), clock - mark.clock)
        if length <= 0 and start is not None:
            raise InputError(f"the interval from {clock_text(mark.clock)} ends at {clock_text(end.clock)}, not later")
        seconds.append(length)
    return Timeline.of(instants, seconds, notes)


def _lengths_note(seconds: Sequence[int]) -> str:
    minutes = str(seconds[0] // 60)
    for length in seconds[1:]:
        minutes = sentence("{first} and {second}", first=minutes, second=length // 60)
    return counted(
        "intervals are {minutes} minute long (--interval)",
        "intervals are {minutes} minutes long (--interval)",
        seconds[-1] // 60,
        minutes=minutes,
    )


def _instants(marks: Sequence[Mark], zone: str, is_end: bool) -> tuple[list[int | None], list[str]]:
    local = [clock for clock, offset in marks if offset is None]
    resolved, once = resolve(local, zone, is_end)
    notes = [zone_note(zone)] if local else []
    notes += [
        sentence("the repeated hour of {day} is there once: taken as the first, with a gap after", day=day_date(day))
        for day in once
    ]
    if len(local) == len(marks):
        return resolved, notes
    queue = iter(resolved)
    return [next(queue) if offset is None else clock - offset for clock, offset in marks], notes


def _other_lengths(instants: Sequence[int], usual: int) -> dict[int, int]:
    """The intervals that are not of the usual length. Each reaches from its instant towards the next in the list."""
    lengths: dict[int, int] = {}
    current, first = usual, 0
    for step, run in groupby(map(abs, map(sub, instants[1:], instants))):
        end = first + len(list(run))
        if step == usual or (end - first >= _CHANGED_AFTER and step in (300, 600, SLOT_SECONDS, 1800, HOUR)):
            current = step
        if current != usual:
            lengths |= dict.fromkeys(instants[first : end + (end == len(instants) - 1)], current)
        first = end
    return lengths


def _day_length(instant: int, sign: int, zone: str) -> int:
    return DAY_SECONDS + sign * (offset_at(instant, zone) - offset_at(instant + sign * DAY_SECONDS, zone))
