"""Real rounds on real validators: at a community's own pace, and as it grows."""

import random
import resource
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from allmend_apps.charter import APPS
from allmend_apps.community import community_machine
from allmend_apps.reading import Reading
from allmend_apps.tariffs.state_pb2 import TallyList
from allmend_chain.abci.application import STALE_SECONDS
from allmend_chain.ledger import Ledger
from allmend_chain.record import read_blocks, read_genesis
from allmend_chain.store import Store
from allmend_node.devnet.fleet import Fleet
from allmend_node.devnet.network import FAST
from allmend_node.validator.home import Settings
from scripts.bench.common import MB, SLOTS, Row, charter, cpu_seconds, family, running

METERS = 20
PACED_SLOTS = 16


def pace() -> Iterator[Row]:
    with running(charter(APPS), 4, Settings()) as devnet, Fleet(devnet, [str(n) for n in range(METERS)], 1.0) as fleet:
        fleet.enrol(SLOTS[0])
        _round(fleet, SLOTS[0])
        time.sleep(2)
        home, first_height = devnet.homes[0].path, devnet.gateway.status().height
        before, seconds = _disk(home), []
        for slot in SLOTS[1 : 1 + PACED_SLOTS]:
            time.sleep(STALE_SECONDS + 2)
            seconds.append(_round(fleet, slot))
        time.sleep(2)
        memory = max(sum(p.memory_info().rss for p in family(v.pid)) for v in devnet.processes.values()) / MB
        lasting, log = ((now - then) * 96 / PACED_SLOTS / MB for now, then in zip(_disk(home), before, strict=True))
        devnet.gateway.download_record(devnet.folder / "record")
        with (devnet.folder / "record").open("rb") as file:
            read_genesis(file)
            blocks = [block.txs for block in read_blocks(file) if block.header.height > first_height]
    txs = [tx for block in blocks for tx in block]
    count, size = (total / METERS / PACED_SLOTS for total in (len(txs), sum(map(len, txs))))
    method = (
        f"{PACED_SLOTS} rounds of {METERS} meters with all three apps, on 4 validators with default settings. "
        "The chain idles before each round, and the agents poll once a second."
    )
    yield Row("transactions per meter and slot", f"{count:.2f}", "2 (pilot: 4)", count <= 2, method)
    yield Row("their size", f"{size / 1000:.2f} kB", "2.5 kB", size <= 2500, "")
    result = f"{statistics.median(seconds):.1f} s (median; at most {max(seconds):.1f} s)"
    yield Row("a round from first seal to prices", result, "5 s (pilot: 3 min)", statistics.median(seconds) <= 5, "")
    result = f"{lasting:.1f} MB in {len(blocks) * 96 // PACED_SLOTS} blocks; consensus log {log:.0f} MB"
    method = "Growth of the engine's and the application's files, scaled to 96 slots. The log is cut hourly to 20 MB."
    yield Row("lasting disk a day and validator", result, "7 MB (pilot: 55)", lasting <= 7, method)
    method = "Resident memory of engine, application and gateway, at the end."
    yield Row("memory of a validator", f"{memory:.0f} MB", "150 MB (pilot: 77)", memory <= 150, method)


def growth() -> Iterator[Row]:
    # Each agent has a database open.
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    chain, whole, seconds = {}, {}, 0.0
    for meters in (20, 200, 1000):
        with (
            running(charter(["tariffs"], 900_000), 1, FAST) as devnet,
            Fleet(devnet, [*map(str, range(meters))], 1.0) as fleet,
        ):
            fleet.enrol(SLOTS[0], producers=[home.name for home in fleet.households])
            before = cpu_seconds(devnet.processes[0].pid)
            seconds = _round(fleet, SLOTS[0])
            whole[meters] = (cpu_seconds(devnet.processes[0].pid) - before) / meters
            devnet.gateway.download_record(devnet.folder / "record")
            chain[meters] = statistics.median(_seconds_to_run(devnet.folder / "record") for _ in range(3)) / meters
    result = ", ".join(f"{1000 * cost:.0f} ms at {meters}" for meters, cost in chain.items())
    method = (
        "CPU time to run and store a real round's blocks, with every proof. With the engine, the mempool and the "
        f"gateway that answers the agents' polls: {', '.join(f'{1000 * cost:.0f}' for cost in whole.values())} ms."
    )
    flat = chain[1000] <= 1.25 * min(chain.values())
    yield Row("the chain's cost of a round, per meter", result, "flat", flat, method)
    method = "One validator and all agents share the cores."
    yield Row("a round of 1000 meters", f"{seconds:.0f} s", "900 s", seconds < 900, method)


def _seconds_to_run(record: Path) -> float:
    """Those blocks of a record that come after the enrolment."""
    seconds = 0.0
    with (
        record.open("rb") as file,
        tempfile.TemporaryDirectory() as folder,
        closing(Store(Path(folder, "store"))) as store,
    ):
        ledger = Ledger(community_machine(read_genesis(file)), store)
        for block in read_blocks(file):
            start = time.process_time()
            ledger.commit(ledger.execute(block.header.time.ToMilliseconds(), block.txs))
            seconds += time.process_time() - start if ledger.machine.verdicts.computed else 0
    return seconds


def _round(fleet: Fleet, slot: int) -> float:
    for home in fleet.households:
        home.feed([Reading(slot, random.randrange(2000), random.randrange(2000))])
    start = time.perf_counter()

    def waiting() -> int:
        tallies = fleet.devnet.gateway.query("/tallies", TallyList, start=slot).tallies
        assert not tallies or tallies[0].meters == len(fleet.households)
        return 1 - len(tallies)

    fleet.run_until(waiting, "a round", patience=1800)
    seconds = time.perf_counter() - start
    fleet.run_until(lambda: sum(home.agent.busy for home in fleet.households), "the receipts")
    return seconds


def _disk(home: Path) -> tuple[int, int]:
    """Lasting bytes, and those of the consensus log. SQLite's journal has a fixed size, and counts as pages."""
    with closing(sqlite3.connect(home / "state.sqlite")) as store:
        (state,) = store.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").fetchone()
    sizes = {path: path.stat().st_size for path in (home / "engine" / "data").rglob("*") if path.is_file()}
    log = sum(size for path, size in sizes.items() if "cs.wal" in path.parts)
    return state + sum(sizes.values()) - log, log
