"""Reads the stamps of a table's rows, be it one interval a row or one day a row."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, repeat
from operator import itemgetter

from allmend_apps.calendar import DAY_SECONDS
from allmend_chain.errors import InputError
from allmend_node.readings.clocks import clock_text, instants_of
from allmend_node.readings.layout import Moment
from allmend_node.readings.notes import quoted
from allmend_node.readings.numbering import Numbering
from allmend_node.readings.numbers import is_blank, is_number
from allmend_node.readings.rows import Rows
from allmend_node.readings.stamps import Spelling, Stamp, parse_stamps
from allmend_node.readings.timeline import HOUR, Mark, Timeline, Timing, edge_shown, from_ranges, from_stamps
from allmend_node.readings.words import TOTAL, says

Cells = tuple[tuple[str, ...], ...]


@dataclass(frozen=True, eq=False)
class Stamped:
    """The rows that have a stamp."""

    starts: list[Mark]
    ends: list[Mark] | None
    kept: list[int] | None  # their indexes; None if all have
    skipped: list[int]


def stamp_cells(rows: Rows, moments: Sequence[Moment]) -> Cells:
    return tuple(tuple(rows.column(index)) for index in stamp_columns(moments))


def stamp_columns(moments: Sequence[Moment]) -> list[int]:
    return sorted({index for moment in moments for index in (moment.date, moment.time) if index is not None})


# The files of a folder mostly have the very same stamps.
@lru_cache(maxsize=2)
def read_stamps(cells: Cells, moments: tuple[Moment, ...], spelling: Spelling) -> Stamped:
    columns = dict(zip(stamp_columns(moments), cells, strict=True))

    def marks_of(moment: Moment) -> Iterator[tuple[Mark, ...]]:
        dates: Iterable[str] = columns[moment.date]
        times = repeat(None) if moment.time is None else columns[moment.time]
        if moment.time is not None and "" in dates:
            # A date may stand only beside the first of its day's times.
            dates = accumulate(dates, lambda above, cell: cell or above)
        return map(_marks, dates, times, repeat(moment.offset), repeat(spelling), repeat(moment.numbering))

    found = list(marks_of(moments[0]))
    if len(moments) > 1:
        found = [start + end if start and end else () for start, end in zip(found, marks_of(moments[1]), strict=True)]
    kept, skipped = None, []
    if not all(found):
        kept = [index for index, marks in enumerate(found) if marks]
        skipped = [index for index, marks in enumerate(found) if not marks]
        found = list(filter(None, found))
    starts = list(map(itemgetter(0), found))
    has_ends = all(len(marks) > 1 for marks in found)
    if not has_ends:
        _move_closing_midnights(starts)
    return Stamped(starts, _ends(starts, list(map(itemgetter(-1), found))) if has_ends else None, kept, skipped)


def _move_closing_midnights(marks: list[Mark]) -> None:
    """Some exports end a day with 00:00 under its own date. Such a row stands next to 23:45, and not to 00:15."""
    midnights = [(at, mark) for at, mark in enumerate(marks) if not mark.clock % DAY_SECONDS]
    mentions = Counter(mark for _, mark in midnights)
    for at, (clock, offset) in (each for each in midnights if mentions[each[1]] == 1):
        beside = [mark.clock - clock for mark in marks[max(at - 1, 0) : at + 2]]
        is_last = any(DAY_SECONDS - HOUR <= each < DAY_SECONDS for each in beside)
        if is_last and not any(0 < each <= HOUR for each in beside):
            marks[at] = Mark(clock + DAY_SECONDS, offset)


@lru_cache(maxsize=2)
def timeline_of(stamped: Stamped, timing: Timing) -> Timeline:
    if stamped.ends is None:
        return from_stamps(stamped.starts, timing)
    if timing.edge == "instant":
        return from_stamps(stamped.ends, timing)
    return from_ranges(stamped.starts, stamped.ends, timing.zone)


@lru_cache(maxsize=2)
def edge_of_rows(stamped: Stamped, zone: str) -> str | None:
    return edge_shown(stamped.starts, zone)


def check_skipped(
    rows: Rows,
    stamped: Stamped,
    moments: Sequence[Moment],
    values: Sequence[int],
    width: int,
    adds_up: Callable[[int], bool] = lambda _: False,
) -> int:
    """Refuse a row that has a value but no stamp, unless it is a total or a comment. Returns how many totals.

    `adds_up` tells whether a line holds the sum of other rows.
    """
    if not stamped.skipped:
        return 0
    columns = [rows.column(index) for index in range(width)]
    totals = 0
    for row in stamped.skipped:
        cells = [column[row] for column in columns]
        if any(is_number(cells[index]) for index in values) and not cells[0].lstrip().startswith("#"):
            stamp = " ".join(cells[index].strip() for index in stamp_columns(moments))
            if re.search(r"\d:\d", stamp) or not (adds_up(rows.line(row)) or any(says(TOTAL, cell) for cell in cells)):
                raise InputError(f"line {rows.line(row)}: {quoted(stamp)} is not a date and time")
            totals += 1
    return totals


def day_stamps(
    days: Sequence[Mark], titles: Sequence[str], cells: Sequence[Sequence[str]], timing: Timing
) -> tuple[Stamped, list[str]]:
    """Unrolls a table with a row a day into stamps and their cells. A row's `cells` may outnumber the titles."""
    stamps = [parse_stamps(title, Spelling()) for title in titles]
    clocks = [each[0].second or 0 for each in stamps]
    step, is_end = abs(clocks[1] - clocks[0]), len(stamps[0]) == 1 and timing.edge == "end"
    starts = [(clock - step * is_end) % DAY_SECONDS for clock in clocks]
    marks: list[Mark] = []
    values: list[str] = []
    for day, row in zip(days, cells, strict=True):
        midnight = day.clock - day.clock % DAY_SECONDS
        first, end = (instants_of(clock, timing.zone, is_end=True)[0] for clock in (midnight, midnight + DAY_SECONDS))
        filled = [not is_blank(cell) for cell in row]
        count = (end - first) // (step or HOUR)
        # When the clocks change, some exports list the day's 92 or 100 values in a row, whatever the titles say.
        if end - first != DAY_SECONDS and filled == [True] * count + [False] * (len(row) - count):
            marks += [Mark(first + index * step, 0) for index in range(count)]
            values += row[:count]
        elif any(filled[len(titles) :]):
            raise InputError(f"the row of {clock_text(midnight)[:10]} has more values than there are times")
        else:
            marks += [Mark(midnight + start, day.offset) for start in starts]
            values += row[: len(titles)]
    return Stamped(marks, [Mark(mark.clock + step, mark.offset) for mark in marks], None, []), values


