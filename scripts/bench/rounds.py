"""Real rounds on real validators: at a community's own pace, and as it grows."""

import random
import resource
import sqlite3
import statistics
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from pathlib import Path

from allmend_apps.charter import APPS
from allmend_apps.reading import Reading
from allmend_apps.tariffs.state_pb2 import Tally, TallyList
from allmend_chain.abci.application import STALE_SECONDS
from allmend_chain.record import read_blocks, read_genesis
from allmend_node.devnet.fleet import Fleet, Household
from allmend_node.devnet.network import Devnet
from allmend_node.validator.home import Settings
from allmend_node.validator.upkeep import compact
from scripts.bench.common import IS_RELEASE, MB, SLOTS, Row, charter, cpu_seconds, family, running

METERS = 20
PACED_SLOTS = 16
IDLE_SECONDS = 30
CROWD, THREADS = 5000, 8


def pace() -> Iterator[Row]:
    with running(charter(APPS), 4, Settings()) as devnet, Fleet(devnet, [str(n) for n in range(METERS)], 1.0) as fleet:
        fleet.enrol(SLOTS[0])
        _round(fleet, SLOTS[0])
        time.sleep(2)
        home, first_height = devnet.homes[0].path, devnet.gateway.status().height
        before, seconds = (*_disk(home), _never_pruned(home)), []
        for slot in SLOTS[1 : 1 + PACED_SLOTS]:
            time.sleep(STALE_SECONDS + 2)
            seconds.append(_round(fleet, slot))
        time.sleep(2)
        memory = max(sum(p.memory_info().rss for p in family(v.pid)) for v in devnet.processes.values()) / MB
        after = *_disk(home), _never_pruned(home)
        lasting, log, pruned = ((b - a) * 96 / PACED_SLOTS / MB for a, b in zip(before, after, strict=True))
        devnet.gateway.download_record(devnet.folder / "record")
        with (devnet.folder / "record").open("rb") as file:
            read_genesis(file)
            blocks = [block.txs for block in read_blocks(file) if block.header.height > first_height]
        devnet.stop()
        # The release's first call can leave the replaced files behind.
        for _ in range(2):
            compact(devnet.homes[0])
        compacted = (_disk(home)[0] - before[0]) * 96 / PACED_SLOTS / MB
    txs = [tx for block in blocks for tx in block]
    count, size = (total / METERS / PACED_SLOTS for total in (len(txs), sum(map(len, txs))))
    method = (
        f"{PACED_SLOTS} rounds of {METERS} meters with all three apps, on 4 validators with default settings. "
        "The chain idles before each round, and the agents take turns in one thread."
    )
    yield Row("transactions per meter and slot", f"{count:.2f}", "2 (pilot: 4)", count <= 2, method)
    yield Row("their size", f"{size / 1000:.2f} kB", "2.5 kB", size <= 2500, "")
    result = f"{statistics.median(seconds):.1f} s (median; at most {max(seconds):.1f} s)"
    yield Row("a round from first seal to prices", result, "5 s (pilot: 3 min)", statistics.median(seconds) <= 5, "")
    result = f"{lasting:.1f} MB in {len(blocks) * 96 // PACED_SLOTS} blocks; consensus log {log:.0f} MB"
    method = "Growth of the engine's and the application's files, scaled to 96 slots. The log is cut hourly to 20 MB."
    yield Row("lasting disk a day and validator", result, "5 MB (pilot: 55)", lasting <= 5, method)
    method = "LevelDB drops what was overwritten, and compresses, only after each 4 MB. Here it is made to."
    yield Row("the same once compacted", f"{compacted:.1f} MB", "5 MB", compacted <= 5, method)
    method = "The application's store alone, without the points of seals."
    yield Row("the same on a pruning node, once billed", f"{pruned:.1f} MB", "5 MB", pruned <= 5, method)
    method = "Resident memory of engine, application and gateway, at the end."
    yield Row("memory of a validator", f"{memory:.0f} MB", "the release's", True, method, memory, 1)


def idle() -> Iterator[Row]:
    with running(charter(APPS), 1, Settings()) as devnet:
        time.sleep(5)
        processes = family(devnet.processes[0].pid)
        before = [sum(process.cpu_times()[:2]) for process in processes]
        time.sleep(IDLE_SECONDS)
        own, engine = (
            (sum(p.cpu_times()[:2]) - then) / IDLE_SECONDS for p, then in zip(processes, before, strict=True)
        )
    result = f"{100 * (own + engine):.1f}% of a core, {100 * engine:.1f}% in the engine"
    yield Row("a validator between rounds", result, "", True, f"CPU time over {IDLE_SECONDS} s, with no peers.")


