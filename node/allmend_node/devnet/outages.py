"""Replays curves through a fleet in the order of time, with some meters' links cut for a while."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self

from allmend_apps.calendar import SLOT_SECONDS, Calendar
from allmend_apps.tariffs.state_pb2 import RoundList
from allmend_chain.errors import InputError
from allmend_node.common.times import format_slot, parse_slot
from allmend_node.devnet.fleet import Fleet
from allmend_node.meter_node.agent.agent import MAX_RUNNING
from allmend_node.readings.curves import Curve

# Few enough that every meter that is online has sealed them well within a window.
_SLOTS_AT_ONCE = 8


@dataclass(frozen=True)
class Outage:
    meter: str
    slots: range

    @classmethod
    def parse(cls, text: str, meters: Collection[str], calendar: Calendar, played: range) -> Self:
        """From METER=START/END in local time, cut to the slots that are played."""
        meter, _, span = text.rpartition("=")
        if not meter or span.count("/") != 1:
            raise InputError(f"--offline {text!r} is not METER=START/END, as in house01=2025-06-21T10:00/2025-06-22")
        if meter not in meters:
            raise InputError(f"--offline names {meter!r}, and the meters are {', '.join(list(meters)[:20])}")
        start, end = (parse_slot(part, calendar) for part in span.split("/"))
        if end <= start:
            raise InputError(f"--offline {text!r} must end after it starts")
        if not (slots := range(max(start, played.start), min(end, played.stop), SLOT_SECONDS)):
            first, last = (format_slot(slot, calendar) for slot in (played.start, played.stop))
            raise InputError(f"--offline {text!r} lies outside the demo, which runs from {first} to {last}")
        return cls(meter, slots)

    def view(self, calendar: Calendar) -> dict[str, str]:
        start, end = (format_slot(slot, calendar) for slot in (self.slots.start, self.slots.stop))
        return {"meter": self.meter, "start": start, "end": end}


def play(
    fleet: Fleet,
    curves: Mapping[str, Curve],
    slots: range,
    outages: Sequence[Outage],
    progress: Callable[[int], object] = lambda done: None,
) -> None:
    """Until every slot is final. A meter that is cut off keeps reading, and misses those slots' first windows."""

    def away(slot: int) -> set[str]:
        return {outage.meter for outage in outages if slot in outage.slots}

    for offline, run in groupby(slots, away):
        stretch = list(run)
        _connect(fleet, offline)
        for first in range(0, len(stretch), _SLOTS_AT_ONCE):
            _seal(fleet, curves, batch := stretch[first : first + _SLOTS_AT_ONCE])
            progress(slots.index(batch[-1]) + 1)
        _let_windows_pass(fleet, stretch)
    _connect(fleet, set())
    fleet.run_rounds(slots)


def _connect(fleet: Fleet, offline: Collection[str]) -> None:
    for home in fleet.households:
        home.online = home.name not in offline
    fleet.catch_up()


def _seal(fleet: Fleet, curves: Mapping[str, Curve], slots: Sequence[int]) -> None:
    """The agents share one process, so they make their proofs first and then send them together."""

    def excess() -> int:
        rounds = fleet.devnet.gateway.query("/rounds", RoundList).rounds
        return max(sum(bool(round_.deadline_ms) for round_ in rounds) + len(slots) - MAX_RUNNING, 0)

    fleet.run_until(excess, "the rounds")
    online = [home.agent for home in fleet.households if home.online]
    for home in fleet.households:
        home.feed(map(curves[home.name].at, slots))
    for agent in online:
        if agent.status.meter:
            agent.outbox.take(agent.status.meter, len(slots), time.time())
        agent.wake()
    fleet.run_until(lambda: sum(agent.backlog for agent in online), "the seals")


def _let_windows_pass(fleet: Fleet, slots: Collection[int]) -> None:
    """A round with too few seals has no deadline to wait for, and takes the time since its first one."""
    if all(home.online for home in fleet.households):
        return
    fleet.catch_up()
    rounds = fleet.devnet.gateway.query("/rounds", RoundList).rounds
    opened = [round_.opened_at for round_ in rounds if round_.slot in slots and not round_.window_over]
    # Block time is in whole seconds here, and trails a little.
    end = max(opened, default=0) + fleet.households[0].agent.charter.window_ms / 1000 + 4
    fleet.run_until(lambda: max(round(end - time.time()), 0), "the first window")
