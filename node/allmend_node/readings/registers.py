"""Turns the readings of a rising register, from however many files, into the energy between them."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from allmend_node.common.sentences import sentence
from allmend_node.readings.clocks import instant_text
from allmend_node.readings.notes import Note, quoted
from allmend_node.readings.questions import Unclear
from allmend_node.readings.series import FINE, Series

# A step is a jump if it means more than 100 kW, and many times the power of nearly all other steps.
_JUMP_WATTS = 100_000
_JUMP_FACTOR = 20
# Or if it stands far above all but a few of enough steps, and is more than a home draws while it charges a car.
_ENOUGH_STEPS, _FEW_STEPS, _LONE_FACTOR = 8, 3, 5
_CHARGING_WATTS, _CHARGING_SECONDS, _HOME_WATTS = 25_000, 8 * 3600, 1000
# How many readings in a row can be told to be wrong because the register comes back.
_LONGEST_FAULT = 10_000

JumpTest = Callable[[int, int], bool]  # of a rise and its seconds


def compact(series: Series) -> Series:
    """Without blanks and in FINE parts, to be kept until all files are read."""
    known = [index for index, value in enumerate(series.values) if value is not None]
    scale = FINE // series.per_wh
    return replace(
        series,
        starts=array("q", [series.starts[index] for index in known]),
        values=array("q", [value * scale for value in series.values if value is not None]),
        quality=bytes(series.quality[index] for index in known),
        per_wh=FINE,
    )


def differences(parts: Sequence[Series], on_conflict: str | None, zone: str, note: Note) -> Series:
    """No step leads from one device's register to another's."""
    by_device: dict[str, list[Series]] = defaultdict(list)
    for part in parts:
        by_device[part.device].append(part)
    steps: list[tuple[int, int, int | None, int]] = []
    pooled = [(_pooled(own, on_conflict, zone), own[0]) for own in by_device.values()]
    for readings, first in sorted(pooled, key=lambda each: min(each[0], default=0)):
        if steps and readings:
            time = instant_text(min(readings), zone)
            note(sentence("the meter {number} takes over at {time}", number=quoted(first.device), time=time))
        steps += _steps(readings, first, zone, note)
    if not steps:
        note(sentence("a register has a single reading, which gives no energy"))
    starts, seconds, values, quality = zip(*steps, strict=True) if steps else ((), (), (), ())
    return replace(parts[0], starts=list(starts), seconds=list(seconds), values=list(values), quality=bytes(quality))


def _steps(
    readings: dict[int, tuple[int, int, int]], series: Series, zone: str, note: Note
) -> Iterator[tuple[int, int, int | None, int]]:
    """The start, seconds, energy and quality of each."""
    instants = sorted(readings)
    counts = [readings[instant][0] for instant in instants]
    wrong = _unread(instants, counts)
    read = [at for at in range(len(counts)) if at not in wrong]
    falls = sum(counts[later] < counts[earlier] for earlier, later in pairwise(read))
    if falls > max(len(read) // 20, 1):
        raise Unclear(
            f"{series.delivery.source}: the register of {series.meter} falls {falls} times: "
            "if its values are the energy of each interval, pass --values interval",
            "--values",
            ("interval",),
        )
    if falls:
        wrong |= {read[at] for at in _strays([counts[at] for at in read])}
    for at in sorted(at for at in wrong if at - 1 not in wrong):
        time = instant_text(instants[at], zone)
        note(sentence("a register is out of line from {time}: those readings were left out", time=time))
    if wrong:
        instants, counts = ([each for at, each in enumerate(own) if at not in wrong] for own in (instants, counts))
    is_jump = _jump_test(instants, counts)
    if stale := set(_stale(instants, counts, is_jump)):
        time = instant_text(instants[min(stale)], zone)
        note(sentence("a register is out of line from {time}: those readings were left out", time=time))
        instants, counts = ([each for at, each in enumerate(own) if at not in stale] for own in (instants, counts))
    for (start, end), (first, last) in zip(pairwise(instants), pairwise(counts), strict=True):
        step: int | None = last - first
        if last < first:
            step = None
            note(sentence("a register falls at {time}, which leaves a gap", time=instant_text(end, zone)))
        elif is_jump(last - first, end - start):
            step, time, energy = None, instant_text(end, zone), (last - first) // FINE
            note(sentence("a register jumps by {energy} Wh at {time}, which leaves a gap", energy=energy, time=time))
        yield start, end - start, step, min(readings[start][1], readings[end][1])


def _jump_test(instants: Sequence[int], counts: Sequence[int]) -> JumpTest:
    rates = _rates(instants, counts)
    usual, any_meter = _JUMP_FACTOR * _high_rate(rates), _JUMP_WATTS * FINE / 3600
    lone = _LONE_FACTOR * rates[-_FEW_STEPS - 1] if len(rates) >= _ENOUGH_STEPS else any_meter

    def is_jump(rise: int, seconds: int) -> bool:
        if rise <= usual * seconds:
            return False
        at_home = (_CHARGING_WATTS * min(seconds, _CHARGING_SECONDS) + _HOME_WATTS * seconds) * FINE / 3600
        return rise > min(any_meter * seconds, max(lone * seconds, at_home))

    return is_jump


def _stale(instants: Sequence[int], counts: Sequence[int], is_jump: JumpTest) -> Iterator[int]:
    """The readings of a register that stands still, and then catches up at no more than its usual pace."""
    moved, usual = 0, None
    for at in range(1, len(counts)):
        if rise := counts[at] - counts[at - 1]:
            if moved < at - 1 and is_jump(rise, instants[at] - instants[at - 1]):
                usual = usual or _high_rate(_rates(instants, counts))
                if rise <= usual * (instants[at] - instants[moved]):
                    yield from range(moved + 1, at)
            moved = at


def _rates(instants: Sequence[int], counts: Sequence[int]) -> list[float]:
    """The rise a second of each rising step, in order of size."""
    steps = zip(pairwise(instants), pairwise(counts), strict=True)
    return sorted((last - first) / (end - start) for (start, end), (first, last) in steps if last > first)


def _high_rate(rates: Sequence[float]) -> float:
    """The one that a tenth exceed. The steepest never counts: it may be the jump."""
    return rates[(len(rates) - 1) * 9 // 10] if len(rates) > 1 else 0


def _unread(instants: Sequence[int], counts: Sequence[int]) -> set[int]:
    """A zero stands for "not read", unless the register goes on from there at its usual pace."""
    if all(counts) or not any(counts):
        return set()
    read = [at for at, count in enumerate(counts) if count]
    usual = _high_rate(_rates([instants[at] for at in read], [counts[at] for at in read]))
    zeros = {at for at, count in enumerate(counts) if not count}
    for at in read:
        if at - 1 in zeros:
            seconds, is_first = instants[at] - instants[at - 1], at == read[0]
            # Two readings alone show no pace, and a new meter's first step may be its largest.
            if counts[at] <= (usual * (_JUMP_FACTOR if is_first else 3) or _JUMP_WATTS * FINE / 36_000) * seconds:
                zeros -= set(range(at)) if is_first else {at - 1}
    return zeros


def _strays(counts: Sequence[int]) -> Iterator[int]:
    """The readings between a fall and a rise that undoes it, in either order. A new meter's does not come back."""
    for fall, (high, low) in enumerate(pairwise(counts)):
        if low < high:
            earlier = range(fall - 1, max(fall - _LONGEST_FAULT, -1), -1)
            before = next((at for at in earlier if counts[at] <= low), None)
            if before is not None and 2 * (counts[before + 1] - counts[before]) >= high - low:
                yield from range(before + 1, fall + 1)
            later = range(fall + 2, min(fall + _LONGEST_FAULT, len(counts)))
            after = next((at for at in later if counts[at] >= high), None)
            if after is not None and 2 * (counts[after] - counts[after - 1]) >= high - low:
                yield from range(fall + 1, after)


def _pooled(parts: Sequence[Series], on_conflict: str | None, zone: str) -> dict[int, tuple[int, int, int]]:
    """Each instant's value, quality and time of delivery."""
    readings: dict[int, tuple[int, int, int]] = {}
    for part in parts:
        created = part.delivery.created or 0
        for instant, value, quality in zip(part.starts, part.values, part.quality, strict=True):
            assert value is not None
            new = value, quality, created
            old = readings.setdefault(instant, new)
            if old[0] != value and old[1:] == new[1:] and not on_conflict:
                raise Unclear(
                    f"{part.delivery.source}: the register of {part.meter} has two readings at "
                    f"{instant_text(instant, zone)}, which are {abs(old[0] - value) // FINE} Wh apart: "
                    "if they are the same register's, choose with --on-conflict first or last",
                    "--on-conflict",
                    ("first", "last"),
                )
            if (created, quality) > (old[2], old[1]) or (old[1:] == new[1:] and on_conflict == "last"):
                readings[instant] = new
    return readings
