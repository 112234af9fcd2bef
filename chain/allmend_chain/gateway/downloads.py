"""Keeps downloads of the record from slowing the event loop that also serves consensus."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator

from starlette.types import ASGIApp, Receive, Scope, Send

from allmend_chain.errors import Unreachable
from allmend_chain.gateway.errors import error_reply
from allmend_chain.limits import MAX_CLIENT_DOWNLOADS, MAX_DOWNLOADS
from allmend_chain.transport import client_of


class DownloadLimit:
    """Answers 429 to requests for `path` beyond those that may run at once."""

    def __init__(self, app: ASGIApp, path: str) -> None:
        self._app, self._path = app, path
        self._running: Counter[str] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("path") != self._path:
            return await self._app(scope, receive, send)
        client = client_of(scope.get("client"))
        if self._running[client] >= MAX_CLIENT_DOWNLOADS or self._running.total() >= MAX_DOWNLOADS:
            rule = f"{MAX_DOWNLOADS} downloads run at once, and {MAX_CLIENT_DOWNLOADS} for one client"
            reply = error_reply(429, Unreachable(f"at most {rule}: try again later, or at another gateway"))
            reply.headers["Retry-After"] = "10"
            return await reply(scope, receive, send)
        self._running[client] += 1
        try:
            await self._app(scope, receive, send)
        finally:
            self._running -= Counter([client])


class Pace:
    """All downloads together make one chunk at a time, and rest as long as it took."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._rest_until = 0.0

    async def of(self, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        while True:
            async with self._turn:
                await asyncio.sleep(self._rest_until - time.monotonic())
                started = time.monotonic()
                try:
                    chunk = await anext(chunks, None)
                finally:
                    # Also when the client has hung up, or hanging up would be a way around the rest.
                    self._rest_until = 2 * time.monotonic() - started
            if chunk is None:
                return
            yield chunk
