"""One meter's readings, stored densely enough for years of a large community."""

import re
import sys
from array import array
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.reading import Reading

UNKNOWN = -1
_IS_POSITIVE = bytes(top < 128 for top in range(256))


def unknowns(count: int) -> "array[int]":
    return array("q", [UNKNOWN]) * count


@dataclass(frozen=True)
class Curve:
    """Wh for each of `slots`, or UNKNOWN. Iterating gives a `Reading` for each, gaps included."""

    slots: range
    imports: "array[int]"
    exports: "array[int]"
    estimated: bytes

    @classmethod
    def of(cls, readings: Iterable[Reading]) -> "Curve":
        by_slot = {reading.slot: reading for reading in readings}
        slots = range(min(by_slot, default=0), max(by_slot, default=-SLOT_SECONDS) + SLOT_SECONDS, SLOT_SECONDS)
        dense = [by_slot.get(slot) or Reading(slot, None, None) for slot in slots]
        return cls(
            slots,
            array("q", [UNKNOWN if each.import_wh is None else each.import_wh for each in dense]),
            array("q", [UNKNOWN if each.export_wh is None else each.export_wh for each in dense]),
            bytes(each.estimated for each in dense),
        )

    @classmethod
    def of_net(cls, slots: range, net_import: Sequence[int]) -> "Curve":
        imports, exports = (array("q", [max(sign * wh, 0) for wh in net_import]) for sign in (1, -1))
        return cls(slots, imports, exports, bytes(len(slots)))

    @property
    def channels(self) -> "dict[str, array[int]]":
        return {"import": self.imports, "export": self.exports}

    def __iter__(self) -> Iterator[Reading]:
        return map(self.at, self.slots)

    def at(self, slot: int) -> Reading:
        """The reading of any slot: a gap outside the curve."""
        if slot not in self.slots:
            return Reading(slot, None, None)
        index = self.slots.index(slot)
        imported, exported = (None if wh == UNKNOWN else wh for wh in (self.imports[index], self.exports[index]))
        return Reading(slot, imported, exported, bool(self.estimated[index]))

    def over(self, slots: range) -> "Curve":
        """Cut or padded with gaps to `slots`."""
        if slots == self.slots:
            return self
        shift = (self.slots.start - slots.start) // SLOT_SECONDS
        before = min(max(shift, 0), len(slots))
        kept = slice(max(-shift, 0), max(len(slots) - shift, 0))
        after = len(slots) - before - len(self.slots[kept])
        return Curve(
            slots,
            unknowns(before) + self.imports[kept] + unknowns(after),
            unknowns(before) + self.exports[kept] + unknowns(after),
            bytes(before) + self.estimated[kept] + bytes(after),
        )

    def within(self, slots: range) -> "Curve":
        """Cut to `slots`, and not padded."""
        start, stop = max(self.slots.start, slots.start), min(self.slots.stop, slots.stop)
        return self.over(range(start, stop, SLOT_SECONDS)) if start < stop else Curve.of([])

    @property
    def is_one_way(self) -> bool:
        return not (1 in known_mask(self.imports) and 1 in known_mask(self.exports))

    def present(self) -> bytes:
        """1 for each slot that is not a gap."""
        return either(known_mask(self.imports), known_mask(self.exports))

    def missing(self) -> tuple[int, int]:
        """How many slots are gaps, and how many have one channel only."""
        no_import, no_export = known_mask(self.imports).count(0), known_mask(self.exports).count(0)
        gaps = self.present().count(0)
        return gaps, no_import + no_export - 2 * gaps


def known_mask(values: "array[int]") -> bytes:
    """1 for each known value. Read off the sign bytes, which is many times quicker than comparing numbers."""
    top_bytes = values.tobytes()[values.itemsize - 1 if sys.byteorder == "little" else 0 :: values.itemsize]
    return top_bytes.translate(_IS_POSITIVE)


def either(one: bytes, other: bytes) -> bytes:
    return (int.from_bytes(one) | int.from_bytes(other)).to_bytes(len(one))


def known_or_zero(values: "array[int]") -> "array[int]":
    """For sums, to which an unknown value adds nothing."""
    if 0 not in (known := known_mask(values)):
        return values
    zeroed = values[:]
    for run in re.finditer(b"\0+", known):
        zeroed[run.start() : run.end()] = array("q", [0]) * len(run[0])
    return zeroed


def added(channels: Iterable["array[int]"], length: int) -> list[int]:
    """Each slot's sum of the known values. As the digits of one long number, a channel is added in a single step."""
    total = sum(int.from_bytes(known_or_zero(values), sys.byteorder) for values in channels)
    return array("q", total.to_bytes(8 * length, sys.byteorder)).tolist()


def totals_of(curves: Collection[Curve], slots: range) -> tuple[list[int], list[int]]:
    """Each slot's import and export, of all of them."""
    imports = added((curve.over(slots).imports for curve in curves), len(slots))
    return imports, added((curve.over(slots).exports for curve in curves), len(slots))


def slots_of(curves: Mapping[str, Curve]) -> range:
    """From the first slot of any curve to the last of any."""
    spans = [curve.slots for curve in curves.values() if curve.slots]
    start, stop = min((span.start for span in spans), default=0), max((span.stop for span in spans), default=0)
    return range(start, stop, SLOT_SECONDS)
