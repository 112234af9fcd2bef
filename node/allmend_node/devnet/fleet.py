"""The meters of a devnet: one real agent each, stepped in turn in this process."""

import time
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from allmend_apps.calendar import SLOT_SECONDS, Calendar
from allmend_apps.charter import Charter
from allmend_apps.reading import Reading
from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.registry.state_pb2 import Meter
from allmend_apps.tariffs.messages_pb2 import MsgClosePeriod, MsgSetPatience, Patience
from allmend_apps.tariffs.state_pb2 import Duties, PeriodList, PeriodReport, Phase, Round, RoundList, TallyList
from allmend_chain.client import Gateway
from allmend_chain.errors import AllmendError, Unreachable
from allmend_chain.keys import Key
from allmend_chain.state import NO_END
from allmend_node.devnet.network import Devnet
from allmend_node.meter_node.agent.agent import Agent
from allmend_node.meter_node.agent.key_file import create_key, load_key
from allmend_node.meter_node.agent.store import NodeStore

POLL_SECONDS = 0.2
# All agents share one process, so a step of a round takes longer the more there are.
WINDOW_MS_PER_METER = 4000
_CHECK_SECONDS = 0.3
# A meter whose seal waits looks at the chain once in minutes, which is too seldom for a replay.
_WAKE_SECONDS = 2


@dataclass
class Household:
    name: str
    key: Key
    store: NodeStore
    agent: Agent
    # An agent that is offline is not stepped.
    online: bool = True

    def feed(self, readings: Iterable[Reading]) -> None:
        self.store.add_readings(readings)


