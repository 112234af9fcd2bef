"""Gives each column of a table its role, from its title and its cells."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from allmend_node.common.sentences import sentence
from allmend_node.readings.factors import is_factor_title
from allmend_node.readings.header import Header
from allmend_node.readings.numbering import Numbering, is_count
from allmend_node.readings.numbers import is_blank, is_number
from allmend_node.readings.options import STATUSES
from allmend_node.readings.quality import casts_doubt, status_of
from allmend_node.readings.roles import ColumnRoles as ColumnRoles
from allmend_node.readings.sources import NotReadings
from allmend_node.readings.stamps import has_time, offset_in, read_loosely
from allmend_node.readings.words import (
    DIRECTION,
    ELECTRICITY,
    ESTIMATED,
    KIND,
    MEASURED,
    MEDIUM,
    METERING_POINT,
    MINUTE,
    STATUS,
    TIME,
    TIME_OF_DAY,
    UNIT,
    edge_of,
    is_bookkeeping,
    is_tick_title,
    meaning_of,
    meter_rank,
    says,
    words,
)

_REMARK = re.compile(
    r"description|comments?|remarks?|notes?|bemerkung\w*|kommentar|omschrijving|commentaire|observaci\w*"
)
_FEW_CODES = 4


class Moment(NamedTuple):
    """Where a row's point in time is written."""

    date: int
    time: int | None  # a column of its own
    edge: str | None  # "start" or "end", where the title says
    offset: int | None
    numbering: Numbering | None = None  # where the time is a plain number


@dataclass(frozen=True)
class Layout:
    moments: tuple[Moment, ...]  # one, or the start and the end
    meter: int | None
    labels: list[int]  # their cells say what the row's values are
    values: list[int]
    statuses: list[int]
    substitute: int | None  # holds the value where the measured one is missing
    texts: list[int]  # of no known meaning
    numbered_time: int | None
    device: int | None = None  # the meter's own number, beside that of the place it is fitted at
    remarks: list[int] = field(default_factory=list)  # free text that calls some values estimates


def find_layout(header: Header, roles: ColumnRoles, later: Callable[[int], list[str]] = lambda _: []) -> Layout:
    """`later` gives the cells that a column has only below the header's sample."""
    clock_columns = header.clock_columns
    kinds: dict[str, list[int]] = {
        kind: [] for kind in ("stamp", "meter", "label", "value", "status", "substitute", "remark", "text", "ignore")
    }
    given = {index: roles.of(title, index) for index, title in enumerate(header.titles) if index not in clock_columns}
    for index, role in given.items():
        title, cells = header.titles[index], [cell for cell in header.sample[index] if not is_blank(cell)]
        if role and role not in STATUSES:
            kinds[role if role in kinds else "value"].append(index)
            continue
        is_sparse = len(cells) * 2 < len(header.sample[index])
        kind = _kind(title, cells, roles, is_sparse)
        is_settled = kind in ("stamp", "meter", "label", "substitute") or any(map(is_number, cells))
        if not is_settled and (more := later(index)):
            kind = _kind(title, [*dict.fromkeys(cells), *more], roles, is_sparse)
        kinds[kind].append(index)
    meters = sorted(kinds["meter"], key=lambda index: -1 if given[index] else meter_rank(header.titles[index]) or 0)
    meter = next((index for index in meters if any(header.sample[index])), next(iter(meters), None))
    moments = _moments(header, kinds["stamp"])
    free = [index for index in kinds["value"] + kinds["ignore"] if not given[index]]
    numbered_time = _numbered_time(header, moments, free)
    kinds["value"] = [index for index in kinds["value"] if index != numbered_time]
    titled = [index for index in kinds["value"] if header.titles[index] or given[index]]
    return Layout(
        moments=moments,
        meter=meter,
        labels=kinds["label"],
        values=clock_columns or titled or kinds["value"],
        statuses=kinds["status"],
        substitute=next(iter(kinds["substitute"]), None),
        texts=kinds["text"],
        numbered_time=numbered_time,
        device=next((index for index in meters if index != meter and meter_rank(header.titles[index]) == 1), None),
        remarks=kinds["remark"],
    )


def _numbered_time(header: Header, moments: tuple[Moment, ...], columns: list[int]) -> int | None:
    """The column of whole numbers that tells apart the rows of one date."""
    dates, titles = header.sample[moments[0].date], header.titles
    has_times = any(map(has_time, dates))
    if len(moments) > 1 or moments[0].time is not None or has_times or len(set(dates)) == len(dates):
        return None
    varying = [at for at in columns if len(set(header.sample[at])) > 1 and all(map(is_count, header.sample[at]))]
    if any(says(MINUTE, titles[at]) for at in varying):
        return None
    return next((at for at in varying if says(TIME_OF_DAY, titles[at]) and not meaning_of(titles[at]).unit), None)


