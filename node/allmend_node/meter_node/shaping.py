"""Shapes slots by the meter's power where its registers come too seldom, or in too large steps, to do it."""

import json
from dataclasses import dataclass, replace

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.reading import Reading
from allmend_node.meter_node.registers import Oddity, Sample
from allmend_node.meter_node.slots import NEAR_SECONDS, Cut, SlotCutter
from allmend_node.meters.crosscheck import Pair

# Two hourly registers may be lost before the power alone stops making slots.
_LONGEST_RECKONING_SECONDS = 3 * 3600
_KEPT_EDGES = 16
_NEW_COUNT = {Oddity.SWAP, Oddity.JUMP, Oddity.LONG_GAP, Oddity.CLOCK_BACK}


@dataclass(frozen=True, slots=True)
class Point:
    """One telegram: the integral of its power on each channel, in Wh, and its registers if they are news."""

    time: int
    sample: Sample | None = None
    drawn: Pair = (None, None)
    # Integrals can be subtracted only within one run.
    runs: tuple[int, int] = (0, 0)
    # The registers' step, where it is too large for a slot; otherwise 0.
    coarse_wh: int = 0

    def since(self, earlier: "Point | None", channel: int) -> float | None:
        if earlier is None or earlier.runs[channel] != self.runs[channel]:
            return None
        before, after = earlier.drawn[channel], self.drawn[channel]
        return None if before is None or after is None else after - before


def load_lead(saved: str | None) -> tuple[int, list[int]]:
    """The first slot that has not been given out, and by how many Wh those before it exceed the cutter's."""
    slot, ahead = json.loads(saved) if saved else (0, [0, 0])
    return slot, ahead


class SlotShaper:
    """Pure. What it gives a slot beyond the registers, it takes from the next ones, so their total is kept."""

    def __init__(self, cutter: SlotCutter, saved: str | None = None) -> None:
        self.cutter = cutter
        self._next, self._ahead = load_lead(saved)
        self._previous: Point | None = None
        self._believed: Point | None = None
        self._edges: dict[int, Point] = {}
        self._coarse_wh = 0

    def dump(self) -> str:
        return json.dumps([self._next, self._ahead])

    def add(self, point: Point) -> Cut:
        self._note_edges(point)
        cut, open_slot = Cut(), self.cutter.open.slot if self.cutter.open else 0
        if point.sample:
            cut = self.cutter.add(point.sample)
            if self.cutter.open and self.cutter.open.last.time == point.time:
                self._believed, self._coarse_wh = point, point.coarse_wh
        if Oddity.CLOCK_BACK in cut.oddities:
            self._next = 0
        is_new_count = bool(_NEW_COUNT & set(cut.oddities)) or any(reading.is_gap for reading in cut.readings)
        if is_new_count and self._next > open_slot:
            # The new registers cover slots that were reckoned on top of the old ones, and must not count them again.
            cut.readings = [self._by_power(each.slot) or each for each in cut.readings if each.slot >= self._next]
            self._ahead = [0, 0]
        readings = [shaped for reading in cut.readings if (shaped := self._close(reading))]
        if is_new_count:
            self._ahead = [0, 0]
        while reckoned := self._reckon(point.time):
            readings.append(reckoned)
        return Cut(readings, cut.oddities)

    def _note_edges(self, point: Point) -> None:
        previous, edge = self._previous, point.time - point.time % SLOT_SECONDS
        if edge == point.time:
            self._edges.setdefault(edge, point)
        elif previous and previous.time < edge:
            rest = (point.time - edge) / (point.time - previous.time)
            imported, exported = (
                None if (wh := point.since(previous, channel)) is None else (point.drawn[channel] or 0) - rest * wh
                for channel in (0, 1)
            )
            self._edges[edge] = Point(edge, None, (imported, exported), point.runs)
        if len(self._edges) > _KEPT_EDGES:
            del self._edges[next(iter(self._edges))]
        self._previous = point

    def _close(self, reading: Reading) -> Reading | None:
        """The cutter's slot as it is to be stored, or None where it was reckoned already."""
        counted = [reading.import_wh or 0, reading.export_wh or 0]
        if reading.is_gap:
            self._ahead = [0, 0]
            return reading if reading.slot >= self._next else None
        owed = [wh - ahead for wh, ahead in zip(counted, self._ahead, strict=True)]
        if reading.slot < self._next:
            self._ahead = [-wh for wh in owed]
            return None
        given = self._give(reading.slot, owed)
        self._ahead = [wh - due for wh, due in zip(given, owed, strict=True)]
        is_estimated = reading.estimated or bool(self._coarse_wh) or given != counted
        return replace(reading, import_wh=given[0], export_wh=given[1], estimated=is_estimated)

    def _reckon(self, now: int) -> Reading | None:
        """The next slot from the power alone, once it is over and no register has come to close it."""
        current, believed = self.cutter.open, self._believed
        if not current or not believed or believed.time != current.last.time:
            return None
        slot = max(current.slot, self._next)
        end = self._edges.get(slot + SLOT_SECONDS)
        if not end or now < end.time + NEAR_SECONDS or end.time - believed.time > _LONGEST_RECKONING_SECONDS:
            return None
        imported, exported = (end.since(believed, channel) for channel in (0, 1))
        if imported is None or exported is None:
            return None
        drawn = round(imported), round(exported)
        owed = [wh + more - ahead for wh, more, ahead in zip(current.wh, drawn, self._ahead, strict=True)]
        given = self._give(slot, owed)
        self._ahead = [ahead + wh for ahead, wh in zip(self._ahead, given, strict=True)]
        return Reading(slot, given[0], given[1], estimated=True)

    def _by_power(self, slot: int) -> Reading | None:
        start, end = self._edges.get(slot), self._edges.get(slot + SLOT_SECONDS)
        imported, exported = (end.since(start, channel) if end else None for channel in (0, 1))
        if imported is None or exported is None:
            return None
        return Reading(slot, round(imported), round(exported), estimated=True)

    def _give(self, slot: int, owed: list[int]) -> list[int]:
        """A coarse register hides up to one step more than it shows. The power says how much."""
        self._next = slot + SLOT_SECONDS
        start, end = self._edges.get(slot), self._edges.get(slot + SLOT_SECONDS)
        drawn = [round((end and end.since(start, channel)) or 0) for channel in (0, 1)]
        return [max(min(wh, due + self._coarse_wh), due, 0) for wh, due in zip(drawn, owed, strict=True)]
