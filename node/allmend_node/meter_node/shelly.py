"""A contact of a Shelly of generation 2 or later, over its JSON-RPC. Its own timer ends what we fail to end."""

import hashlib
import json
import math
import re
import secrets
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import urllib3

from allmend_chain.errors import AllmendError
from allmend_node.meters.errors import MeterRefuses, MeterUnreachable

TIMER_SECONDS = 300
RENEW_SECONDS = 60
_TIMEOUT_SECONDS = 3
_MAX_REPLY_BYTES = 2**16
_PATH, _USER = "/rpc", "admin"


@dataclass(frozen=True)
class Contact:
    url: str
    channel: int = 0
    password: str | None = field(default=None, repr=False)
    # Whether the output is on when nothing holds it.
    rests_on: bool = True


class Shelly:
    """For any thread. It leaves its rest only on a timer, which `renew` winds up again."""

    def __init__(self, contact: Contact) -> None:
        self._contact = contact
        self._pool = urllib3.PoolManager(timeout=_TIMEOUT_SECONDS, retries=False)
        self._lock = threading.Lock()
        self.is_renewed = False
        self._due = -math.inf
        # As the device last said, or None while it does not answer.
        self.is_held: bool | None = None
        self.problem: str | None = None

    def hold(self, held: bool) -> None:
        """Returns once the device has confirmed. After a failure nothing is renewed."""
        with self._lock:
            self.is_renewed = False
            self._exchange(held)
            self.is_renewed = held

    def renew(self) -> None:
        """Call it often. At rest it only looks, so a contact that was switched by hand stays."""
        with self._lock:
            if time.monotonic() >= self._due:
                with suppress(AllmendError):
                    self._exchange(True if self.is_renewed else None)

    def _exchange(self, held: bool | None) -> None:
        self._due = time.monotonic() + RENEW_SECONDS
        channel, rests_on = {"id": self._contact.channel}, self._contact.rests_on
        try:
            if held is not None:
                timer = {"toggle_after": TIMER_SECONDS} if held else {}
                self._call("Switch.Set", channel | {"on": held != rests_on} | timer)
            output = self._call("Switch.GetStatus", channel).get("output")
            if not isinstance(output, bool) or held not in (None, output != rests_on):
                raise MeterRefuses(f"the Shelly at {self._contact.url} did not switch")
        except AllmendError as error:
            self.is_held, self.problem = None, str(error)
            raise
        self.is_held, self.problem = output != rests_on, None

    def _call(self, method: str, parameters: dict[str, Any]) -> dict[str, Any]:
        name, body = f"the Shelly at {self._contact.url}", {"id": 1, "method": method, "params": parameters}
        try:
            reply, data = self._post(body, {})
            if reply.status == 401 and self._contact.password:
                challenge = reply.headers.get("WWW-Authenticate", "")
                reply, data = self._post(body, {"Authorization": _digest(challenge, self._contact.password)})
            if reply.status == 401:
                raise MeterRefuses(f"{name} needs another password")
            answer = json.loads(data)
        except urllib3.exceptions.HTTPError:
            raise MeterUnreachable(f"{name} does not answer") from None
        except (ValueError, RecursionError):
            answer = None
        match answer:
            case {"result": dict(result)}:
                return result
            case {"error": {"message": str(message)}}:
                raise MeterRefuses(f"{name} refuses {method}: {message[:200]!r}")
        raise MeterRefuses(f"{name} does not speak the RPC of generation 2 and later")

    def _post(self, body: object, headers: dict[str, str]) -> tuple[urllib3.BaseHTTPResponse, bytes]:
        url = self._contact.url.rstrip("/") + _PATH
        reply = self._pool.request("POST", url, json=body, headers=headers, redirect=False, preload_content=False)
        try:
            return reply, reply.read(_MAX_REPLY_BYTES)
        finally:
            reply.close()
            reply.release_conn()


def _digest(challenge: str, password: str) -> str:
    """RFC 7616 with SHA-256."""

    def hashed(*parts: str) -> str:
        return hashlib.sha256(":".join(parts).encode()).hexdigest()

    told = dict(re.findall(r'(\w+)="?([^",]*)', challenge))
    realm, nonce, count, own = told.get("realm", ""), told.get("nonce", ""), "00000001", secrets.token_hex(8)
    response = hashed(hashed(_USER, realm, password), nonce, count, own, "auth", hashed("POST", _PATH))
    return (
        f'Digest username="{_USER}", realm="{realm}", nonce="{nonce}", uri="{_PATH}", algorithm=SHA-256, '
        f'qop=auth, nc={count}, cnonce="{own}", response="{response}"'
    )