class Fleet:
    def __init__(self, devnet: Devnet, names: Sequence[str], poll_seconds: float = POLL_SECONDS) -> None:
        self.devnet = devnet
        self._poll_seconds = poll_seconds
        self._window = Charter.of(devnet.genesis).window_ms / 1000
        self._woken_at = self._nudged_at = time.monotonic()
        self.households = [self._household(index, name) for index, name in enumerate(names)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for household in self.households:
            household.store.close()

    def enrol(self, slot: int, producers: Collection[str] | None = None) -> None:
        """Rounds are split only if `producers` names the meters that can export."""
        messages = [MsgEnrol(meter=household.key.address, slot=slot) for household in self.households]
        for message, household in zip(messages, self.households, strict=True):
            if producers is not None:
                message.produces = household.name in producers
        self.devnet.administer(messages)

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
            if checked_at > max(changed_at, self._woken_at) + _WAKE_SECONDS:
                self._wake_waiting()
            try:
                left: int | None = remaining()
            except Unreachable:
                left = last
            if left != last:
                last, changed_at = left, checked_at
            elif checked_at > changed_at + patience:
                raise AllmendError(f"no progress in {patience:g} s with {what}. {self._reasons()}")

    def run_rounds(self, slots: range, progress: Callable[[int], object] = lambda done: None) -> None:
        """Until every slot has a tally or waits for a meter that is offline, and the others have sent all they have."""
        next_slot = slots.start

        def remaining() -> int:
            nonlocal next_slot
            tallies = self.devnet.gateway.query("/tallies", TallyList, start=next_slot, end=slots.stop).tallies
            tallied = {tally.slot for tally in tallies}
            while next_slot in tallied:
                next_slot += SLOT_SECONDS
            done = (next_slot - slots.start) // SLOT_SECONDS
            progress(done)
            if done < len(slots) and not all(home.online for home in self.households):
                waiting = sum(round_.patient and round_.slot in slots for round_ in self._rounds())
                done = len(tallied.union(slots[:done])) + waiting - self._moving(slots.stop)
            return len(slots) - done or sum(home.agent.backlog for home in self.households if home.online)

        self.run_until(remaining, "the rounds")

    def catch_up(self, end_slot: int = NO_END) -> None:
        """Until the meters that are online have sent what they hold before that slot, and its rounds end or wait."""
        end_slot = min(end_slot, int(time.time()) // SLOT_SECONDS * SLOT_SECONDS)
        enrolled = [
            (home.agent, meter)
            for home in self.households
            if home.online and (meter := self.devnet.gateway.find(f"/meters/{home.key.address}", Meter))
        ]
        for agent, _ in enrolled:
            agent.wake()

        def remaining() -> int:
            unsent = sum(agent.outbox.backlog(meter, 0, end_slot) + agent.busy for agent, meter in enrolled)
            return unsent + self._moving(end_slot)

        self.run_until(remaining, "the rounds")

    def close_period(self, period_end: int) -> PeriodReport:
        """Close it as the admin, and run until every meter that is online has proved its bill.

        The rounds come first, since a reading that is sent after closing costs the grid's prices.
        """
        self.catch_up(self._first_slot(period_end))
        self.devnet.administer([MsgClosePeriod(period_end=period_end)])

        def unfinished() -> int:
            if not self.devnet.gateway.query("/periods", PeriodList).HasField("closing"):
                return 0
            self.nudge()
            return 1 + len(self._rounds())

        self.run_until(unfinished, "the last rosters of the period")
        self.prove_bills(period_end)
        return self._report(period_end)

    def prove_bills(self, *period_ends: int) -> None:
        """Those of the meters that are online, for these closed periods or all. What a meter was not fed is a gap."""
        ends = period_ends or [each.period_end for each in self.devnet.gateway.query("/periods", PeriodList).periods]
        if not ends:
            return
        online = {home.key.address: home.agent for home in self.households if home.online}
        end_slot = self._first_slot(max(ends))
        for agent in online.values():
            agent.expect_no_readings(before=end_slot)
        for household in self.households:
            household.agent.wake()
        self.run_until(
            lambda: sum(statement.meter in online for end in ends for statement in self._report(end).unbilled),
            "the bills",
        )

    def _rounds(self) -> Sequence[Round]:
        return self.devnet.gateway.query("/rounds", RoundList).rounds

    def _moving(self, end_slot: int) -> int:
        """How many rounds before that slot will get further without the meters that are offline."""
        rounds = [round_ for round_ in self._rounds() if round_.slot < end_slot]
        moving = {round_.slot for round_ in rounds if round_.deadline_ms or _awaits_review(round_)}
        if any(round_.awaited and round_.slot not in moving for round_ in rounds):
            for home in self.households:
                if home.online and (duties := self.devnet.gateway.find(f"/meters/{home.key.address}/duties", Duties)):
                    moving.update(slot for slot in duties.asked if slot < end_slot)
            if moving:
                self.nudge()
        return len(moving)

    def nudge(self) -> None:
        """Make a block now and then. Patient rounds count their time in blocks, which live meters make by sealing."""
        if time.monotonic() > self._nudged_at + self._window / 2:
            self.devnet.administer([MsgSetPatience(patience=self.devnet.gateway.query("/patience", Patience))])
            self._nudged_at = time.monotonic()
            self._wake_waiting()

    def _wake_waiting(self) -> None:
        self._woken_at = time.monotonic()
        for home in self.households:
            if home.agent.waiting_since:
                home.agent.wake()

    def _report(self, period_end: int) -> PeriodReport:
        return self.devnet.gateway.query(f"/periods/{period_end}", PeriodReport)

    def _first_slot(self, day: int) -> int:
        return Calendar(Charter.of(self.devnet.genesis).zone).first_slot(day)

    def _reasons(self) -> str:
        """What holds up the meters, with those that say the same named together."""
        names: dict[str, list[str]] = {}
        for home in self.households:
            for reason in (home.agent.status.problem, home.agent.waiting) if home.online else ("offline",):
                if reason:
                    names.setdefault(reason, []).append(home.name)
        sentences = [f"{', '.join(meters)}: {reason}." for reason, meters in names.items()]
        if names.keys() <= {"offline"}:
            sentences.append("No meter that is online has anything left to send: were all slots fed?")
        return " ".join(sentences)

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


def _awaits_review(round_: Round) -> bool:
    """It has all that it waited for, and the next block moves it on."""
    if round_.phase == Phase.WAITING:
        return round_.patient and round_.seals + round_.skips >= round_.active
    return round_.patient and not round_.awaited
