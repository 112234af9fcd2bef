"""Fits a series of any resolution to slots of whole Wh."""

import sys
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from operator import lt, mul

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.clocks import instant_text
from allmend_node.readings.curves import UNKNOWN, known_mask, unknowns
from allmend_node.readings.notes import Note
from allmend_node.readings.series import FINE, Delivery, Quality, Series, as_32_bits

# Longer intervals say too little about any quarter-hour to be split unasked.
LONGEST_SPLIT = 3600
MAX_SLOT_WH = 2**32 - 1
MAX_YEARS = 30


@dataclass(frozen=True)
class Piece:
    delivery: Delivery
    slots: range
    values: "array[int]"
    quality: bytearray
    is_rounded: bool = False


@dataclass(frozen=True)
class Span:
    """A total over a time too long to split: a day's, or that between two readings of a register."""

    start: int
    end: int
    wh: int


def slot_span(start: int, end: int, zone: str) -> range:
    if end - start > MAX_YEARS * 366 * DAY_SECONDS:
        raise InputError(f"{instant_text(start, zone)} and {instant_text(end, zone)} are over {MAX_YEARS} years apart")
    return range(start - start % SLOT_SECONDS, end + -end % SLOT_SECONDS, SLOT_SECONDS)


def cut_pieces(series: Series, longest: int, zone: str, note: Note) -> tuple[list[Piece], list[Span]]:
    """A series that lists a time twice gives two pieces. Intervals above `longest` seconds become spans."""
    assert series.seconds is not None
    spans = []
    if not series.lasts(SLOT_SECONDS) and max(series.seconds) > longest:
        rows = list(zip(series.starts, series.seconds, series.values, strict=True))
        spans = [
            Span(start, start + length, _rounded(value, series.per_wh))
            for start, length, value in rows
            if length > longest and value is not None
        ]
        series = _rows(series, [index for index, (_, length, _) in enumerate(rows) if length <= longest])
    pieces = [_piece(layer, zone, note) for layer in _layers(series) if layer.starts]
    return pieces, spans


def _rows(series: Series, indexes: Sequence[int]) -> Series:
    assert series.seconds is not None
    return replace(
        series,
        starts=[series.starts[index] for index in indexes],
        seconds=[series.seconds[index] for index in indexes],
        values=[series.values[index] for index in indexes],
        quality=bytes(series.quality[index] for index in indexes),
    )


def _layers(series: Series) -> Iterator[Series]:
    """In rising order, with the second mention of a time in the second layer."""
    starts = series.starts
    if isinstance(starts, range) or all(map(lt, starts, islice(starts, 1, None))):
        yield series
        return
    layers: list[list[int]] = []
    mentions: Counter[int] = Counter()
    for index in sorted(range(len(starts)), key=starts.__getitem__):
        if mentions[starts[index]] == len(layers):
            layers.append([])
        layers[mentions[starts[index]]].append(index)
        mentions[starts[index]] += 1
    if len(layers) > 100:
        raise InputError(
            f"a time is listed {len(layers)} times: if a column names the meters, use --column TITLE=meter"
        )
    for layer in layers:
        yield _rows(series, layer)


def _piece(series: Series, zone: str, note: Note) -> Piece:
    starts, seconds, values, quality = series.starts, series.seconds, series.values, bytearray(series.quality)
    assert seconds is not None
    slots = slot_span(starts[0], starts[-1] + seconds[-1], zone)
    is_regular = series.lasts(SLOT_SECONDS)
    if is_regular and any(map(SLOT_SECONDS.__rmod__, starts[:1] if isinstance(starts, range) else starts)):
        odd = next(start for start in starts if start % SLOT_SECONDS)
        raise InputError(f"{instant_text(odd, zone)} is not on a quarter-hour")
    per_wh = series.per_wh
    if not is_regular:
        values, quality = _resampled(series, slots, zone, note)
        per_wh = FINE
    is_rounded = per_wh > 1 and any(value % per_wh for value in values if value)
    if per_wh > 1:
        values = _whole_wh(values, per_wh)
    if narrow := as_32_bits(values):
        known = _widened(narrow)
    elif (largest := max(filter(None, values), default=0)) > MAX_SLOT_WH:
        when = instant_text((starts if is_regular else slots)[values.index(largest)], zone)
        raise InputError(f"{largest} Wh in the quarter-hour at {when} is beyond any meter: check the unit")
    else:
        known = array("q", [UNKNOWN if wh is None else wh for wh in values])
        quality = bytearray(map(mul, quality, known_mask(known)))
    if len(known) < len(slots):
        known, quality = _with_gaps(starts, known, quality, slots)
    return Piece(series.delivery, slots, known, quality, is_rounded)


def _widened(narrow: "array[int]") -> "array[int]":
    """From 32 to 64 bits, without making an object of each number."""
    halves = array("I", [0]) * (2 * len(narrow))
    halves[sys.byteorder == "big" :: 2] = narrow
    return array("q", halves.tobytes())


def _with_gaps(
    starts: Sequence[int], values: "array[int]", quality: bytearray, slots: range
) -> tuple["array[int]", bytearray]:
    """Copies each unbroken run of rows to its place."""

    def missing_before(row: int) -> int:
        return (starts[row] - slots.start) // SLOT_SECONDS - row

    all_values, all_quality = unknowns(len(slots)), bytearray(len(slots))
    first = 0
    while first < len(starts):
        shift = missing_before(first)
        end = bisect_right(range(len(starts)), shift, first, key=missing_before)
        place = slice(first + shift, end + shift)
        all_values[place], all_quality[place], first = values[first:end], quality[first:end], end
    return all_values, all_quality


def _resampled(series: Series, slots: range, zone: str, note: Note) -> tuple[list[int | None], bytearray]:
    """In FINE parts. A slot that is not covered in full is a gap, and one that shares an interval is an estimate."""
    assert series.seconds is not None
    amounts, covered = [0] * len(slots), [0] * len(slots)
    quality = bytearray([Quality.MEASURED]) * len(slots)
    reached, is_split = 0, False
    for start, length, value, each in zip(series.starts, series.seconds, series.values, series.quality, strict=True):
        if start < reached:
            raise InputError(f"the interval at {instant_text(start, zone)} overlaps the one before (see --interval)")
        reached, at, handed_out = start + length, start, 0
        while value is not None and at < reached:
            index = (at - slots.start) // SLOT_SECONDS
            until = min(reached, slots[index] + SLOT_SECONDS)
            due = value * (FINE // series.per_wh) * (until - start) // length
            amounts[index] += due - handed_out
            covered[index] += until - at
            is_part = until - at < length
            is_split |= is_part
            quality[index] = min(quality[index], each, Quality.ESTIMATED if is_part else each)
            at, handed_out = until, due
    if is_split:
        note(sentence("intervals that reach over quarter-hours are split evenly, and those count as estimated"))
    if any(0 < seconds < SLOT_SECONDS for seconds in covered):
        note(sentence("quarter-hours that are covered only in part count as gaps"))
    return [wh if seconds == SLOT_SECONDS else None for wh, seconds in zip(amounts, covered, strict=True)], quality


def _whole_wh(values: Sequence[int | None], per_wh: int) -> list[int | None]:
    """Carries each remainder forward, so that the total stays right."""
    whole: list[int | None] = []
    carry = per_wh // 2
    for value in values:
        if value is not None:
            value, carry = divmod(value + carry, per_wh)
        whole.append(value)
    return whole


def _rounded(value: int, per_wh: int) -> int:
    return (value + per_wh // 2) // per_wh
