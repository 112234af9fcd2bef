"""The meter's relays, and the rule that may hold one open for debt."""

import logging
import threading
from collections.abc import Callable

from allmend_chain.errors import AllmendError
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.config import PrepaidPolicy
from allmend_node.meters.errors import MeterRefuses

log = logging.getLogger(__name__)

_NOTE = "relay cut for debt"


class Relays:
    def __init__(self, switch: Callable[[int, bool], None], store: NodeStore, policy: PrepaidPolicy) -> None:
        self._switch, self._store, self._policy = switch, store, policy
        self._lock = threading.Lock()
        self._is_open = False
        self.cut = int(store.note(_NOTE) or 0) or None

    def switch(self, number: int, connected: bool) -> None:
        """From any thread. Returns once the meter has confirmed, and raises an AllmendError otherwise."""
        with self._lock:
            if connected and number == self.cut:
                raise MeterRefuses(f"relay {number} is held open for debt")
            self._switch(number, connected)

    def follow_debt(self, debt: int | None) -> None:
        """None is a debt that is not known: a member who may have paid is not left in the dark."""
        wanted = self._policy.cut_relay if debt is not None and debt > self._policy.cut_above_debt else None
        with self._lock:
            try:
                if self.cut and self.cut != wanted:
                    self._switch(self.cut, True)
                    self._remember(None)
                if wanted and not self._is_open:
                    # Noted first, so that a relay that we opened is closed again whenever we crash.
                    self._remember(wanted)
                    self._switch(wanted, False)
                    self._is_open = True
            except AllmendError as error:
                log.warning("the relay for debt could not be switched: %s", error)

    def _remember(self, number: int | None) -> None:
        self._store.set_note(_NOTE, str(number or 0))
        self.cut, self._is_open = number, False
