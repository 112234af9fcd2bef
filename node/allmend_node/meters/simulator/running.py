"""Runs a simulated meter on a line."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.lines import Line
from allmend_node.meters.simulator.messages import PUSH_STYLES
from allmend_node.meters.simulator.server import CosemServer, HdlcServer

_TICK_SECONDS = 0.05


@dataclass(frozen=True)
class SimulatedMeter:
    """`style` is a key of PUSH_STYLES, dlms-optical or dlms-hdlc. `push_seconds` are real ones, whatever the clock."""

    style: str
    household: Household = field(default_factory=Household)
    clock: Callable[[], float] = time.time
    push_seconds: float = 5
    keys: Keys = field(default_factory=Keys)
    password: bytes | None = None

    def run(self, line: Line, stop: threading.Event) -> None:
        if self.style in PUSH_STYLES:
            self._push(line, stop)
        else:
            server = HdlcServer(CosemServer(self.household, self.password), self.clock, self.style == "dlms-optical")
            answer(server.respond, line, stop)

    def _push(self, line: Line, stop: threading.Event) -> None:
        due = time.monotonic()
        while not stop.is_set():
            if time.monotonic() >= due:
                line.write(PUSH_STYLES[self.style](self.household, self.clock(), self.keys))
                due = time.monotonic() + self.push_seconds
            line.read(min(max(due - time.monotonic(), 0), _TICK_SECONDS))


def answer(respond: Callable[[bytes, int | None], bytes], line: Line, stop: threading.Event) -> None:
    while not stop.is_set():
        if data := line.read(_TICK_SECONDS):
            line.write(respond(data, line.baud()))
