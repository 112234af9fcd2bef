"""What patient rounds cost: while a meter is away for a week, when it returns, and among 1000 meters."""

import statistics
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

from google.protobuf.message import Message

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_apps.reading import Reading
from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.tariffs import proofs, queries
from allmend_apps.tariffs.crypto.group import Point, random_scalars
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgBallot, MsgSeal
from allmend_apps.tariffs.state_pb2 import Roster, SlotReport
from allmend_apps.tariffs.tables import ROSTERS, WAITING, roster_key
from allmend_chain.client import Gateway
from allmend_chain.keys import Key
from allmend_chain.light import LightClient
from allmend_chain.tx import sign_tx
from allmend_node.devnet.network import Devnet
from allmend_node.meter_node.agent.agent import IDLE_POLL_SECONDS, Agent
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.agent.vault import Vault
from allmend_node.validator.home import Settings
from scripts.bench.common import MB, SLOTS, Row, charter, running
from tests.meter_node.uplink import Uplink
from tests.support.community import CALENDAR, DAY
from tests.support.local_agent import LocalGateway
from tests.support.street import Street

METERS, CROWD = 20, 1000
WEEK = CALENDAR.slots(DAY, DAY + 7)
# The reserve, and the meter that is away.
AGENTS = (0, 1, 2, 3, 4, METERS - 1)


def waiting() -> Iterator[Row]:
    with ExitStack() as stack:
        chain = stack.enter_context(Street(METERS))
        stores = {place: stack.enter_context(closing(NodeStore(chain.folder / str(place), False))) for place in AGENTS}
        _seal(chain, stores, WEEK[:1])
        chain.pass_window()
        chain.answer()
        few = [_slot(chain, stores, slot) for slot in WEEK[1:21]]
        for first in range(21, len(WEEK) - 20, 48):
            _seal(chain, stores, WEEK[first : min(first + 48, len(WEEK) - 20)])
            chain.answer()
        many = [_slot(chain, stores, slot) for slot in WEEK[-20:]]
        ticks = sum(count for _, count in few + many)
        method = f"{METERS} meters, one of them away. The rules and the store in one process, with proofs unchecked."
        yield Row("ticks while a meter is away, after the first window", str(ticks), "0", not ticks, method)
        young, old = (statistics.median(seconds for seconds, _ in runs) for runs in (few, many))
        result = f"{1000 * young:.0f} ms; {1000 * old:.0f} ms"
        method = "CPU time for a slot's blocks, up to its early total; medians of 20."
        yield Row("a slot's cost while 20 slots wait; while 672 do", result, "flat", old <= 1.15 * young, method)
        seconds, cpu, blocks = _clear_backlog(chain, stores)
    result = f"{(seconds + cpu) / 60:.0f} min: {seconds} s on the clock, {cpu:.0f} s of CPU time, {blocks} blocks"
    method = (
        "The real agents of that meter and the reserve, with every proof made and checked. The clock is simulated, "
        "with a second for each transaction, and the CPU time of all of them and the chain is added to it."
    )
    yield Row("clearing a week's backlog", result, "60 min", seconds + cpu <= 3600, method)


def _seal(chain: Any, stores: dict[int, NodeStore], slots: Sequence[int]) -> None:
    """All but the last meter. The agents' databases get what they would hold."""
    for place, store in stores.items():
        for slot in slots:
            store.add_reading(Reading(slot, 100, 0))
        store.rows("UPDATE readings SET queued = ?", place != METERS - 1)
    sendings = []
    for place, meter in enumerate(chain.meters[:-1]):
        seals = [chain.seal(meter, slot, 100, 0) for slot in slots]
        for seal in seals if place in stores else ():
            secrets = Vault(stores[place]).draw(Reading(seal.slot, 100, 0))
            for channel, secret in zip(seal.channels, secrets, strict=True):
                channel.commitment, channel.round_key = secret.commitment.encode(), secret.round_key.encode()
        sendings.append((meter, *seals))
    chain.accept_all(sendings)


def _slot(chain: Any, stores: dict[int, NodeStore], slot: int) -> tuple[float, int]:
    """The CPU time of the blocks alone, and the ticks that were called for."""
    spent, run_block = [], chain.block

    def timed(*txs: bytes, seconds: int = 1) -> Any:
        start = time.process_time()
        results = run_block(*txs, seconds=seconds)
        spent.append(time.process_time() - start)
        return results

    with patch.object(chain, "block", timed):
        _seal(chain, stores, [slot])
        chain.answer()
        ticks = chain.tick()
    assert chain.provisional(slot).meters == METERS - len(AGENTS)
    return sum(spent), ticks


