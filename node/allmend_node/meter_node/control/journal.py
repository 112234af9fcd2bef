"""When a relay was blocked. It outlasts a restart, so that no crash grants a fresh day's allowance."""

import json

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.flexibility.horizon import HORIZON
from allmend_chain.formats import require_readable
from allmend_node.meter_node.agent.store import NodeStore

FORMAT = 1
KEPT_SLOTS = 15 * HORIZON


class Journal:
    def __init__(self, store: NodeStore, name: str) -> None:
        self._store, self._name = store, name
        saved = json.loads(store.note(name) or "null") or {"format": FORMAT, "until": 0, "blocked": "", "held": False}
        require_readable(f"the record of {name} in {store.path}", saved["format"], FORMAT)
        self._until: int = saved["until"]
        self._blocked = [mark == "1" for mark in saved["blocked"]]
        # Whether the relay may be open now. It is taken to have stayed so for as long as nothing is recorded.
        self.held: bool = saved["held"]

    def before(self, slot: int) -> list[bool]:
        """The KEPT_SLOTS before `slot`."""
        since = (slot - self._until) // SLOT_SECONDS
        known = self._blocked[:since] if since < 0 else self._blocked + [self.held] * min(since, KEPT_SLOTS)
        return ([False] * KEPT_SLOTS + known)[-KEPT_SLOTS:]

    def hold(self, slot: int) -> None:
        """The relay is blocked from `slot` on."""
        self._change(slot, held=True)

    def release(self, slot: int) -> None:
        """The relay is released from `slot` on."""
        self._change(slot, held=False)

    def _change(self, slot: int, held: bool) -> None:
        self._blocked, self._until, self.held = self.before(slot), slot, held
        marks = "".join("01"[each] for each in self._blocked).lstrip("0")
        self._store.set_note(self._name, json.dumps({"format": FORMAT, "until": slot, "blocked": marks, "held": held}))