@lru_cache(maxsize=2**18)
def _marks(
    date_cell: str, time_cell: str | None, offset: int | None, spelling: Spelling, numbering: Numbering | None
) -> tuple[Mark, ...]:
    stamps = parse_stamps(date_cell, spelling)
    day = stamps[0].day if stamps else None
    if day is None:
        return ()
    if time_cell is not None:
        if numbering:
            return numbering.marks(day, time_cell, offset)
        stamps = parse_stamps(time_cell, spelling)
    return tuple(_mark(stamp, day, offset) for stamp in stamps)


def _mark(stamp: Stamp, day: int, offset: int | None) -> Mark:
    clock = (day if stamp.day is None else stamp.day) * DAY_SECONDS + (stamp.second or 0)
    return Mark(clock, offset if stamp.offset is None else stamp.offset)


def _ends(starts: list[Mark], ends: list[Mark]) -> list[Mark]:
    whole_days = all(mark.clock % DAY_SECONDS == 0 for mark in (*starts, *ends))
    if whole_days and not set(starts[1:]) & set(ends[:-1]) and not set(starts[:-1]) & set(ends[1:]):
        # "1 to 31 January" includes the 31st.
        return [Mark(end.clock + DAY_SECONDS, end.offset) for end in ends]
    # 23:45 to 00:00 ends on the next day. A step back of up to an hour is the clocks changing.
    return [
        Mark(end.clock + DAY_SECONDS, end.offset) if -DAY_SECONDS < end.clock - start.clock < -HOUR else end
        for start, end in zip(starts, ends, strict=True)
    ]