def _clear_backlog(chain: Any, stores: dict[int, NodeStore]) -> tuple[int, float, int]:
    del chain.ledger.machine.verdicts.holds
    with (
        patch("time.monotonic", lambda: chain.time),
        patch("time.time", lambda: chain.time),
        patch.object(LightClient, "verify", lambda self, proof, fetch: proof),
    ):
        agents = []
        for place, store in stores.items():
            node = SimpleNamespace(local=chain, address=chain.meters[place].address, instead={}, requests=[], sent=[])
            agents.append(Agent(chain.meters[place], chain.genesis, store, [LocalGateway("local", node)]))
        # The reserve has just looked, and sleeps.
        for agent in agents[:-1]:
            agent.step()
        start, cpu, height = chain.time, time.process_time(), chain.state.height
        while next(WAITING.values(chain.state), None):
            assert chain.time < start + DAY_SECONDS, [agent.status.problem for agent in agents]
            for agent in agents:
                agent.step()
            chain.time += 1
            chain.tick()
    assert [(tally.meters, tally.late) for tally in queries.tallies(chain.state).tallies] == [(METERS, 1)] * len(WEEK)
    return chain.time - start, time.process_time() - cpu, chain.state.height - height


def traffic() -> Iterator[Row]:
    own, *others = keys = [Key() for _ in range(CROWD)]
    with ExitStack() as stack:
        devnet = stack.enter_context(running(charter(["tariffs"]), 1, Settings()))
        devnet.administer([MsgEnrol(meter=key.address, slot=SLOTS[0], produces=False) for key in keys])
        uplink = stack.enter_context(Uplink(devnet.gateway.url))
        store = stack.enter_context(closing(NodeStore(devnet.folder / "node.sqlite", durable=False)))
        agent = Agent(own, devnet.genesis, store, [Gateway(uplink.url, timeout=120)])
        crowd = _Crowd(devnet, others, SLOTS[0])
        agent.step()
        before = uplink.hang_up()
        agent.wake()
        agent.step()
        idle = uplink.hang_up() - before
        store.add_reading(Reading(SLOTS[0], 100, 0))
        playing, start = threading.Thread(target=crowd.play), time.monotonic()
        playing.start()
        while not (agent.status.tally and agent.status.tally.meters == CROWD):
            assert time.monotonic() < start + 2 * SLOT_SECONDS, agent.status.problem
            agent.step()
            time.sleep(0.5)
        playing.join()
        round_, seconds = uplink.hang_up() - before - idle, time.monotonic() - start
    daily = (round_ * DAY_SECONDS / SLOT_SECONDS + idle * DAY_SECONDS / IDLE_POLL_SECONDS) / MB
    result = f"{daily:.1f} MB: {round_ / 1000:.1f} kB in a round of {seconds:.0f} s, {idle / 1000:.1f} kB an idle poll"
    method = (
        "One real agent and one validator; the other meters are scripted, with real proofs. Both ways, with IP and TCP "
        "headers and no TLS, scaled from one round. Escrow and a second gateway are not in it."
    )
    yield Row(f"a meter's traffic a day among {CROWD}", result, "3 MB", daily <= 3, method)


class _Crowd:
    """Meters that seal and vote in one slot, without the cost of an agent each."""

    def __init__(self, devnet: Devnet, keys: Sequence[Key], slot: int) -> None:
        self._gateway, self._chain_id, self._slot = devnet.gateway, devnet.genesis.chain_id, slot
        self._keys, self._draw = {key.address: key for key in keys}, random_scalars()
        self._numbers = {address: self._gateway.account(address)[0] for address in self._keys}
        self._secrets = {a: [proofs.Secret(100, next(self._draw), next(self._draw)) for _ in "ie"] for a in self._keys}
        self._seals = {}
        for address, secrets in self._secrets.items():
            channels, proof = proofs.seal(Origin(self._chain_id, slot, address), 16, secrets, self._draw)
            self._seals[address] = MsgSeal(slot=slot, channels=channels, range_proof=proof)

    def play(self) -> None:
        for address, seal in self._seals.items():
            self._send(address, seal, 0)
        answered: set[str] = set()
        while not (report := self._gateway.query(f"/slots/{self._slot}", SlotReport)).HasField("tally"):
            keys = {ROSTERS.key(*roster_key(self._slot, number)) for number in range(len(report.round.rosters))}
            for proved in self._gateway.proof(keys - answered).entries if keys - answered else ():
                answered.add(proved.entry.key)
                self._vote(Roster.FromString(proved.entry.value))
            time.sleep(1)

    def _vote(self, roster: Roster) -> None:
        keys = [[Point.decode(member.round_keys[index]) for member in roster.members] for index in (0, 1)]
        masks = zip(*(proofs.masks(channel, range(len(channel))) for channel in keys), strict=True)
        for member, pair in zip(roster.members, masks, strict=True):
            if member.meter in self._keys:
                origin = Origin(self._chain_id, self._slot, member.meter)
                parts = zip(proofs.CHANNELS, self._secrets[member.meter], pair, strict=True)
                channels = [proofs.ballot(origin, *part, self._draw) for part in parts]
                self._send(member.meter, MsgBallot(slot=self._slot, channels=channels), 1)

    def _send(self, address: str, message: Message, sequence: int) -> None:
        tx = sign_tx(self._keys[address], [message], self._chain_id, self._numbers[address], sequence)
        receipt = self._gateway.broadcast(tx)
        assert not receipt.code, receipt.log
