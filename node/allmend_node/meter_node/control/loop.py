"""Switches the relays at the start of each slot. A load is blocked only while a plan made for this very slot says so.

Planning runs ahead in a thread of its own, so a slow gateway or a solver that hangs or fails ends in a release.
The guard runs here, after it. None of this module needs the `flexibility` extra.
"""

import logging
import math
import sqlite3
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Protocol

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.flexibility.guard import RELEASED, Schedule, blocks, correct
from allmend_apps.flexibility.horizon import HORIZON
from allmend_chain.errors import AllmendError
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.control.deadman import Deadman
from allmend_node.meter_node.control.journal import Journal
from allmend_node.meter_node.control.settings import Control
from allmend_node.meter_node.control.storage import StorageControl, Window
from allmend_node.meters.signals import RELAYS

log = logging.getLogger(__name__)

# So late that the previous slot is tallied, so early that a slow gateway does no harm.
LEAD_SECONDS = 300
RETRY_SECONDS = 5
_PROMPT_SECONDS = 60
# By the monotonic clock. A slot that lasts longer means that the node's clock stands still.
LONGEST_SLOT_SECONDS = SLOT_SECONDS + 120


class Orders(dict[int, Schedule]):
    """The schedules by relay, and for the first slot what the battery may take."""

    battery: Window | None = None


class Planning(Protocol):
    def plan(self, slot: int, pasts: Mapping[int, Sequence[bool]]) -> dict[int, Schedule]: ...


@dataclass(frozen=True)
class ControlStatus:
    """What the loop is doing. Other threads may read it."""

    mode: str
    slot: int | None
    # By relay, the guarded schedule from `slot` on.
    schedules: dict[int, Schedule]
    problem: str | None
    planned_for: int | None
    battery: Window | None = None


