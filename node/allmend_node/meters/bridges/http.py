"""Asks a reader over HTTP, as HomeWizard's P1 meter answers at /api/v1/telegram and /api/v1/data."""

import time
from collections import deque

import urllib3

from allmend_node.meters.bridges.payloads import MAX_PAYLOAD, decode_payload, named_values
from allmend_node.meters.decoder import Decoder, Event
from allmend_node.meters.errors import Malformed, MeterRefuses, MeterUnreachable
from allmend_node.meters.port import TICK_SECONDS
from allmend_node.meters.pushing import accepted
from allmend_node.meters.settings import MeterSettings
from allmend_node.meters.telegram import MeterTime, Telegram

_TIMEOUT_SECONDS = 5


class HttpMeter:
    def __init__(self, settings: MeterSettings) -> None:
        self._settings = settings
        self._pool = urllib3.PoolManager(timeout=_TIMEOUT_SECONDS, retries=urllib3.Retry(1, connect=0, redirect=0))
        # A query may hold a key, so errors name the host alone.
        self._host = urllib3.util.parse_url(settings.port).netloc
        self._decoder = Decoder(settings.keys, settings.profile)
        self._events: deque[Event] = deque()
        self._due = 0.0
        self._last_time: MeterTime | None = None

    def read(self) -> Telegram | None:
        if not self._events:
            if (wait := self._due - time.monotonic()) > 0:
                time.sleep(min(wait, TICK_SECONDS))
                return None
            self._due = time.monotonic() + max(self._settings.poll_seconds, TICK_SECONDS)
            self._events += self._decode(self._fetch())
        telegram = accepted(self._events.popleft(), self._settings.keys) if self._events else None
        # A reader that has lost its meter goes on serving the last telegram.
        if telegram is None or (telegram.time and telegram.time == self._last_time):
            return None
        self._last_time = telegram.time
        return telegram

    def set_relay(self, number: int, connected: bool) -> None:
        raise MeterRefuses("a reader on HTTP cannot switch the meter's relays")

    def close(self) -> None:
        self._pool.clear()

    def _decode(self, payload: bytes) -> list[Event]:
        wanted = self._settings.values
        if not wanted:
            return decode_payload(self._decoder, payload)
        values = named_values(payload, wanted)
        if missing := [each for each in wanted if each.is_register and each.code not in values]:
            return [Malformed(f"{self._host} sends no number at `{'.'.join(missing[0].path)}`")]
        return [Telegram("http", values)]

    def _fetch(self) -> bytes:
        login, headers = self._settings.login, {}
        if login.password:
            secret = login.password.decode()
            basic = login.username and urllib3.make_headers(
                basic_auth=f"{login.username}:{secret}".encode().decode("latin-1")
            )
            headers = basic or {"Authorization": f"Bearer {secret}"}
        try:
            reply = self._pool.request(
                "GET", self._settings.port, headers=headers, redirect=False, preload_content=False
            )
            payload = reply.read(MAX_PAYLOAD + 1)
        except (urllib3.exceptions.HTTPError, ValueError):
            raise MeterUnreachable(f"{self._host} does not answer") from None
        if len(payload) > MAX_PAYLOAD:
            reply.close()
            raise MeterUnreachable(f"{self._host} sends more than {MAX_PAYLOAD} bytes")
        if reply.status != 200:
            hint = ": is its local API on, and is the password right?" if reply.status in (401, 403) else ""
            raise MeterUnreachable(f"{self._host} answers with status {reply.status}{hint}")
        return payload