def growth() -> Iterator[Row]:
    costs, seconds = {}, 0.0
    method = "CPU time of application, gateway and engine in a second round. One validator with default settings."
    for meters in (20, 200, 1000):
        with _community(meters) as fleet:
            _round(fleet, SLOTS[0])
            # Small rounds are short, and differ more.
            rounds = [_timed_round(fleet, slot) for slot in SLOTS[1 : 6 if meters < 100 else 2]]
        seconds, costs[meters], engine = (statistics.median(figures) for figures in zip(*rounds, strict=True))
        measure = f"a validator's CPU per meter and round, at {meters}"
        result = f"{1000 * costs[meters]:.0f} ms, {1000 * engine:.0f} in the engine"
        flat = costs[meters] <= 1.25 * min(costs.values())
        yield Row(measure, result, "half the release's; flat", flat, method, costs[meters], 0.5)
        method = ""
    method = "One validator and all agents share the cores."
    yield Row("a round of 1000 meters", f"{seconds:.0f} s", "900 s", seconds < 900, method)


def crowd() -> Iterator[Row]:
    done = threading.Event()

    def run(households: Sequence[Household]) -> None:
        while not done.is_set():
            if not [True for home in households if home.agent.step()]:
                time.sleep(1)

    with _community(CROWD) as fleet, ThreadPoolExecutor(THREADS) as pool:
        devnet, pid = fleet.devnet, fleet.devnet.processes[0].pid
        for home in fleet.households:
            home.feed([Reading(SLOTS[0], 1234, 567)])
        before = time.perf_counter(), cpu_seconds(pid), time.process_time()
        # In one thread, the agents would spend most of the slot waiting for each other's answers.
        runs = [pool.submit(run, fleet.households[first::THREADS]) for first in range(THREADS)]
        try:
            (tally,) = devnet.wait_until(lambda: _tallies_after_a_while(devnet, runs), "a round", 3600)
            after = time.perf_counter(), cpu_seconds(pid), time.process_time()
        finally:
            done.set()
    assert (tally.meters, tally.import_wh) == (CROWD, 1234 * CROWD)
    seconds, validator, agents = (now - then for now, then in zip(after, before, strict=True))
    method = f"The first round. One validator and all agents share the cores; the agents run in {THREADS} threads."
    result = f"{seconds:.0f} s; CPU time {validator:.0f} s in the validator, {agents:.0f} s in the agents"
    yield Row(f"a round of {CROWD} meters", result, "900 s", seconds < 900, method)


def _tallies_after_a_while(devnet: Devnet, runs: Sequence[Future[None]]) -> Sequence[Tally]:
    for ended in wait(runs, timeout=1).done:
        ended.result()
    return devnet.gateway.query("/tallies", TallyList).tallies


@contextmanager
def _community(meters: int) -> Iterator[Fleet]:
    # Each agent has a database open.
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    names = [*map(str, range(meters))]
    with running(charter(["tariffs"], 900_000), 1, Settings()) as devnet, Fleet(devnet, names, 1.0) as fleet:
        fleet.enrol(SLOTS[0], *([] if IS_RELEASE else [names]))
        yield fleet


def _timed_round(fleet: Fleet, slot: int) -> tuple[float, ...]:
    """Its seconds, and the CPU time per meter of the whole validator and of its engine."""
    pids = [process.pid for process in family(fleet.devnet.processes[0].pid)]
    before = [cpu_seconds(pid) for pid in pids]
    seconds = _round(fleet, slot)
    return seconds, *((cpu_seconds(pid) - then) / len(fleet.households) for pid, then in zip(pids, before, strict=True))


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


def _never_pruned(home: Path) -> int:
    """The bytes of the application's store without the points of seals."""
    with closing(sqlite3.connect(home / "state.sqlite")) as store, closing(sqlite3.connect(":memory:")) as copy:
        store.backup(copy)
        copy.execute("DELETE FROM state WHERE key LIKE 'tariffs/archive/%'")
        used = "SELECT (page_count - freelist_count) * page_size"
        (size,) = copy.execute(f"{used} FROM pragma_page_count, pragma_freelist_count, pragma_page_size").fetchone()
    return int(size)
