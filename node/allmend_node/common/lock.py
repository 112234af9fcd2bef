"""A lock on a file. The kernel frees it when its last holder ends, so it never goes stale as a pid does."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from allmend_chain.errors import InputError


@contextmanager
def exclusive(path: Path, refusal: str, patience: float) -> Iterator[int]:
    """Yields the descriptor, which a child can inherit to hold the lock too."""
    give_up = time.monotonic() + patience
    with path.open("a") as file:
        while not _take(file.fileno(), fcntl.LOCK_EX):
            if time.monotonic() > give_up:
                raise InputError(refusal)
            time.sleep(0.1)
        yield file.fileno()


def is_held(path: Path) -> bool:
    if not path.exists():
        return False
    with path.open() as file:
        return not _take(file.fileno(), fcntl.LOCK_SH)


def _take(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
