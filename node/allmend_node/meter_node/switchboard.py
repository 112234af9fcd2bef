"""Routes each relay to the meter or to the Shelly that stands in for it, and keeps SG-Ready's contacts apart."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from allmend_chain.errors import AllmendError
from allmend_node.meter_node.boost import BoostRule
from allmend_node.meter_node.shelly import Shelly
from allmend_node.meter_node.smart_home import SmartHome


class Switchboard:
    def __init__(self, home: SmartHome, switch_meter: Callable[[int, bool], None]) -> None:
        self._switch_meter = switch_meter
        self._shellies = {relay: Shelly(contact) for relay, contact in home.shellies.items()}
        self._boost = (BoostRule(home.boost), Shelly(home.boost.contact)) if home.boost else None
        self._block_relay = home.boost.block_relay if home.boost else None
        self._is_blocked = False
        self._lock = threading.Lock()

    @property
    def states(self) -> dict[int, bool]:
        """Whether the load behind each Shelly that answers is connected."""
        return {relay: not it.is_held for relay, it in self._shellies.items() if it.is_held is not None}

    @property
    def is_boosting(self) -> bool | None:
        return self._boost[1].is_held if self._boost else None

    @property
    def problem(self) -> str | None:
        return next((device.problem for device in self._devices() if device.problem), None)

    def switch(self, number: int, connected: bool) -> None:
        with self._lock:
            if self._boost and number == self._block_relay and not connected:
                self._is_blocked = True
                self._boost[0].interrupt(time.monotonic())
                self._boost[1].hold(False)
            if number in self._shellies:
                self._shellies[number].hold(not connected)
            else:
                self._switch_meter(number, connected)
            if number == self._block_relay:
                self._is_blocked = not connected

    def step(self, states: dict[int, bool], export_watts: float | None, community_watts: float | None) -> None:
        """From the node's own step, so that a node which hangs lets the timers run out."""
        if self._boost:
            with self._lock:
                self._follow_surplus(*self._boost, states, export_watts, community_watts)
        for device in self._devices():
            device.renew()

    def close(self) -> None:
        for device in self._devices():
            if device.is_renewed:
                with suppress(AllmendError):
                    device.hold(False)

    def _follow_surplus(
        self, rule: BoostRule, contact: Shelly, states: dict[int, bool], own: float | None, community: float | None
    ) -> None:
        now = time.monotonic()
        if self._block_relay and (self._is_blocked or not states.get(self._block_relay)):
            rule.interrupt(now)
        if (wanted := rule.decide(now, own, community)) != contact.is_renewed:
            try:
                contact.hold(wanted)
            except AllmendError:
                rule.interrupt(now)

    def _devices(self) -> list[Shelly]:
        return [*self._shellies.values(), *(self._boost[1:] if self._boost else ())]
