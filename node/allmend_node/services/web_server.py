"""The HTTP server of a gateway, a node and the admin's pages. No client can shut the others out of it."""

import asyncio
import os
import resource
import socket
import time
from collections.abc import Iterable
from typing import Any, cast

import h11
import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from allmend_chain.errors import InputError
from allmend_chain.limits import REQUEST_SECONDS, UNREAD_REPLY_SECONDS
from allmend_chain.transport import client_of

_BUSY = b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
# Connections are accepted this many at a time, before any can be turned away.
_BACKLOG = 128


def listen(host: str, port: int, setting: str = "") -> socket.socket:
    """`setting` is where the user has named that address."""
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        raise InputError(f"{setting and f'{setting}: '}cannot listen on {address}: {reason}") from None
    # Connections inherit it. Without it, each reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def within_file_limit(connections: int) -> int:
    """The store and the engine need files too."""
    files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return min(connections, files // 2) if files > 0 else connections


class WebServer(uvicorn.Server):
    """At a limit, a connection that waits for a request gives way to the new one. Clients simply call again."""

    def __init__(
        self, app: ASGIApp, connections: int, per_client: int, idle_seconds: int = 5, date_header: bool = True
    ) -> None:
        self._most = within_file_limit(connections)
        self._most_per_client = per_client
        self._clients: dict[str, list[_Connection]] = {}
        self._count = 0
        config = uvicorn.Config(
            app,
            http=type("Connection", (_Connection,), {"owner": self}),
            log_config=None,
            # An access log would tie pseudonyms to network addresses.
            access_log=False,
            loop="asyncio",
            lifespan="off",
            ws="none",
            server_header=False,
            date_header=date_header,
            backlog=_BACKLOG,
            timeout_keep_alive=idle_seconds,
            timeout_graceful_shutdown=1,
        )
        super().__init__(config)

    async def on_tick(self, counter: int) -> bool:
        if counter % 10 == 0:
            now = time.monotonic()
            for connection in [one for held in self._clients.values() for one in held if one.is_overdue(now)]:
                self._drop(connection)
        return await super().on_tick(counter)

    def admit(self, connection: "_Connection") -> bool:
        own = self._clients.get(connection.origin, [])
        if len(own) >= self._most_per_client:
            if not self._make_room([own]):
                return False
        elif self._count >= self._most:
            by_size = sorted(self._clients.values(), key=len, reverse=True)
            if not self._make_room(by_size):
                # All are being answered. Slow readers must not keep out a client that holds fewer.
                if len(by_size[0]) <= len(own) + 1:
                    return False
                self._drop(by_size[0][0])
        self._clients.setdefault(connection.origin, []).append(connection)
        self._count += 1
        return True

    def forget(self, connection: "_Connection") -> None:
        if connection in (held := self._clients.get(connection.origin, [])):
            held.remove(connection)
            self._count -= 1
            if not held:
                del self._clients[connection.origin]

    def _make_room(self, clients: Iterable[list["_Connection"]]) -> bool:
        for held in clients:
            if waiting := [one for one in held if one.awaits_request]:
                self._drop(min(waiting, key=lambda one: one.waiting_since))
                return True
        return False

    def _drop(self, connection: "_Connection") -> None:
        self.forget(connection)
        connection.transport.abort()


class _Connection(H11Protocol):
    owner: WebServer

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast("asyncio.Transport", _HeadWithBody(transport, self.loop)))
        self.origin = client_of(self.client)
        self.waiting_since = self._read_at = time.monotonic()
        self._is_idle, self._unread = False, 0
        if not self.owner.admit(self):
            transport.write(_BUSY)
            transport.close()

    def connection_lost(self, exc: Exception | None) -> None:
        self.owner.forget(self)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._is_idle:
            self._is_idle, self.waiting_since = False, time.monotonic()
        super().data_received(data)

    def on_response_complete(self) -> None:
        self._is_idle, self.waiting_since = True, time.monotonic()
        super().on_response_complete()

    @property
    def awaits_request(self) -> bool:
        """For all or the rest of one."""
        return self.conn.their_state in (h11.IDLE, h11.SEND_BODY) and not self.transport.get_write_buffer_size()

    def is_overdue(self, now: float) -> bool:
        unread = self.transport.get_write_buffer_size()
        if not unread or unread != self._unread:
            self._unread, self._read_at = unread, now
        # An idle connection has uvicorn's own time limit, which the first byte of a request cancels.
        if self.awaits_request and not (self._is_idle and self.conn.their_state is h11.IDLE):
            return now > self.waiting_since + REQUEST_SECONDS
        return now > self._read_at + UNREAD_REPLY_SECONDS


class _HeadWithBody:
    """A transport that sends a reply's head with its body, if that follows at once. Each packet costs a meter data."""

    def __init__(self, transport: asyncio.Transport, loop: asyncio.AbstractEventLoop) -> None:
        self._transport, self._loop, self._head = transport, loop, b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if self._head or not data.startswith(b"HTTP/"):
            head, self._head = self._head, b""
            self._transport.write(head + data)
        else:
            self._head = data
            self._loop.call_soon(self._flush)

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        if self._head:
            self.write(b"")
