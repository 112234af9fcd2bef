"""One HTTP connection pool with time and size limits, for the engine's RPC and for gateways."""

import http.client
import io
import ipaddress
import math
import socket
import time
from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection

from allmend_chain.errors import InputError, Unreachable
from allmend_chain.limits import MAX_CLIENT_CONNECTIONS

API = "/allmend/v1"
PROTOBUF = "application/x-protobuf"
MAX_REPLY_BYTES = 64 * 2**20
# A timeout is for one read, so a server that sends a byte now and then could hold its client for ever.
_TIMEOUTS_PER_REPLY = 20
# On Linux an acknowledgement then rides on the next request, and is no packet of its own.
_FEWER_ACKS = [(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 0)] if hasattr(socket, "TCP_QUICKACK") else []
_GIVE_UP = ContextVar("give_up", default=math.inf)


def asked_pause(retry_after: str | None) -> float:
    """The seconds that a Retry-After header asks for, as a number or a date. 0 if it is neither."""
    try:
        return urllib3.Retry().parse_retry_after(retry_after or "0")
    except (urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
        return 0


def client_of(address: tuple[str, int] | None) -> str:
    """Whom a limit counts against: an IPv4 address, or an IPv6 network of the size that one household gets."""
    host = address[0] if address else ""
    try:
        parsed = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))


class _TimedReader(io.RawIOBase):
    """Ends a request that is past its time, whether in the headers or in the body."""

    def __init__(self, link: io.RawIOBase) -> None:
        self._socket = link

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        if time.monotonic() > _GIVE_UP.get():
            raise TimeoutError("timed out")
        return self._socket.readinto(buffer)

    def close(self) -> None:
        self._socket.close()
        super().close()


class _TimedResponse(http.client.HTTPResponse):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.fp = io.BufferedReader(_TimedReader(self.fp.detach()))


class _Connection(HTTPConnection):
    """Sends a request's head and body together. A packet saved is 100 bytes of a meter's data plan."""

    response_class = _TimedResponse
    _unsent: list[bytes] | None = None

    def request(self, *arguments: Any, **options: Any) -> None:
        parts = self._unsent = []
        try:
            super().request(*arguments, **options)
        finally:
            self._unsent = None
        self.send(b"".join(parts))

    def send(self, data: Any) -> None:
        if self._unsent is None:
            super().send(data)
        else:
            self._unsent.append(data)


class _PlainPool(urllib3.HTTPConnectionPool):
    ConnectionCls = type("HTTPConnection", (_Connection,), {})


class _TlsPool(urllib3.HTTPSConnectionPool):
    ConnectionCls = type("HTTPSConnection", (_Connection, HTTPSConnection), {})


class Http:
    def __init__(self, url: str, timeout: float) -> None:
        try:
            parsed = urllib3.util.parse_url(url)
        except urllib3.exceptions.LocationParseError:
            parsed = urllib3.util.Url()
        if parsed.scheme not in ("http", "https") or not parsed.host:
            raise InputError(f"{url!r} is not an address such as http://host:port")
        self.url, self._timeout = url.rstrip("/"), timeout
        self._pool = urllib3.PoolManager(
            # The meters of a devnet share a pool, and each may have a request waiting.
            maxsize=MAX_CLIENT_CONNECTIONS,
            socket_options=[*HTTPConnection.default_socket_options, *_FEWER_ACKS],
            # One repeat covers a kept connection that the server has closed. Every request of ours is idempotent.
            retries=urllib3.Retry(
                total=1, connect=0, redirect=0, allowed_methods=None, respect_retry_after_header=False
            ),
        )
        self._pool.pool_classes_by_scheme = {"http": _PlainPool, "https": _TlsPool}

    def open(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        held: float = 0,
    ) -> urllib3.BaseHTTPResponse:
        """The caller reads the body. The server may hold its answer for `held` seconds."""
        timeout = urllib3.Timeout(connect=min(self._timeout, 5), read=self._timeout + held)
        try:
            return self._pool.request(
                method,
                self.url + path,
                body=body,
                headers=headers,
                timeout=timeout,
                redirect=False,
                preload_content=False,
            )
        except urllib3.exceptions.HTTPError as error:
            raise self.unreachable(error) from None

    def request(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        held: float = 0,
    ) -> tuple[int, bytes]:
        before = _GIVE_UP.set(time.monotonic() + _TIMEOUTS_PER_REPLY * self._timeout + held)
        try:
            return self._read(self.open(method, path, body, headers, held))
        finally:
            _GIVE_UP.reset(before)

    def _read(self, response: urllib3.BaseHTTPResponse) -> tuple[int, bytes]:
        data = bytearray()
        try:
            for chunk in response.stream(2**16, decode_content=True):
                data += chunk
                if len(data) > MAX_REPLY_BYTES:
                    response.close()
                    raise Unreachable(f"{self.url} sent more than {MAX_REPLY_BYTES} bytes")
        except urllib3.exceptions.HTTPError as error:
            raise self.unreachable(error) from None
        finally:
            response.release_conn()
        return response.status, bytes(data)

    def unreachable(self, error: Exception) -> Unreachable:
        cause = getattr(error, "reason", None) or error
        return Unreachable(f"{self.url} does not answer: {cause.__cause__ or cause}")

    def close(self) -> None:
        self._pool.clear()
