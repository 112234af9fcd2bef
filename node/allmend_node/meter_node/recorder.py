"""Dates each telegram, and stores the slots that its registers close."""

import hashlib
import logging
import time
from collections import Counter
from dataclasses import replace

from allmend_apps.reading import Reading
from allmend_chain.errors import InputError
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.clock import Clock, Moment
from allmend_node.meter_node.config import Connection
from allmend_node.meter_node.registers import Oddity, Sample
from allmend_node.meter_node.slots import NEAR_SECONDS, OpenSlot, SlotCutter
from allmend_node.meters.signals import EXPORT, IMPORT, energy_registers, identity
from allmend_node.meters.telegram import Telegram

log = logging.getLogger(__name__)

_NOTE = "open slot"
# The registers are totals, so a crash loses no energy however old the saved state is; only its timing suffers.
_SAVE_SECONDS = 300
_MAX_UNDATED = 720
# Some meters send their registers only once an hour.
_REGISTERS_SECONDS = 3900


class Recorder:
    def __init__(self, store: NodeStore, connection: Connection, clock: Clock) -> None:
        self._store, self._connection, self._clock = store, connection, clock
        self._cutter = SlotCutter(connection.max_watts, saved_open_slot(store))
        self._saved = self._cutter.open
        self._undated: list[tuple[Moment, Sample]] = []
        self._unusable: str | None = None
        self._sampled = time.monotonic()
        self.oddities = Counter[Oddity]()
        self.slots = Counter[str]()

    @property
    def counted_until(self) -> int | None:
        return self._cutter.open.last.time if self._cutter.open else None

    @property
    def problem(self) -> str | None:
        is_overdue = time.monotonic() - self._sampled > _REGISTERS_SECONDS
        return self._unusable or ("the meter sends no energy registers" if is_overdue else None)

    def add(self, moment: Moment, telegram: Telegram) -> list[Reading]:
        """The slots that this telegram closed."""
        self._clock.observe(moment)
        try:
            if sample := self._sample(telegram):
                self._unusable, self._sampled = None, time.monotonic()
                self._hold(moment, sample)
        except InputError as error:
            self._unusable = str(error)
        if self._clock.time_of(moment) is None:
            return []
        readings = []
        for then, sample in self._undated:
            if (instant := self._clock.time_of(then)) is not None:
                cut = self._cutter.add(replace(sample, time=int(instant)))
                readings += cut.readings
                self.oddities.update(cut.oddities)
                for oddity in cut.oddities:
                    log.warning("%s", oddity)
        self._undated = []
        if readings or not self._saved or (self.counted_until or 0) - self._saved.last.time >= _SAVE_SECONDS:
            self.save(readings)
        return readings

    def save(self, readings: list[Reading]) -> None:
        """The slots and the state that follows them go to disk together, or energy would be lost or doubled."""
        if self._cutter.open is None:
            return
        with self._store.transaction():
            for reading in readings:
                self._store.add_reading(reading)
            self._store.set_note(_NOTE, self._cutter.open.dump())
        self._saved = self._cutter.open
        self.slots.update(map(_quality, readings))

    def _sample(self, telegram: Telegram) -> Sample | None:
        imports = energy_registers(telegram, IMPORT)
        if not imports:
            return None
        exports = energy_registers(telegram, EXPORT) if self._connection.exports else {0: 0}
        if not exports:
            raise InputError("the meter sends no export register (2.8.x): if it has none, set meter.exports = false")
        channels = tuple({str(tariff): wh for tariff, wh in channel.items()} for channel in (imports, exports))
        digests = {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in identity(telegram).items()}
        return Sample(0, channels, digests)

    def _hold(self, moment: Moment, sample: Sample) -> None:
        """Until the clock is set. The longer that takes, the coarser the samples get."""
        held = self._undated
        if len(held) > 1 and held[-1][0].monotonic - held[-2][0].monotonic < NEAR_SECONDS:
            held.pop()
        if len(held) >= _MAX_UNDATED:
            del held[1::2]
        held.append((moment, sample))


def saved_open_slot(store: NodeStore) -> OpenSlot | None:
    saved = store.note(_NOTE)
    return OpenSlot.load(saved) if saved else None


def _quality(reading: Reading) -> str:
    return "gap" if reading.is_gap else "estimated" if reading.estimated else "measured"
