"""Writes every signal and every slot to an InfluxDB server, from a thread of its own."""

import hashlib
import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import urllib3

from allmend_chain.errors import Unreachable
from allmend_node.meter_node.config import InfluxTarget
from allmend_node.meter_node.memory import hidden
from allmend_node.meter_node.spool import Spool

log = logging.getLogger(__name__)

_BATCH_LINES = 200
_TIMEOUT_SECONDS = 10
_LONGEST_PAUSE_SECONDS = 300
# The server will never take these lines, so sending them again would block all that follow.
_FINAL_STATUSES = (400, 413, 422)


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
        self._api = self._client.write_api(self._library.client.write_api.SYNCHRONOUS)
        name = hashlib.sha256(f"{target.url} {target.bucket}".encode()).hexdigest()[:12]
        self._spool = Spool(folder / f"influx-{name}.sqlite", target.buffer_bytes)
        # Room for the slots of the longest gap, which come all at once.
        self._fresh: deque[str] = deque(maxlen=40 * _BATCH_LINES)
        self._wake, self._stop = threading.Event(), threading.Event()
        self.thread = threading.Thread(target=self._run, name="influx", daemon=True)
        self.written = self.dropped = 0
        self.problem: str | None = None

    @property
    def waiting(self) -> int:
        return len(self._fresh) + self._spool.lines

    def add(self, measurement: str, time: int, fields: Mapping[str, float | int | bool | None]) -> None:
        point = self._library.Point(measurement).tag("node", self._target.node).time(time, "s")
        for name, value in fields.items():
            point.field(name, value)
        if line := point.to_line_protocol():
            self.dropped += len(self._fresh) == self._fresh.maxlen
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
                next_try, self.problem = time.monotonic() + pause, str(error)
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
            self.dropped += self._spool.push(lines) if lines else 0
        except sqlite3.Error:
            self.dropped += len(lines)

    def _send(self, lines: list[str]) -> None:
        try:
            self._api.write(self._target.bucket, record=lines, write_precision="s")
        except self._library.rest.ApiException as error:
            refusal = f"HTTP status {error.status}: {error.message!s:.200}"
            if error.status not in _FINAL_STATUSES:
                raise Unreachable(f"InfluxDB answers with {refusal}") from None
            if not self.dropped:
                log.warning("InfluxDB refuses some points for good (HTTP status %s)", error.status)
            self.dropped += len(lines)
        except (urllib3.exceptions.HTTPError, OSError, ValueError) as error:
            raise Unreachable(f"InfluxDB does not answer ({type(error).__name__})") from None
        else:
            self.written += len(lines)