def _kind(title: str, cells: list[str], roles: ColumnRoles, is_sparse: bool) -> str:
    def mostly(count: int) -> bool:
        return count * 2 > len(cells)

    meaning = meaning_of(title)
    numeric = mostly(sum(map(is_number, cells)))
    if mostly(sum(bool(read_loosely(cell)) for cell in cells)) and not any(map(_is_code, cells[:1])):
        is_time = says(TIME, title) and not meaning.unit and not meaning.direction
        if not numeric or is_time:
            return "ignore" if meaning.is_other else "stamp"
    if is_factor_title(title):
        return "ignore"
    if (rank := meter_rank(title)) is not None:
        counts_rows = rank > 2 and len(set(cells)) == len(cells) > 1 and numeric
        return "ignore" if counts_rows else "meter"
    if words(title)[:1] == ["ersatzwert"]:
        return "substitute"
    distinct = set(cells)
    if not meaning.unit and _holds_statuses(title, distinct, is_sparse and not numeric):
        return "status"
    if cells and all(METERING_POINT.fullmatch(cell) for cell in cells):
        return "meter"
    doubts = not numeric and any(map(casts_doubt, distinct))
    if says(_REMARK, title) or (is_bookkeeping(title) and numeric):
        return "remark" if doubts else "ignore"
    is_code = not meaning.unit and not meaning.direction and 0 < len(distinct) <= _FEW_CODES
    if is_code and numeric and any(says(pattern, title) for pattern in (DIRECTION, KIND)):
        return "label" if says(DIRECTION, title) else "text"
    if numeric or ((meaning.unit or meaning.direction) and (not cells or not any(map(is_label, cells)))):
        return "value"
    is_medium = any(says(pattern, title) for pattern in (MEDIUM, KIND)) and any(says(ELECTRICITY, c) for c in distinct)
    has_labels = any(is_label(cell) or roles.of(cell) not in (None, *STATUSES) for cell in distinct)
    if doubts and (is_sparse or not has_labels):
        return "remark"
    if (cells and says(DIRECTION, title)) or is_medium or has_labels:
        return "label"
    # A meter of a wide table may have joined after the first rows.
    return "text" if cells else "value" if title and not is_bookkeeping(title) else "ignore"


def _is_code(cell: str) -> bool:
    """An OBIS code such as 1.8.0, which could pass for a date."""
    return len(cell) <= 7 and meaning_of(cell).certainty == 3


def _holds_statuses(title: str, cells: set[str], are_marks: bool) -> bool:
    if any(meaning_of(cell).certainty > 1 for cell in cells if not is_number(cell)):
        return False
    is_either = says(ESTIMATED, title) and says(MEASURED, title) and not any(map(is_number, cells))
    if says(STATUS, title) or is_tick_title(title) or is_either:
        return True
    # Swiss and German operators write W for a true value. It is watts only under a title that says "unit".
    if all(len(cell) == 1 for cell in cells) and cells & {"W", "w"}:
        return not says(UNIT, title)
    is_worded = all(cell.isalpha() and len(cell) > 1 and status_of(cell) is not None for cell in cells)
    return bool(cells) and (is_worded or (are_marks and not title)) and not any(map(is_label, cells))


def is_label(cell: str) -> bool:
    meaning = meaning_of(cell)
    is_amount = is_number(re.sub(r"(?i)[%€$£°]c?|chf|eur", "", cell))
    return not is_amount and bool(meaning.direction or meaning.unit or meaning.band or meaning.is_other)


def _moments(header: Header, columns: list[int]) -> tuple[Moment, ...]:
    stamps = {index: [each[0] for each in map(read_loosely, header.sample[index]) if each] for index in columns}
    times = [index for index in columns if all(stamp.day is None for stamp in stamps[index])]
    dated = [index for index in columns if index not in times]
    if not dated:
        raise NotReadings(sentence("found no column of dates"))
    # A date that is the same in every row, beside a full stamp that is not, is the period of the whole export.
    full = [index for index in dated if len({stamp.second for stamp in stamps[index]}) > 1]

    def moment(date: int, time: int | None = None) -> Moment:
        titles = [header.titles[index] for index in (time, date) if index is not None]
        return Moment(date, time, next(filter(None, map(edge_of, titles)), None), offset_in(" ".join(titles)))

    found = [moment(index) for index in full]
    for time in times:
        before = [index for index in dated if index < time][::-1]
        alike = [index for index in before + dated if edge_of(header.titles[index]) == edge_of(header.titles[time])]
        found.append(moment((alike or before or dated)[0], time))
    found = found or [moment(index) for index in dated]
    # Of a local and an absolute stamp, the absolute one leaves no doubt when the clocks change.
    found.sort(key=lambda each: each.offset is None and stamps[each.date][0].offset is None)
    start = next((each for edge in ("start", None) for each in found if each.edge == edge), None)
    end = next((each for each in found if each.edge == "end"), None)
    if start and end and start.edge is None and _same_time(header, start, end):
        start = None
    return tuple(filter(None, (start, end)))


def _same_time(header: Header, one: Moment, other: Moment) -> bool:
    seconds = [
        [stamp.second for stamp in read_loosely(header.sample[each.date if each.time is None else each.time][0])]
        for each in (one, other)
    ]
    return seconds[0] == seconds[1] != [None]
