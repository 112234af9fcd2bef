"""Steers a battery for the control loop. It is limited only while a plan for this very slot says so."""

import json
import logging
import math
import sqlite3
import time
from typing import Protocol

from allmend_apps.calendar import SLOT_SECONDS
from allmend_chain.errors import AllmendError
from allmend_chain.formats import require_readable
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.control.journal import KEPT_SLOTS
from allmend_node.meter_node.control.settings import Storage

log = logging.getLogger(__name__)

FORMAT = 1
# A third of the time after which the battery forgets a limit.
REFRESH_SECONDS = 60
# A charge that is read later than this is not that of the slot's start.
_PROMPT_SECONDS = 150
_CHARGES, _LIMITED = "battery's charges", "battery is limited"
# The least and the most kW that it may take.
Window = tuple[float, float]


class Driver(Protocol):
    """What a kind of battery must offer. A limit must lapse by itself unless it is repeated."""

    def charge(self) -> float: ...

    def limit(self, least_kw: float, most_kw: float) -> None: ...

    def release(self) -> None: ...


def charges(store: NodeStore) -> dict[int, float]:
    """How full the battery was at the start of the last days' slots, from 0 to 1."""
    saved = json.loads(store.note(_CHARGES) or "null") or {"format": FORMAT, "first": 0, "parts": []}
    require_readable(f"the battery's record in {store.path}", saved["format"], FORMAT)
    return {saved["first"] + i * SLOT_SECONDS: part for i, part in enumerate(saved["parts"]) if part is not None}


def note_charge(store: NodeStore, slot: int, part: float) -> None:
    known = charges(store) | {slot: round(part, 4)}
    slots = range(max(min(known), slot - KEPT_SLOTS * SLOT_SECONDS), slot + 1, SLOT_SECONDS)
    saved = {"format": FORMAT, "first": slots.start, "parts": [known.get(each) for each in slots]}
    store.set_note(_CHARGES, json.dumps(saved, separators=(",", ":")))


class StorageControl:
    """It runs in mode "off" too, to lift a limit that an earlier run left."""

    def __init__(self, storage: Storage, mode: str, store: NodeStore, driver: Driver) -> None:
        self._storage, self._mode, self._store, self._driver = storage, mode, store, driver
        self._is_limited = store.note(_LIMITED) == "1"
        self._read_for: int | None = None
        self._due = -math.inf
        self._failure: str | None = None
        self.window: Window | None = None  # None leaves it to its own mode
        self.problem: str | None = None

    def follow(self, window: Window | None) -> None:
        """It trusts no planner: a battery that may not feed in is never forced to charge or to discharge."""
        if window and not self._storage.feeds_in:
            window = min(window[0], 0), max(window[1], 0)
        window = None if window == (-math.inf, math.inf) else window
        if self._mode == "dry-run" and window != self.window:
            action = f"take {window[0]:.1f} to {window[1]:.1f} kW" if window else "be left to its own mode"
            log.info("dry run: the battery would %s", action)
        self.window, self._due, self._failure = window, -math.inf, None

    def step(self, now: float | None) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + REFRESH_SECONDS
        try:
            self._steer()
            if now is not None and self._mode != "off":
                self._read(now)
            self.problem = self._failure
        except (AllmendError, sqlite3.Error) as error:
            self.problem = f"the battery is left to its own mode: {error}"
            # A limit that failed is not tried again in this slot, and the alert stays as long.
            self._failure, self.window = self.problem if self.window else self._failure, None

    def _steer(self) -> None:
        if self.window and self._mode == "on":
            self._note_limited(True)
            self._driver.limit(*self.window)
        elif self._is_limited:
            self._driver.release()
            self._note_limited(False)

    def _read(self, now: float) -> None:
        slot = int(now) // SLOT_SECONDS * SLOT_SECONDS
        if self._read_for != slot or self.problem:
            part = self._driver.charge()
            if self._read_for != slot and now - slot <= _PROMPT_SECONDS:
                note_charge(self._store, slot, part)
            self._read_for = slot

    def _note_limited(self, is_limited: bool) -> None:
        if is_limited != self._is_limited:
            self._store.set_note(_LIMITED, "01"[is_limited])
            self._is_limited = is_limited
