"""Turns the readings of a rising register, from however many files, into the energy between them."""

from array import array
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.clocks import instant_text
from allmend_node.readings.notes import Note
from allmend_node.readings.series import FINE, Series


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
    readings = _pooled(parts, on_conflict, zone)
    # A register that reads zero for a while and then goes on was not read at all.
    instants: list[int] = []
    for instant in sorted(readings):
        if readings[instant][0] or not instants or not readings[instants[-1]][0]:
            instants.append(instant)
    steps = [readings[end][0] - readings[start][0] for start, end in pairwise(instants)]
    falls = [index for index, step in enumerate(steps) if step < 0]
    if len(falls) > max(len(steps) // 20, 1):
        raise InputError(
            f"{parts[0].delivery.source}: the register of {parts[0].meter} falls {len(falls)} times: "
            "if its values are the energy of each interval, pass --values interval"
        )
    values: list[int | None] = list(steps)
    for index in falls:
        note(sentence("a register falls at {time}, which leaves a gap", time=instant_text(instants[index + 1], zone)))
        values[index] = None
        # One wrong reading spoils the step on its other side too. A new meter's register does not come back.
        for other in (index + 1, index - 1):
            if 0 <= other < len(steps) and steps[other] >= -steps[index]:
                values[other] = None
    if not steps:
        note(sentence("a register has a single reading, which gives no energy"))
    return replace(
        parts[0],
        starts=instants[:-1],
        seconds=[end - start for start, end in pairwise(instants)],
        values=values,
        quality=bytes(min(readings[start][1], readings[end][1]) for start, end in pairwise(instants)),
    )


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
                raise InputError(
                    f"{part.delivery.source}: the register of {part.meter} has two readings at "
                    f"{instant_text(instant, zone)}: choose with --on-conflict first or last"
                )
            if (created, quality) > (old[2], old[1]) or (old[1:] == new[1:] and on_conflict == "last"):
                readings[instant] = new
    return readings
