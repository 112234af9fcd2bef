"""The meters of a devnet: one real agent each, stepped in turn in this process."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.reading import Reading
from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.tariffs.messages_pb2 import MsgClosePeriod
from allmend_apps.tariffs.state_pb2 import PeriodReport, TallyList
from allmend_chain.client import Gateway
from allmend_chain.errors import AllmendError, Unreachable
from allmend_chain.keys import Key
from allmend_node.devnet.network import Devnet
from allmend_node.meter_node.agent.agent import Agent
from allmend_node.meter_node.agent.key_file import create_key, load_key
from allmend_node.meter_node.agent.store import NodeStore

POLL_SECONDS = 0.2
_CHECK_SECONDS = 0.3


@dataclass
class Household:
    name: str
    key: Key
    store: NodeStore
    agent: Agent
    # An agent that is offline is not stepped.
    online: bool = True

    def feed(self, readings: Iterable[Reading]) -> None:
        with self.store.transaction():
            for reading in readings:
                self.store.add_reading(reading)


class Fleet:
    def __init__(self, devnet: Devnet, names: Sequence[str], poll_seconds: float = POLL_SECONDS) -> None:
        self.devnet = devnet
        self._poll_seconds = poll_seconds
        self.households = [self._household(index, name) for index, name in enumerate(names)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for household in self.households:
            household.store.close()

    def enrol(self, slot: int) -> None:
        self.devnet.administer([MsgEnrol(meter=household.key.address, slot=slot) for household in self.households])

    def run_until(self, remaining: Callable[[], int], what: str, patience: float = 300) -> None:
        """Step the agents until nothing remains. Gives up when that number stands still for `patience` seconds."""
        last: int | None = None
        changed_at, checked_at = time.monotonic(), 0.0
        while last != 0:
            if not [True for household in self.households if household.online and household.agent.step()]:
                time.sleep(0.03)
            if time.monotonic() < checked_at + _CHECK_SECONDS:
                continue
            checked_at = time.monotonic()
            self.devnet.check_alive()
            try:
                left: int | None = remaining()
            except Unreachable:
                left = last
            if left != last:
                last, changed_at = left, checked_at
            elif checked_at > changed_at + patience:
                problems = sorted({household.agent.status.problem or "" for household in self.households})
                raise AllmendError(f"no progress in {patience:g} s with {what}. {problems[-1]}")

    def run_rounds(self, slots: range, progress: Callable[[int], object] = lambda done: None) -> None:
        """Until every slot has a tally, and every meter that is online has sent all it has."""
        next_slot = slots.start

        def remaining() -> int:
            nonlocal next_slot
            for tally in self.devnet.gateway.query("/tallies", TallyList, start=next_slot, end=slots.stop).tallies:
                next_slot += SLOT_SECONDS * (tally.slot == next_slot)
            done = (next_slot - slots.start) // SLOT_SECONDS
            progress(done)
            return len(slots) - done or sum(home.agent.backlog for home in self.households if home.online)

        self.run_until(remaining, "the rounds")

    def close_period(self, period_end: int) -> PeriodReport:
        """Close it as the admin, and run until every meter that is online has proved its bill."""
        self.devnet.administer([MsgClosePeriod(period_end=period_end)])
        online = {household.key.address for household in self.households if household.online}

        def report() -> PeriodReport:
            return self.devnet.gateway.query(f"/periods/{period_end}", PeriodReport)

        for household in self.households:
            household.agent.wake()
        self.run_until(lambda: sum(statement.meter in online for statement in report().unbilled), "the bills")
        return report()

    def _household(self, index: int, name: str) -> Household:
        # Folders have numbers, since a name could be anything.
        folder = self.devnet.folder / f"meter-{index}"
        folder.mkdir(exist_ok=True, mode=0o700)
        key = (load_key if (folder / "meter.key").exists() else create_key)(folder / "meter.key")
        store = NodeStore(folder / "node.sqlite", durable=False)
        gateways: list[Gateway] = self.devnet.gateways
        first = index % len(gateways)
        agent = Agent(key, self.devnet.genesis, store, gateways[first:] + gateways[:first], self._poll_seconds)
        return Household(name, key, store, agent)
