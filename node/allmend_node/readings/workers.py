"""Works on the items of a long list on every core, and hands the results back in order."""

import gc
import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from allmend_node.common.processes import start_worker

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_WORKERS = 8
_THREADS = Path("/proc/self/task")
# Fewer quarter-hours, of all meters together, are billed or checked before workers have started.
WORKERS_FROM_SLOTS = 1_000_000
_BATCHES_A_CORE = 4
# What `each_of` is working on. Forked workers find it here, so it is never copied to them.
_inherited: list[tuple[Callable[[Any], Any], Sequence[Any]]] = []


def spare_cores() -> int:
    """Workers are forked, so that they know all that was worked out before. That is safe only without threads."""
    if not _THREADS.is_dir() or multiprocessing.current_process().daemon:
        return 0
    cores = min(len(os.sched_getaffinity(0)), _MOST_WORKERS)
    return cores if cores > 1 and len(list(_THREADS.iterdir())) == 1 else 0


def ahead(
    work: Callable[[Item], Result | None], items: Iterable[Item], is_fit: Callable[[Item], bool]
) -> Generator[tuple[Item, Result | None], None, None]:
    """Each item with its result. None leaves it to the caller: it is not fit for a worker, or failed there."""
    pool, cores = None, 0
    waiting: deque[tuple[Item, Future[Result | None]]] = deque()

    def finished(keep: int) -> Iterator[tuple[Item, Result | None]]:
        while len(waiting) > keep:
            item, future = waiting.popleft()
            yield item, None if future.exception() else future.result()

    try:
        for item in items:
            if is_fit(item) and (cores := cores or spare_cores()):
                pool = pool or ProcessPoolExecutor(cores, multiprocessing.get_context("fork"), _start)
                try:
                    waiting.append((item, pool.submit(_run, work, item)))
                except (OSError, RuntimeError):  # no process could be started, or one was killed
                    pass
                else:
                    yield from finished(keep=2 * cores)
                    continue
            yield from finished(keep=0)
            yield item, None
        yield from finished(keep=0)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def each_of(work: Callable[[Item], Result], items: Sequence[Item], slots: int) -> list[Result]:
    """As `map`, for work that changes nothing. `slots` is how many quarter-hours the items hold in all."""
    if slots < WORKERS_FROM_SLOTS or not (cores := spare_cores()):
        return list(map(work, items))
    size = len(items) // (_BATCHES_A_CORE * cores) + 1
    batches = [slice(first, first + size) for first in range(0, len(items), size)]
    _inherited.append((work, items))
    try:
        return [each for batch, done in ahead(_batch, batches, lambda _: True) for each in done or _batch(batch)]
    finally:
        _inherited.pop()


def _batch(batch: slice) -> list[Any]:
    work, items = _inherited[-1]
    return list(map(work, items[batch]))


def _start() -> None:
    start_worker()
    # The collector would walk all that the parent holds, and an item's long lists again and again.
    gc.freeze()
    gc.disable()


def _run(work: Callable[[Item], Result], item: Item) -> Result:
    try:
        return work(item)
    finally:
        gc.collect(0)
