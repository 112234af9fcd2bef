"""Writes every signal and every slot to an InfluxDB server, from a thread of its own."""

import hashlib
import logging
import math
import re
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import urllib3

from allmend_chain.errors import Unreachable
from allmend_chain.transport import asked_pause
from allmend_node.meter_node.config import InfluxTarget
from allmend_node.meter_node.memory import hidden
from allmend_node.meter_node.spool import Spool

log = logging.getLogger(__name__)

_BATCH_LINES = 200
_TIMEOUT_SECONDS = 10
_LONGEST_PAUSE_SECONDS = 300
_LONGEST_RETRY_AFTER_SECONDS = 3600
_LOSS_NEWS_SECONDS = 3600
_WRITTEN, _TOO_LARGE = 204, 413
# With these words, a 400 or 422 is about points, which the server will never take. Any other is about the request,
# such as a proxy's or one for a wrong bucket, and the points are kept.
_BAD_POINTS = re.compile(
    "field type conflict|(beyond|outside)( of)?( the)? retention"
    "|unable to parse|partial write|line protocol|schema conflict"
)


class _NotNow(Unreachable):
    def __init__(self, text: str, retry_after: str | None) -> None:
        super().__init__(text)
        self.seconds = min(asked_pause(retry_after), _LONGEST_RETRY_AFTER_SECONDS)


def _client_library() -> Any:
    """Loaded only where a server is configured, since it takes 12 MB. NumPy would take as much again."""
    with hidden("numpy"):
        import influxdb_client
    return influxdb_client


class InfluxWriter:
    def __init__(self, target: InfluxTarget, folder: Path) -> None:
        self._target = target
        self._library = _client_library()
        self._client = self._library.InfluxDBClient(
            target.url, target.token, org=target.org, timeout=1000 * _TIMEOUT_SECONDS, enable_gzip=True
        )
        # Unlike `write_api`, it tells the reply's status.
        self._api = self._library.WriteService(self._client.api_client)
        name = hashlib.sha256(f"{target.url} {target.bucket}".encode()).hexdigest()[:12]
        self._spool = Spool(folder / f"influx-{name}.sqlite", target.buffer_bytes)
        # Room for the slots of the longest gap, which come all at once.
        self._fresh: deque[str] = deque(maxlen=40 * _BATCH_LINES)
        self._wake, self._stop = threading.Event(), threading.Event()
        self.thread = threading.Thread(target=self._run, name="influx", daemon=True)
        self.written = self.dropped = 0
        self.problem: str | None = None
        self._last_loss = (-math.inf, "")
        self._counting = threading.Lock()

    @property
    def loss(self) -> str | None:
        """Why points were dropped, for an hour after the last one."""
        when, why = self._last_loss
        recent = time.monotonic() < when + _LOSS_NEWS_SECONDS
        return f"points for InfluxDB were dropped, {self.dropped} since the start: {why}" if recent else None

    @property
    def waiting(self) -> int:
        return len(self._fresh) + self._spool.lines

    def add(self, measurement: str, time: int, fields: Mapping[str, float | int | bool | None]) -> None:
        point = self._library.Point(measurement).tag("node", self._target.node).time(time, "s")
        for name, value in fields.items():
            point.field(name, value)
        if line := point.to_line_protocol():
            self._drop(len(self._fresh) == self._fresh.maxlen, "they come faster than they can be stored")
            self._fresh.append(line)
        if len(self._fresh) >= _BATCH_LINES:
            self._wake.set()

    def stop(self) -> None:
        """What has not been sent goes to disk, for the next start."""
        self._stop.set()
        self._wake.set()
        self.thread.join(_TIMEOUT_SECONDS + 5)

    def _run(self) -> None:
        pause, next_try = 0, 0.0
        while not self._stop.is_set():
            self._wake.wait(self._target.flush_seconds)
            self._wake.clear()
            try:
                if time.monotonic() >= next_try:
                    self._send_all()
                    pause, self.problem = 0, None
            except (Unreachable, sqlite3.Error) as error:
                pause = min(2 * pause + 1, _LONGEST_PAUSE_SECONDS)
                wait = max(pause, error.seconds if isinstance(error, _NotNow) else 0)
                next_try, self.problem = time.monotonic() + wait, str(error)
            if self.problem:
                self._put_aside(self._take())
        while lines := self._take():
            self._put_aside(lines)
        self._spool.close()
        self._client.close()

    def _take(self) -> list[str]:
        lines = [self._fresh.popleft() for _ in range(min(len(self._fresh), 2 * _BATCH_LINES))]
        if len(self._fresh) >= _BATCH_LINES:
            self._wake.set()
        return lines

    def _send_all(self) -> None:
        """Fresh lines touch the disk only if they cannot be sent, which spares the flash memory."""
        if not self._stop.is_set() and (lines := self._take()):
            try:
                self._send(lines)
            except Unreachable:
                self._put_aside(lines)
                raise
        while self._spool.lines and not self._stop.is_set() and len(self._fresh) < 2 * _BATCH_LINES:
            mark, lines = self._spool.oldest(_BATCH_LINES)
            self._send(lines)
            self._spool.remove(mark)

    def _put_aside(self, lines: list[str]) -> None:
        try:
            self._drop(self._spool.push(lines) if lines else 0, "the buffer is full, see `buffer_mb`")
        except sqlite3.Error as error:
            self._drop(len(lines), f"the buffer cannot be written: {error}")

    def _drop(self, count: int, why: str) -> None:
        if count:
            with self._counting:
                if not self.loss or why != self._last_loss[1]:
                    log.warning("points for InfluxDB are dropped: %s", why)
                self._last_loss = time.monotonic(), why
                self.dropped += count

    def _send(self, lines: list[str]) -> None:
        """Counts only once all are settled, since after a failure in between all are sent again."""
        refusals = self._refusals(lines)
        for why in refusals:
            self._drop(1, why)
        self.written += len(lines) - len(refusals)

    def _refusals(self, lines: list[str]) -> list[str]:
        """One for each line that the server refuses even alone. Writing a point twice does no harm."""
        why = self._write(lines)
        if why is None or len(lines) == 1:
            return [why] if why else []
        if self._stop.is_set():
            raise Unreachable("the node stops")
        return self._refusals(lines[: len(lines) // 2]) + self._refusals(lines[len(lines) // 2 :])

    def _write(self, lines: list[str]) -> str | None:
        """Why the server will never take these lines together, if so."""
        target, body = self._target, "\n".join(lines).encode()
        try:
            _, status, _ = self._api.post_write_with_http_info(
                target.org, target.bucket, body, precision="s", content_type="text/plain; charset=utf-8"
            )
        except self._library.rest.ApiException as error:
            if error.status == _TOO_LARGE:
                return f"HTTP status {error.status}, too large"
            # Only the known words are passed on: the rest can quote a reading.
            if error.status in (400, 422) and (words := _BAD_POINTS.search(str(error.message))):
                return f"HTTP status {error.status}, {words[0]}"
            text = f"InfluxDB answers with HTTP status {error.status}: {error.message!s:.200}"
            raise _NotNow(text, error.retry_after) from None
        except (urllib3.exceptions.HTTPError, OSError, ValueError) as error:
            raise Unreachable(f"InfluxDB does not answer ({type(error).__name__})") from None
        if status != _WRITTEN:
            raise Unreachable(f"HTTP status {status} is not InfluxDB's answer to a write: is a login page in front?")
        return None
