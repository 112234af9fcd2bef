"""A node's mobile link: a TCP proxy on loopback that can fail, and that counts and keeps what passes."""

import re
import select
import socket
import struct
import threading
from contextlib import suppress
from typing import Self
from urllib.parse import urlsplit

# IPv4, TCP and its time stamps.
_HEADER_BYTES = 52
_SEGMENT_BYTES = 1400
# Where Linux's tcp_info has the segments out and in.
_SEGMENTS = struct.Struct("136xII")
# The packets that end a connection.
_CLOSING_PACKETS = 4


class Uplink:
    def __init__(self, url: str) -> None:
        self._server = "127.0.0.1", urlsplit(url).port or 80
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._links: dict[socket.socket, socket.socket] = {}
        self._requests: dict[socket.socket, bytearray] = {}
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run)
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self.down = self.loses_replies = False
        self.transactions: list[bytes] = []
        self._bytes = 0

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self.hang_up()
        self._listener.close()

    def hang_up(self) -> int:
        """Ends all connections, and gives the bytes so far in both directions, with IP and TCP headers."""
        with self._lock:
            for client in list(self._requests):
                self._close(client)
            return self._bytes

    def _run(self) -> None:
        while not self._stop.is_set():
            with suppress(OSError, ValueError):
                for ready in select.select([self._listener, *self._links], [], [], 0.05)[0]:
                    with self._lock:
                        self._accept() if ready is self._listener else self._forward(ready)

    def _accept(self) -> None:
        client = self._listener.accept()[0]
        try:
            server = socket.create_connection(self._server)
        except OSError:
            client.close()
            return
        for end in (client, server):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._links |= {client: server, server: client}
        self._requests[client] = bytearray()

    def _forward(self, source: socket.socket) -> None:
        if source not in self._links:
            return
        client = source if source in self._requests else self._links[source]
        with suppress(OSError):
            data = source.recv(65_536)
            # Loopback's segments are larger than a real link's.
            self._bytes += len(data) + len(data) // _SEGMENT_BYTES * _HEADER_BYTES
            if source is client:
                self._note(self._requests[client], data)
            if data and not self.down and (source is client or not self.loses_replies):
                self._links[source].sendall(data)
                return
        self._close(client)

    def _note(self, unread: bytearray, data: bytes) -> None:
        unread += data
        while (end := unread.find(b"\r\n\r\n") + 4) >= 4:
            length = re.search(rb"content-length: (\d+)", unread[:end].lower())
            size = int(length[1]) if length else 0
            if len(unread) < end + size:
                return
            if unread.startswith(b"POST /allmend/v1/txs "):
                self.transactions.append(bytes(unread[end : end + size]))
            del unread[: end + size]

    def _close(self, client: socket.socket) -> None:
        segments = _SEGMENTS.unpack(client.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _SEGMENTS.size))
        self._bytes += (sum(segments) + _CLOSING_PACKETS) * _HEADER_BYTES
        server = self._links.pop(client)
        del self._links[server], self._requests[client]
        client.close()
        server.close()