class ControlLoop:
    """A task of the node. It runs in mode "off" too, to release what an earlier run left blocked."""

    def __init__(
        self,
        control: Control,
        store: NodeStore,
        now: Callable[[], float | None],
        switch: Callable[[int, bool], None],
        make_planner: Callable[[], Planning],
        deadman: Deadman,
        storage: StorageControl | None = None,
    ) -> None:
        self._storage = storage
        self._plans = control.mode != "off" and bool(control.loads or storage)
        self._control, self._now, self._switch, self._deadman = control, now, switch, deadman
        self._make_planner = make_planner
        self._planner: Planning | None = None
        self._real = {relay: Journal(store, f"relay {relay}") for relay in RELAYS}
        self._steered = {
            relay: self._real[relay] if control.mode == "on" else Journal(store, f"relay {relay}, dry run")
            for relay in (control.loads if control.mode != "off" else ())
        }
        self._slot: int | None = None
        self._slot_began = time.monotonic()
        self._schedules: dict[int, Schedule] = {}
        self._coming: tuple[int, Future[dict[int, Schedule]]] | None = None
        # What the meter last confirmed, or None. Only changes are sent, so a relay switched by hand stays for a while.
        self._is_blocked: dict[int, bool | None] = {
            relay: None if self._real[relay].held else False for relay in RELAYS
        }
        self._retry_at = -math.inf
        self._plan_problem: str | None = None
        self._relay_problem: str | None = None

    @property
    def status(self) -> ControlStatus:
        coming = self._coming
        planned_for = coming[0] if coming and coming[1].done() else None
        window, fault = (self._storage.window, self._storage.problem) if self._storage else (None, None)
        problem = "; ".join(filter(None, (self._relay_problem or self._plan_problem, fault))) or None
        return ControlStatus(self._control.mode, self._slot, self._schedules, problem, planned_for, window)

    def step(self) -> None:
        now = self._now()
        if now is not None and (slot := int(now) // SLOT_SECONDS * SLOT_SECONDS) != self._slot:
            self._begin(slot)
        steers = self._schedules or (self._storage and self._storage.window)
        if steers and (now is None or time.monotonic() > self._slot_began + LONGEST_SLOT_SECONDS):
            self._drop_plans()
            self._plan_problem = "loads are released: the clock has stopped"
        if time.monotonic() >= self._retry_at:
            self._apply()
        if self._storage:
            self._storage.step(now)
        if self._plans and now is not None and now % SLOT_SECONDS >= SLOT_SECONDS - LEAD_SECONDS:
            self._plan_ahead(slot + SLOT_SECONDS)

    def close(self) -> None:
        """Release every load. The deadman stays for those that the meter did not confirm."""
        self._drop_plans()
        self._apply()
        if self._storage:
            self._storage.step(None)

    def _drop_plans(self) -> None:
        self._schedules = {}
        if self._storage:
            self._storage.follow(None)

    def _begin(self, slot: int) -> None:
        wanted = self._collect(slot)
        if self._storage:
            self._storage.follow(wanted.battery if isinstance(wanted, Orders) else None)
        schedules = {}
        for relay, journal in self._steered.items():
            past = journal.before(slot)
            # A block that a failure cut short is over: going on with it would switch the load twice in a slot.
            if wanted is not None and past[-1] == journal.held:
                schedules[relay] = correct(self._control.loads[relay].limits, past, wanted.get(relay, RELEASED))
        self._schedules, self._slot = schedules, slot
        self._slot_began, self._retry_at = time.monotonic(), -math.inf
        if self._control.mode == "dry-run":
            for relay, journal in self._steered.items():
                blocked = self._schedules.get(relay, RELEASED)[0]
                if blocked != journal.held:
                    log.info("dry run: relay %d would be %s", relay, self._describe(relay))
                    (journal.hold if blocked else journal.release)(slot)

    def _collect(self, slot: int) -> dict[int, Schedule] | None:
        """The plan for `slot`, or None to release all, whatever the limits on short blocks and switchings."""
        if self._coming is None:
            return None
        planned_for, plan = self._coming
        if planned_for != slot or not plan.done():
            reason = "no plan was ready for this slot"
        elif isinstance(error := plan.exception(), ModuleNotFoundError):
            reason = f"{error.name} is missing: install Allmend with the `flexibility` extra"
        elif error:
            reason = str(error) if isinstance(error, AllmendError) else f"planning failed with {error!r}"
        else:
            self._plan_problem = None
            return plan.result()
        self._plan_problem = f"loads are released: {reason}"
        return None

    def _plan_ahead(self, slot: int) -> None:
        if self._coming and (self._coming[0] == slot or not self._coming[1].done()):
            return
        pasts = {relay: journal.before(slot) for relay, journal in self._steered.items()}
        plan: Future[dict[int, Schedule]] = Future()

        def work() -> None:
            try:
                self._planner = self._planner or self._make_planner()
                schedules = self._planner.plan(slot, pasts)
                if any(len(schedule) != HORIZON for schedule in schedules.values()):
                    raise ValueError(f"a schedule must have {HORIZON} slots")
                plan.set_result(schedules)
            except Exception as error:  # whatever it is, the meter must go on being read
                plan.set_exception(error)

        self._coming = slot, plan
        threading.Thread(target=work, name="planner", daemon=True).start()

    def _apply(self) -> None:
        failures = []
        for relay in RELAYS:
            block = self._control.mode == "on" and self._schedules.get(relay, RELEASED)[0]
            try:
                (self._block if block else self._release)(relay)
            except (AllmendError, OSError, sqlite3.Error) as error:
                failures.append(f"relay {relay} could not be {'blocked' if block else 'released'}: {error}")
        self._relay_problem = "; ".join(failures) or None
        self._retry_at = time.monotonic() + RETRY_SECONDS if failures else -math.inf

    def _block(self, relay: int) -> None:
        if self._is_blocked[relay] or self._slot is None:
            return
        # These come first, so that a relay that we opened is closed again whenever we crash.
        self._is_blocked[relay] = None
        self._arm_deadman()
        self._real[relay].hold(self._slot)
        self._set(relay, blocked=True)

    def _release(self, relay: int) -> None:
        if self._is_blocked[relay] is not False:
            self._set(relay, blocked=False)
        if self._real[relay].held and (now := self._now()) is not None:
            # A slot counts as blocked unless it was released at its very start.
            self._real[relay].release(math.ceil((now - _PROMPT_SECONDS) / SLOT_SECONDS) * SLOT_SECONDS)

    def _set(self, relay: int, blocked: bool) -> None:
        self._is_blocked[relay] = None
        self._switch(relay, not blocked)
        self._is_blocked[relay] = blocked
        self._arm_deadman()
        log.info("relay %d is %s", relay, self._describe(relay))

    def _arm_deadman(self) -> None:
        self._deadman.watch([relay for relay, blocked in self._is_blocked.items() if blocked is not False])

    def _describe(self, relay: int) -> str:
        start, end = next(blocks(self._schedules.get(relay, RELEASED)), (None, 0))
        return f"blocked, as planned for {end * SLOT_SECONDS // 60} minutes" if start == 0 else "released"
