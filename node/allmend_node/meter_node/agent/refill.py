"""After a loss, makes the slots add up to the rise of the meter's registers again."""

import json
import logging
from collections.abc import Callable
from dataclasses import dataclass

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.reading import Reading
from allmend_node.meter_node.agent.seed import Registers
from allmend_node.meter_node.agent.store import NodeStore

log = logging.getLogger(__name__)
_NOTE = "refill"


@dataclass(frozen=True)
class Count:
    """Where the recorder stands: the slot that is open, the registers at its start, and what it holds so far."""

    slot: int
    registers: Registers
    wh: tuple[int, ...]
    # What the recorder would still believe of a slot, and spread energy over.
    max_wh: int
    longest_gap_seconds: int


@dataclass
class _Plan:
    since: float
    # The slot after the last seal that was found.
    first_slot: int = 0
    # The registers at the start of `known_slot`. Those from the node's own count cover holes between the seals too.
    known: Registers | None = None
    known_slot: int = 0
    is_own_count: bool = False


class Refill:
    """Call its methods inside a transaction, so that the recorder stores nothing in between."""

    def __init__(self, store: NodeStore, count: Callable[[], Count | None]) -> None:
        self._store, self._count = store, count
        self._plan = None
        if saved := store.note(_NOTE):
            self._plan = _Plan(**json.loads(saved))
            if known := self._plan.known:
                self._plan.known = Registers(known[0], known[1], bytes.fromhex(str(known[2])))

    @property
    def is_pending(self) -> bool:
        return self._plan is not None

    @property
    def estimates_since(self) -> float | None:
        """Since when it waits to change estimates, which must not be sealed meanwhile."""
        return self._plan.since if self._plan and self._plan.known else None

    def registers_at(self, slot: int) -> Registers | None:
        """At the start of a slot: today's, less what was counted since."""
        count = self._count()
        if count is None or slot > count.slot:
            return None
        query = "SELECT coalesce(sum(import_wh), 0), coalesce(sum(export_wh), 0) FROM readings"
        ((imported, exported),) = self._store.rows(f"{query} WHERE slot >= ? AND slot < ?", slot, count.slot)
        now = count.registers
        return Registers(now.import_wh - imported, now.export_wh - exported, now.meter)

    def note_seal(self, slot: int, registers: Registers | None, is_lost: bool, now: float) -> None:
        """For each seal that the node did not know, before it changes a reading. `registers` are those at its end."""
        plan = self._plan = self._plan or self._begin(slot, now)
        if is_lost:
            # Nobody knows how much of the rise is in that seal.
            plan.known, plan.is_own_count = None, False
        elif registers and not plan.is_own_count and slot >= plan.known_slot:
            plan.known, plan.known_slot = registers, slot + SLOT_SECONDS
        plan.first_slot = max(plan.first_slot, slot + SLOT_SECONDS)
        self._store.set_note(_NOTE, json.dumps(vars(plan), default=bytes.hex))

    def attempt(self) -> None:
        """Fill the slots since the last seal, once the recorder has come past them."""
        plan, count = self._plan, self._count()
        if plan is None or count is None or count.slot <= plan.first_slot:
            return
        slots = range(max(plan.first_slot, count.slot - count.longest_gap_seconds), count.slot, SLOT_SECONDS)
        stored = {reading.slot: reading for reading in self._store.readings(slots.start, slots.stop)}
        sealed = {slot for (slot,) in self._store.rows("SELECT slot FROM secrets WHERE slot >= ?", slots.start)}
        unsealed = [stored.get(slot) or Reading(slot, None, None) for slot in slots if slot not in sealed]
        if not unsealed:
            return
        rough = [reading for reading in unsealed if reading.is_gap or reading.estimated]
        known, counted = plan.known, self.registers_at(plan.known_slot)
        if known and counted and known.meter == counted.meter and slots.start == plan.first_slot:
            missing = counted.import_wh - known.import_wh, counted.export_wh - known.export_wh
            chosen = rough or (unsealed[-1:] if any(missing) else [])
            imported = missing[0] + sum(reading.import_wh or 0 for reading in chosen)
            exported = missing[1] + sum(reading.export_wh or 0 for reading in chosen)
            if min(imported, exported) >= 0 and max(imported, exported) <= count.max_wh * (len(chosen) + 1):
                self._spread([reading.slot for reading in chosen], imported, exported)
                self._end()
                return
            if min(imported, exported) < 0 <= min(imported + count.wh[0], exported + count.wh[1]):
                return  # The open slot has too large a share of an estimate.
        log.warning("the registers do not tell what was used since the last seal, so slots without a reading are gaps")
        for reading in rough:
            self._store.add_reading(reading)
        self._end()

    def _begin(self, slot: int, now: float) -> _Plan:
        count = self._count()
        if count and (count.slot <= slot or self._store.rows("SELECT 1 FROM readings WHERE slot <= ? LIMIT 1", slot)):
            start = min(slot, count.slot)
            return _Plan(now, known=self.registers_at(start), known_slot=start, is_own_count=True)
        return _Plan(now)

    def _spread(self, slots: list[int], imported: int, exported: int) -> None:
        """Each slot gets a difference of rounded totals, so no Wh goes astray."""
        for at, slot in enumerate(slots):
            share = (wh * (at + 1) // len(slots) - wh * at // len(slots) for wh in (imported, exported))
            self._store.replace_reading(Reading(slot, next(share), next(share), estimated=True), queued=False)
        if slots:
            log.info("%d slots since the last seal are estimated from the registers", len(slots))

    def _end(self) -> None:
        self._plan = None
        self._store.set_note(_NOTE, "")
