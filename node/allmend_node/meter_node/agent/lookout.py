"""Asks a gateway for this meter's news. A request that the gateway holds runs in a thread, so that no step waits."""

import math
import threading
import time
from concurrent.futures import Future
from typing import NamedTuple

from allmend_apps.news import digest_of
from allmend_apps.news_pb2 import News
from allmend_apps.tariffs.state_pb2 import Duties
from allmend_chain.client import Gateway
from allmend_chain.errors import NotServed, Refused, Unreachable
from allmend_chain.tx import tx_hash

# A gateway of the first release has no news. It may be upgraded.
_ASK_AGAIN_SECONDS = 3600


class _Held(NamedTuple):
    gateway: Gateway
    answer: Future[News]
    give_up: float


class Lookout:
    """No news means that the gateway must be polled for each thing. Like all it says, news is only its word."""

    def __init__(self, address: str) -> None:
        self._path = f"/meters/{address}/news"
        self._serving: set[Gateway] = set()
        self._lacking_until: dict[Gateway, float] = {}
        self._held: _Held | None = None
        # The gateway did not hold the last request. Plain ones then cost both sides less.
        self.is_crowded = False

    @property
    def is_waiting(self) -> bool:
        return self._held is not None

    def ask(self, gateway: Gateway, tx: bytes | None) -> News | None:
        if time.monotonic() < self._lacking_until.get(gateway, -math.inf):
            return None
        try:
            news = gateway.query(self._path, News, **_named(tx))
        except (NotServed, Refused):
            self._serving.discard(gateway)
            self._lacking_until[gateway] = time.monotonic() + _ASK_AGAIN_SECONDS
            return None
        self._serving.add(gateway)
        return news

    def wait(self, gateway: Gateway, tx: bytes | None, seen: Duties, seconds: float, linger: float) -> bool:
        """Start a request for that receipt, or for other duties. Returns whether this gateway is known to take it."""
        self.drop()
        if gateway not in self._serving:
            return False
        parameters = (_named(tx) or {"seen": digest_of(seen)}) | {"wait": int(1000 * seconds)}
        if linger:
            parameters["linger"] = int(1000 * linger)
        answer: Future[News] = Future()

        def run() -> None:
            try:
                answer.set_result(gateway.query(self._path, News, **parameters))
            except Exception as error:
                answer.set_exception(error)

        self._held = _Held(gateway, answer, time.monotonic() + seconds + gateway.timeout)
        threading.Thread(target=run, name="news", daemon=True).start()
        return True

    def take(self, gateway: Gateway) -> News | None:
        """The answer to `wait`, once it has come. One from another gateway is no longer wanted."""
        held = self._held
        if held is None or held.gateway is not gateway:
            self.drop()
            return None
        if not held.answer.done() and time.monotonic() < held.give_up:
            return None
        self.drop()
        # A proxy may cut requests that are held. The next one is a plain one again.
        self._serving.discard(gateway)
        if not held.answer.done():
            raise Unreachable(f"{gateway.url} does not answer: timed out")
        news = held.answer.result()
        self._serving.add(gateway)
        self.is_crowded = news.crowded
        return news

    def drop(self) -> None:
        self._held = None


def _named(tx: bytes | None) -> dict[str, object]:
    return {"tx": tx_hash(tx).hex()} if tx else {}
