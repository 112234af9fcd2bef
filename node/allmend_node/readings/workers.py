"""Works on the items of a long list on every core, and hands the results back in order."""

import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

from allmend_node.common.processes import start_worker

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_WORKERS = 8
_THREADS = Path("/proc/self/task")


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
                pool = pool or ProcessPoolExecutor(cores, multiprocessing.get_context("fork"), start_worker)
                try:
                    waiting.append((item, pool.submit(work, item)))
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
