"""What the benchmarks share: a row of the table, a timer, and a community.

It also runs on the release's packages, as do the parts that are compared with it.
"""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

import psutil

from allmend_apps.calendar import DAY_SECONDS, Calendar
from allmend_apps.charter import Charter
from allmend_node.billing.tariff_file import load_plan
from allmend_node.devnet.demo import FACTORS
from allmend_node.devnet.network import Devnet
from allmend_node.validator.home import Settings

IS_RELEASE = find_spec("allmend_chain.versions") is None
if IS_RELEASE:
    from allmend_node.zones import zone_table  # type: ignore[import-not-found]
else:
    from allmend_chain.versions import NEWEST_VERSION
    from allmend_node.common.zones import zone_table

MB = 1e6
FIRST_DAY = int(time.time()) // DAY_SECONDS - 100
ZONE = zone_table("Europe/Zurich", FIRST_DAY)
CALENDAR = Calendar(ZONE)
SLOTS = CALENDAR.slots(FIRST_DAY, FIRST_DAY + 95)


@dataclass(frozen=True)
class Row:
    measure: str
    result: str
    target: str
    met: bool
    method: str
    # For a target that the release sets: this row's figure, and the share of the release's that it may reach.
    figure: float = 0
    share: float = 0


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return statistics.median(once() for _ in range(repeats))


def charter(apps: Sequence[str], window_ms: int = Charter.window_ms) -> Charter:
    tariffs = load_plan(None, None).tariffs
    settings = Charter("Benchmark", ZONE, FIRST_DAY, apps=apps, tariffs=tariffs, factors=[FACTORS], window_ms=window_ms)
    return settings if IS_RELEASE else replace(settings, version=NEWEST_VERSION)


@contextmanager
def running(community: Charter, validators: int, settings: Settings) -> Iterator[Devnet]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Devnet.create(Path(folder), community, validators, settings) as devnet,
    ):
        yield devnet


def family(pid: int) -> list[psutil.Process]:
    parent = psutil.Process(pid)
    return [parent, *parent.children(recursive=True)]


def cpu_seconds(pid: int) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in family(pid))


def cpu_time(work: Callable[[], object]) -> float:
    """Of this process. Other work on the machine disturbs it less than it does the clock."""
    start = time.process_time()
    work()
    return time.process_time() - start
