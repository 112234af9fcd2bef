"""Conditions that somebody should know of. Each change goes to the log and to the webhook."""

import json
import logging
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from enum import StrEnum

import urllib3

log = logging.getLogger(__name__)

FORMAT = 1
_LONGEST_PAUSE_SECONDS = 900


class Alert(StrEnum):
    METER = "meter"
    CLOCK = "clock"
    CHAIN = "chain"
    BALLOT = "ballot"
    EXPORT = "export"
    INFLUX = "influx"
    LOW_BALANCE = "low_balance"
    RELAY_CUT = "relay_cut"
    CONTROL = "control"
    LOST_SEALS = "lost_seals"
    HOME = "home"


class Alerts:
    def __init__(self, webhook: str | None) -> None:
        self._webhook = webhook
        self._since: dict[Alert, float] = {}
        # Only an alert's newest state waits to be sent, so an outage builds up nothing.
        self._unsent: dict[Alert, bytes] = {}
        self._lock = threading.Lock()
        self._sending = False
        self._stop = threading.Event()
        self.active: dict[Alert, str] = {}

    def update(self, alert: Alert, problem: str | None, patience: float = 0) -> None:
        """Raises the alert once a problem has lasted `patience` seconds; no problem ends it."""
        now = time.monotonic()
        if problem is None:
            self._since.pop(alert, None)
            if alert in self.active:
                self.active = {other: text for other, text in self.active.items() if other != alert}
                log.info("alert %s is over", alert)
                self._announce(alert, None)
        elif now - self._since.setdefault(alert, now) >= patience:
            is_new = alert not in self.active
            self.active = self.active | {alert: problem}
            if is_new:
                log.warning("alert %s: %s", alert, problem)
                self._announce(alert, problem)

    def stop(self) -> None:
        self._stop.set()

    def _announce(self, alert: Alert, problem: str | None) -> None:
        if not self._webhook:
            return
        time_text = datetime.now(UTC).isoformat(timespec="seconds")
        body = {"format": FORMAT, "alert": alert, "active": bool(problem), "text": problem or "over", "time": time_text}
        with self._lock:
            self._unsent[alert] = json.dumps(body).encode()
            if not self._sending:
                self._sending = True
                threading.Thread(target=self._send_all, args=(self._webhook,), name="webhook", daemon=True).start()

    def _send_all(self, url: str) -> None:
        pause = 0
        while not self._stop.wait(pause):
            with self._lock:
                self._sending = bool(self._unsent)
                if not self._sending:
                    return
                alert, body = next(iter(self._unsent.items()))
            if _post(url, body):
                pause = 0
                with self._lock:
                    if self._unsent[alert] == body:
                        del self._unsent[alert]
            else:
                if not pause:
                    log.warning("the webhook does not take the alert; trying on")
                pause = min(2 * pause + 1, _LONGEST_PAUSE_SECONDS)


def _post(url: str, body: bytes) -> bool:
    with suppress(urllib3.exceptions.HTTPError), urllib3.PoolManager(timeout=10, retries=False) as pool:
        login = urllib3.make_headers(basic_auth=urllib3.util.parse_url(url).auth)
        headers = {"Content-Type": "application/json", **login}
        response = pool.request("POST", url, body=body, headers=headers, redirect=False, preload_content=False)
        response.close()
        return 200 <= response.status < 300
    return False
