"""Slow work behind a quick page: the page waits a moment, then shows what there is and asks again."""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from allmend_chain.errors import AllmendError

T = TypeVar("T")
PATIENCE_SECONDS = 0.15
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """After a failure, `value` is that of the last run that succeeded."""

    value: T | None = None
    problem: str | None = None
    pending: bool = False
    # When the run that gave `value` began, on the monotonic clock.
    as_of: float = -math.inf


class Background(Generic[T]):
    """Runs one piece of work at a time."""

    def __init__(self) -> None:
        self._outcome: Outcome[T] = Outcome()
        self._ended = -math.inf
        self._idle = threading.Event()
        self._idle.set()
        self._lock = threading.Lock()

    def outcome(self) -> Outcome[T]:
        done = self._idle.wait(PATIENCE_SECONDS)
        return self._outcome if done else replace(self._outcome, problem=None, pending=True)

    def start(self, work: Callable[[], T], rest_seconds: float = 0) -> None:
        """Does nothing while a run is going on, or if the last one ended less than `rest_seconds` ago."""
        with self._lock:
            if self._idle.is_set() and time.monotonic() >= self._ended + rest_seconds:
                self._idle.clear()
                threading.Thread(target=self._run, args=(work,), name="portal", daemon=True).start()

    def refreshed(self, work: Callable[[], T], rest_seconds: float) -> Outcome[T]:
        self.start(work, rest_seconds)
        return self.outcome()

    def _run(self, work: Callable[[], T]) -> None:
        began = time.monotonic()
        try:
            self._outcome = Outcome(work(), as_of=began)
        except Exception as error:
            if not isinstance(error, AllmendError):
                log.exception("work for a page failed")
            self._outcome = replace(self._outcome, problem=str(error) or type(error).__name__)
        self._ended = time.monotonic()
        self._idle.set()
