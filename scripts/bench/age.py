"""Whether a block costs more on an old chain than on a young one."""

import multiprocessing
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import psutil
from google.protobuf.message import Message

from allmend_apps.community import community_machine
from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_apps.tariffs import proofs
from allmend_apps.tariffs.crypto.group import INFINITY, G, Point, random_scalars
from allmend_apps.tariffs.crypto.transcript import Origin
from allmend_apps.tariffs.messages_pb2 import MsgBallot, MsgSeal
from allmend_apps.tariffs.tables import SEATS, TALLIES
from allmend_chain.genesis import Genesis
from allmend_chain.keys import Key
from allmend_chain.ledger import Ledger
from allmend_chain.module import Claim, Verdicts
from allmend_chain.modules.accounts import ACCOUNTS
from allmend_chain.store import Store
from allmend_chain.tx import sign_tx
from scripts.bench.common import MB, SLOTS, Row, charter

ADMIN, *METERS = (Key(bytes([number]) * 32) for number in range(1, 22))
ROUNDS = 30
# A worker keeps its chain open between its turns.
_OPEN: dict[Path, Ledger] = {}


class Unchecked(Verdicts):
    def holds(self, claim: Claim) -> bool:
        return True


def age() -> Iterator[Row]:
    genesis = charter(["tariffs"]).genesis("benchmark", datetime.now(UTC), ADMIN.address, {bytes(32): 1})
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        path, filled, chains = Path(folder, "store"), 0, []
        # The second young chain shows how much two equal ones differ.
        for number, days in enumerate((1, 1, 90)):
            _fill(genesis, path, SLOTS[filled : 96 * days])
            filled, copy = 96 * days, shutil.copyfile(path, Path(folder, str(number)))
            fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            chains.append((stack.enter_context(fresh), copy, SLOTS[filled:]))
        # In turns, so that a change in the machine's speed hits all alike.
        turns = [
            [fresh.submit(_measure, genesis, copy, slots[turn]).result() for fresh, copy, slots in chains]
            for turn in range(ROUNDS)
        ]
    young, twin, old = (statistics.median(seconds for seconds, _ in runs) for runs in zip(*turns, strict=True))
    (_, young_memory), _, (_, old_memory) = turns[-1]
    result = f"{1000 * young:.0f} ms and {young_memory:.0f} MB; {1000 * old:.0f} ms and {old_memory:.0f} MB"
    method = (
        f"New processes run and commit {ROUNDS} real rounds of 20 meters in turns, with no engine; the median CPU time "
        f"of a round's two blocks. A second chain of 1 day took {1000 * twin:.0f} ms. The days before were filled in "
        "by the real rules, with proofs left unchecked."
    )
    flat = old <= 1.15 * young and old_memory <= 1.15 * young_memory
    yield Row("block cost and memory after 1 day; after 90", result, "flat", flat, method)


def _fill(genesis: Genesis, path: Path, slots: range) -> None:
    ledger = Ledger(community_machine(genesis, Unchecked()), Store(path, durable=False))
    if not ledger.store.height:
        _block(ledger, [ADMIN], lambda _: [MsgEnrol(meter=key.address, slot=slots[0]) for key in METERS])
    sealed, voted = {"commitment": G.encode(), "round_key": INFINITY.encode()}, {"point": G.encode()}
    for first in range(0, len(slots), 48):
        seals = [MsgSeal(slot=slot, channels=[sealed] * 2) for slot in slots[first : first + 48]]
        ballots = [MsgBallot(slot=seal.slot, channels=[voted] * 2) for seal in seals]
        for messages in (seals, ballots):
            _block(ledger, METERS, dict.fromkeys(METERS, messages).__getitem__)
    ledger.store.close()


def _measure(genesis: Genesis, path: Path, slot: int) -> tuple[float, float]:
    if path not in _OPEN:
        _OPEN[path] = Ledger(community_machine(genesis), Store(path))
    return _real_round(_OPEN[path], slot), psutil.Process().memory_info().rss / MB


def _real_round(ledger: Ledger, slot: int) -> float:
    draw = random_scalars()
    secrets = {key: [proofs.Secret(100, next(draw), next(draw)) for _ in range(2)] for key in METERS}

    def seal(key: Key) -> list[Message]:
        channels, proof = proofs.seal(Origin("benchmark", slot, key.address), 16, secrets[key], draw)
        return [MsgSeal(slot=slot, channels=channels, range_proof=proof)]

    def ballot(key: Key) -> list[Message]:
        masks = map(Point.decode, SEATS.require(ledger.store, slot, key.address).masks)
        parts = zip(proofs.CHANNELS, secrets[key], masks, strict=True)
        origin = Origin("benchmark", slot, key.address)
        return [MsgBallot(slot=slot, channels=[proofs.ballot(origin, *part, draw) for part in parts])]

    seconds = _block(ledger, METERS, seal) + _block(ledger, METERS, ballot)
    assert TALLIES.require(ledger.store, slot).import_wh == 100 * len(METERS)
    return seconds


def _block(ledger: Ledger, keys: Sequence[Key], messages: Callable[[Key], Sequence[Message]]) -> float:
    accounts = {key: ACCOUNTS.require(ledger.store, key.address) for key in keys}
    txs = [sign_tx(key, messages(key), "benchmark", one.number, one.sequence) for key, one in accounts.items()]
    start = time.process_time()
    # An hour a block keeps within the quota.
    block = ledger.execute(1000 * (SLOTS.stop + 3600 * ledger.store.height), txs)
    ledger.commit(block)
    assert not any(result.code for result in block.result.results), block.result.results
    return time.process_time() - start
