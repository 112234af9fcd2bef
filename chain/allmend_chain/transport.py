"""One HTTP connection pool with time and size limits, for the engine's RPC and for gateways."""

import ipaddress
from collections.abc import Mapping

import urllib3

from allmend_chain.errors import InputError, Unreachable
from allmend_chain.limits import MAX_CLIENT_CONNECTIONS

API = "/allmend/v1"
PROTOBUF = "application/x-protobuf"
MAX_REPLY_BYTES = 64 * 2**20


def client_of(address: tuple[str, int] | None) -> str:
    """Whom a limit counts against: an IPv4 address, or an IPv6 network of the size that one household gets."""
    host = address[0] if address else ""
    try:
        parsed = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))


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
            # One repeat covers a kept connection that the server has closed. Every request of ours is idempotent.
            retries=urllib3.Retry(
                total=1, connect=0, redirect=0, allowed_methods=None, respect_retry_after_header=False
            ),
        )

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
        response = self.open(method, path, body, headers, held)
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
