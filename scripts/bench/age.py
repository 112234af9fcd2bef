"""Whether a block costs more on an old chain than on a young one."""

import multiprocessing
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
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


class Unchecked(Verdicts):
    def holds(self, claim: Claim) -> bool:
        return True


def age() -> Iterator[Row]:
    genesis = charter(["tariffs"]).genesis("benchmark", datetime.now(UTC), ADMIN.address, {bytes(32): 1})
    found = []
    with tempfile.TemporaryDirectory() as folder:
        path, copy, filled = Path(folder, "store"), Path(folder, "copy"), 0
        for days in (1, 90):
            _fill(genesis, path, SLOTS[filled : 96 * days])
            filled = 96 * days
            shutil.copyfile(path, copy)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                found.append(fresh.submit(_measure, genesis, copy, SLOTS[filled : filled + 20]).result())
    (young, young_memory), (old, old_memory) = found
    result = f"{1000 * young:.0f} ms and {young_memory:.0f} MB; {1000 * old:.0f} ms and {old_memory:.0f} MB"
    method = (
        "A new process runs and commits 20 real rounds of 20 meters, with no engine; the median of a round's two "
        "blocks. The days before them were filled in by the real rules, with proofs left unchecked."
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


def _measure(genesis: Genesis, path: Path, slots: range) -> tuple[float, float]:
    ledger = Ledger(community_machine(genesis), Store(path))
    seconds = statistics.median(_real_round(ledger, slot) for slot in slots)
    return seconds, psutil.Process().memory_info().rss / MB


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
    start = time.perf_counter()
    # An hour a block keeps within the quota.
    block = ledger.execute(1000 * (SLOTS.stop + 3600 * ledger.store.height), txs)
    ledger.commit(block)
    assert not any(result.code for result in block.result.results), block.result.results
    return time.perf_counter() - start
