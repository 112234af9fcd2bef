"""Dates each telegram, and stores the slots that its registers close."""

import hashlib
import logging
import time
from collections import Counter
from dataclasses import replace

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.reading import Reading
from allmend_chain.errors import InputError
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.clock import Clock, Moment
from allmend_node.meter_node.config import Connection
from allmend_node.meter_node.holding import Checking, Hold
from allmend_node.meter_node.registers import Oddity, Sample
from allmend_node.meter_node.shaping import SlotShaper, load_lead
from allmend_node.meter_node.slots import NEAR_SECONDS, OpenSlot, SlotCutter
from allmend_node.meters.crosscheck import Evidence
from allmend_node.meters.signals import EXPORT, IMPORT, energy_registers, identity
from allmend_node.meters.spotcheck import REGISTERS_SECONDS
from allmend_node.meters.telegram import Telegram

log = logging.getLogger(__name__)

_NOTE, _SHAPER_NOTE, _HOLD_NOTE = "open slot", "shaped slots", "held samples"
_FACTOR = "factor"
# The registers are totals, so a crash loses no energy however old the saved state is; only its timing suffers.
_SAVE_SECONDS = 300
_MAX_UNDATED = 720


class Recorder:
    """A telegram is dated, checked against the others, cut into slots and shaped, in that order."""

    def __init__(self, store: NodeStore, connection: Connection, clock: Clock, may_shift: bool = True) -> None:
        self._store, self._connection, self._clock = store, connection, clock
        self._cutter = SlotCutter(connection.max_watts, saved_open_slot(store))
        self._shaper = SlotShaper(self._cutter, store.note(_SHAPER_NOTE))
        self.hold = Hold(Checking(connection.cross_check, may_shift, connection.exports), store.note(_HOLD_NOTE))
        self._saved_at: int | None = None
        self._newest: int | None = None
        self._undated: list[tuple[Moment, Evidence, Sample | None]] = []
        self._unusable: str | None = None
        # With `exports` off: the first export register that was seen all the same, and whether it has risen since.
        self._first_export_wh, self._loses_export = 0, False
        self._sampled = self._progressed = time.monotonic()
        self.oddities = Counter[Oddity]()
        self.slots = Counter[str]()

    @property
    def counted_until(self) -> int | None:
        return self._cutter.open.last.time if self._cutter.open else None

    @property
    def totals(self) -> tuple[int, ...] | None:
        """Wh imported and exported, by the last registers that were believed."""
        current = self._cutter.open
        return tuple(sum(channel.values()) for channel in current.last.channels) if current else None

    @property
    def makes_slots(self) -> bool:
        return self.counted_until is not None and self.hold.held_seconds < SLOT_SECONDS and not self.problem

    @property
    def problem(self) -> str | None:
        now, reason = time.monotonic(), self.hold.reason
        if self._unusable or now - self._sampled > REGISTERS_SECONDS:
            return self._unusable or "the meter sends no energy registers"
        if reason and (self.hold.check.contradiction or self.hold.held_seconds > 2 * REGISTERS_SECONDS):
            return f"slots are held back: {reason} (see meter.profile and meter.cross_check)"
        if now - self._progressed > 2 * REGISTERS_SECONDS and not reason:
            return "no slot has been made for two hours: see meter.max_kw and meter.clock"
        if self._loses_export:
            return "the meter counts export, which is left out of every slot: remove meter.exports = false"
        return None

    def add(self, moment: Moment, telegram: Telegram) -> list[Reading]:
        """The slots that this telegram closed."""
        self._clock.observe(moment)
        sample = None
        try:
            if sample := self._sample(telegram):
                self._unusable, self._sampled = None, time.monotonic()
        except InputError as error:
            self._unusable = str(error)
        evidence = Evidence.of(telegram)
        if not self._connection.exports and evidence.registers:
            self._first_export_wh = self._first_export_wh or evidence.registers[1]
            self._loses_export |= evidence.registers[1] > self._first_export_wh
        self._keep_undated(moment, evidence, sample)
        if self._clock.time_of(moment) is None:
            return []
        readings = []
        for then, evidence, sample in self._undated:
            if (instant := self._clock.time_of(then)) is not None:
                readings += self._cut(int(instant), evidence, sample)
        self._undated = []
        if readings or self._saved_at is None or abs((self._newest or 0) - self._saved_at) >= _SAVE_SECONDS:
            self.save(readings)
        return readings

    def save(self, readings: list[Reading]) -> None:
        """The slots and the state that follows them go to disk together, or energy would be lost or doubled."""
        if self._newest is None:
            return
        with self._store.transaction():
            self._store.add_readings(readings)
            if self._cutter.open:
                self._store.set_note(_NOTE, self._cutter.open.dump())
            self._store.set_note(_SHAPER_NOTE, self._shaper.dump())
            self._store.set_note(_HOLD_NOTE, self.hold.dump())
        self._saved_at = self._newest
        self.slots.update(map(_quality, readings))

    def _cut(self, instant: int, evidence: Evidence, sample: Sample | None) -> list[Reading]:
        readings, places = [], self.hold.check.places
        for point in self.hold.add(instant, evidence if sample else replace(evidence, registers=None), sample):
            cut = self._shaper.add(point)
            readings += cut.readings
            self.oddities.update(cut.oddities)
            for oddity in cut.oddities:
                log.warning("%s", oddity)
        if self.hold.check.places != places:
            log.warning("by its power, the meter counts in %g times the profile's unit", 10.0**self.hold.check.places)
        if sample or self._newest is not None:
            self._newest = instant
        if self.hold.reason or any(not reading.is_gap for reading in readings):
            self._progressed = time.monotonic()
        return readings

    def _sample(self, telegram: Telegram) -> Sample | None:
        imports = energy_registers(telegram, IMPORT)
        if not imports:
            return None
        exports = energy_registers(telegram, EXPORT) if self._connection.exports else {0: 0}
        if not exports:
            raise InputError("the meter sends no export register (2.8.x): if it has none, set meter.exports = false")
        channels = tuple({str(tariff): wh for tariff, wh in channel.items()} for channel in (imports, exports))
        digests = {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in identity(telegram).items()}
        # With another factor the registers are as good as another meter's.
        return Sample(0, channels, digests | {_FACTOR: str(telegram.factor)})

    def _keep_undated(self, moment: Moment, evidence: Evidence, sample: Sample | None) -> None:
        """Until the clock is set. The longer that takes, the coarser the samples get."""
        kept = self._undated
        if (
            len(kept) > 1
            and kept[-1][0].monotonic - kept[-2][0].monotonic < NEAR_SECONDS
            and (sample or not kept[-1][2])
        ):
            kept.pop()
        if len(kept) >= _MAX_UNDATED:
            with_samples = [each for each in kept if each[2]]
            kept[:] = with_samples if len(with_samples) <= _MAX_UNDATED // 2 else with_samples[::2]
        kept.append((moment, evidence, sample))


def saved_open_slot(store: NodeStore) -> OpenSlot | None:
    saved = store.note(_NOTE)
    if not saved:
        return None
    current = OpenSlot.load(saved)
    return replace(current, last=replace(current.last, identity={_FACTOR: "1"} | current.last.identity))


def not_yet_stored(store: NodeStore, current: OpenSlot) -> tuple[int, list[int]]:
    """The first slot without a reading, and the Wh that the registers show beyond the readings.

    Those can be negative: slots that were shaped by the power have taken some of what the registers have yet to show.
    """
    next_slot, ahead = load_lead(store.note(_SHAPER_NOTE))
    return max(current.slot, next_slot), [wh - lead for wh, lead in zip(current.wh, ahead, strict=True)]


def _quality(reading: Reading) -> str:
    return "gap" if reading.is_gap else "estimated" if reading.estimated else "measured"
