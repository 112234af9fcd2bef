"""Holds requests until a block brings what they wait for, so that clients need not ask again and again."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from starlette.requests import Request

from allmend_chain.limits import MAX_CLIENT_WAITS, MAX_WAITS
from allmend_chain.transport import client_of

# After looking at all requests it rests this many times as long, so they cost a few percent of a core at most.
_REST = 25
log = logging.getLogger(__name__)


@dataclass
class _Wait:
    is_over: Callable[[], bool]
    ended: asyncio.Event = field(default_factory=asyncio.Event)


class Waits:
    """Beyond a limit a request is not held, and its client polls. That leaves connections for everything else."""

    def __init__(self, most: int = MAX_WAITS, most_per_client: int = MAX_CLIENT_WAITS) -> None:
        self._most, self._most_per_client = most, most_per_client
        self._held: dict[tuple[str, str], _Wait] = {}
        self._of_client: Counter[str] = Counter()
        self._block = asyncio.Event()
        self._closed = False

    def __len__(self) -> int:
        return len(self._held)

    def after_commit(self) -> None:
        self._block.set()

    def close(self) -> None:
        """Answer all requests now, and end `run`."""
        self._closed = True
        self._block.set()
        for key in list(self._held):
            self._end(key)

    async def hold(self, request: Request, topic: str, is_over: Callable[[], bool], seconds: float) -> bool:
        """Return once `is_over`, which is asked now and after blocks, or after `seconds`.

        A client's next wait on that topic ends this one. That, a limit or the gateway's stop gives False.
        """
        # All requests through a proxy share its connections, whichever client it names.
        client = "proxy" if "x-forwarded-for" in request.headers else client_of(request.scope.get("client"))
        key = client, topic
        self._end(key)
        is_full = len(self._held) >= self._most or self._of_client[client] >= self._most_per_client
        if is_full or self._closed:
            return False
        if seconds <= 0 or is_over():
            return True
        wait = self._held[key] = _Wait(is_over)
        self._of_client[client] += 1
        timer = asyncio.get_running_loop().call_later(seconds, wait.ended.set)
        try:
            await wait.ended.wait()
            return self._held.get(key) is wait
        finally:
            timer.cancel()
            if self._held.get(key) is wait:
                self._end(key)

    async def run(self) -> None:
        while await self._block.wait() and not self._closed:
            self._block.clear()
            spent = 0.0
            for wait in list(self._held.values()):
                started = time.thread_time()
                try:
                    if wait.is_over():
                        wait.ended.set()
                except Exception:
                    # A stranger's request must not stop the validator. Its own answer meets the fault again.
                    log.exception("a waiting request failed")
                    wait.ended.set()
                spent += time.thread_time() - started
                # Consensus shares the event loop.
                await asyncio.sleep(0)
            rest_until = time.monotonic() + _REST * spent
            while not self._closed and (left := rest_until - time.monotonic()) > 0:
                await asyncio.sleep(min(left, 0.5))

    def _end(self, key: tuple[str, str]) -> None:
        if wait := self._held.pop(key, None):
            wait.ended.set()
            client = key[0]
            self._of_client[client] -= 1
            if not self._of_client[client]:
                del self._of_client[client]
