"""Clear readings a second on one validator, against the same engine with its built-in kvstore."""

import base64
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from allmend_apps.metering.messages_pb2 import MsgReading
from allmend_apps.registry.messages_pb2 import MsgEnrol
from allmend_chain.engine.build import find_engine
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.keys import Key
from allmend_chain.tx import sign_tx
from allmend_node.devnet.network import Devnet
from allmend_node.validator.home import Settings, local_url
from scripts.bench.common import IS_RELEASE, SLOTS, Row, charter, running

if IS_RELEASE:
    from allmend_node.processes import end_with_parent, stop_all  # type: ignore[import-not-found]
else:
    from allmend_node.common.processes import end_with_parent, stop_all

METERS = 2000
WAVES = 5
SETTINGS = Settings(block_pause_ms=0)


def throughput() -> Iterator[Row]:
    rates, tx_bytes = {}, 0
    with running(charter(["metering"]), 1, SETTINGS) as devnet:
        keys, slots = [Key() for _ in range(METERS)], iter(SLOTS)
        devnet.administer([MsgEnrol(meter=key.address, slot=SLOTS[0]) for key in keys])
        for first_sequence, size in ((0, 1), (WAVES, 16)):
            waves = []
            for sequence in range(first_sequence, first_sequence + WAVES):
                readings = [MsgReading(slot=next(slots), import_wh=400, export_wh=0) for _ in range(size)]
                waves.append(
                    [sign_tx(k, readings, devnet.genesis.chain_id, n, sequence) for n, k in enumerate(keys, 1)]
                )
            rates[size] = size * _txs_per_second(_rpc(devnet), waves)
            tx_bytes = tx_bytes or len(waves[0][0])
    reference = _kvstore_rate(tx_bytes)
    method = (
        f"{WAVES} waves of {METERS} transactions, each committed before the next, in JSON-RPC batches of 100 on 4 "
        f"connections. kvstore took {reference:,.0f} a second, of the same size and with the same settings."
    )
    for size, name in ((1, "clear readings a second"), (16, "the same, 16 to a transaction")):
        result = f"{rates[size]:,.0f}: {rates[size] / reference:.2f} of kvstore's"
        yield Row(name, result, "0.1 of kvstore's", rates[size] >= reference / 10, method if size == 1 else "")


def _kvstore_rate(tx_bytes: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        devnet = Devnet.create(Path(folder), charter(["metering"]), 1, SETTINGS)
        home = devnet.homes[0]
        home.engine.configure(home.settings().engine, "kvstore")
        engine = subprocess.Popen(
            [find_engine(), "start", "--home", home.engine.path], stdout=subprocess.DEVNULL, preexec_fn=end_with_parent
        )
        try:
            devnet.wait_until(lambda: _rpc(devnet).light_block(), "the engine")
            waves = [[f"{w}-{n}=".encode().ljust(tx_bytes, b"x") for n in range(METERS)] for w in range(WAVES)]
            return _txs_per_second(_rpc(devnet), waves)
        finally:
            stop_all([engine])


def _rpc(devnet: Devnet) -> EngineRpc:
    return EngineRpc(local_url(devnet.homes[0].settings().rpc_listen))


def _txs_per_second(rpc: EngineRpc, waves: Sequence[Sequence[bytes]]) -> float:
    def send(txs: Sequence[bytes]) -> None:
        # The synchronous call would measure the 20 ms that the engine waits before it flushes the ABCI socket.
        rpc.call_many("broadcast_tx_async", [{"tx": base64.b64encode(tx).decode()} for tx in txs])

    def height() -> int:
        return int(rpc.call("status")["sync_info"]["latest_block_height"])

    counted, start = height(), time.perf_counter()
    with ThreadPoolExecutor(4) as pool:
        for wave in waves:
            list(pool.map(send, (wave[first : first + 100] for first in range(0, len(wave), 100))))
            missing = len(wave)
            while missing or rpc.call("num_unconfirmed_txs")["total"] != "0":
                assert time.perf_counter() < start + 600, "a transaction was refused"
                time.sleep(0.01)
                first, counted = counted + 1, height()
                for block in range(first, counted + 1):
                    missing -= int(
                        rpc.call("blockchain", minHeight=block, maxHeight=block)["block_metas"][0]["num_txs"]
                    )
    return sum(map(len, waves)) / (time.perf_counter() - start)
