"""The thread that owns the line to the meter: it reads, reconnects, and switches relays for other threads."""

import logging
import threading
import time
from collections import deque
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from datetime import tzinfo
from statistics import median

from allmend_chain.errors import AllmendError, InputError
from allmend_node.meter_node.clock import Moment, present
from allmend_node.meters.corrections import with_factor
from allmend_node.meters.errors import MeterRefuses, MeterUnreachable
from allmend_node.meters.meter import Meter, open_meter
from allmend_node.meters.settings import POLLED, MeterSettings
from allmend_node.meters.signals import relay_states
from allmend_node.meters.telegram import Telegram

log = logging.getLogger(__name__)

# A gateway that lost power leaves a connection that is open and silent for ever.
_REOPEN_AFTER_SECONDS = 1000
_RETRY_SECONDS = (0.5, 30)
# Meters lock a client out that tries a wrong password too often.
_REFUSED_RETRY_SECONDS = 300
_SWITCH_SECONDS = 30
_QUIET_SECONDS = 60
# While nobody collects, the oldest go. The registers are totals, so no energy goes with them.
_MAX_WAITING = 40


@dataclass(frozen=True, slots=True)
class Heard:
    moment: Moment
    telegram: Telegram


class MeterReader:
    def __init__(self, settings: MeterSettings, zone: tzinfo, on_news: threading.Event) -> None:
        self._settings, self._zone, self._on_news = settings, zone, on_news
        self._heard: deque[Heard] = deque(maxlen=_MAX_WAITING)
        self._switches: deque[tuple[int, bool, Future[None]]] = deque()
        self._stop = threading.Event()
        self.thread = threading.Thread(target=self._run, name="meter", daemon=True)
        self._created = time.monotonic()
        self._pauses: deque[float] = deque(maxlen=5)
        self.telegrams = self.faults = 0
        self.last_heard: float | None = None
        self.problem: str | None = None
        self.relay_states: dict[int, bool] = {}

    def collect(self) -> list[Heard]:
        return [self._heard.popleft() for _ in range(len(self._heard))]

    def silence(self) -> str | None:
        """Why nothing comes, once the meter has been quiet for longer than is its habit."""
        habit = median(self._pauses.copy() or [0])
        if time.monotonic() - (self.last_heard or self._created) < max(_QUIET_SECONDS, 3 * habit):
            return None
        return self.problem or "the meter sends nothing"

    def switch(self, number: int, connected: bool) -> None:
        """Returns once the meter has confirmed. A request that times out is not carried out later."""
        if self._settings.protocol not in POLLED:
            raise MeterRefuses(f"a {self._settings.protocol} port only sends: it cannot switch relays")
        request = number, connected, Future[None]()
        self._switches.append(request)
        try:
            request[2].result(_SWITCH_SECONDS)
        except TimeoutError:
            request[2].cancel()
            raise MeterUnreachable(self.problem or "the meter did not confirm in time") from None

    def stop(self) -> None:
        self._stop.set()
        self.thread.join(10)

    def _run(self) -> None:
        pause = _RETRY_SECONDS[0]
        while not self._stop.is_set():
            before = self.telegrams
            try:
                with closing(open_meter(self._settings)) as meter:
                    self._read(meter)
            except AllmendError as error:
                self.relay_states = {}
                self._note(error)
                pause = _RETRY_SECONDS[0] if self.telegrams > before else min(2 * pause, _RETRY_SECONDS[1])
                self._rest(_REFUSED_RETRY_SECONDS if isinstance(error, MeterRefuses) else pause, error)

    def _rest(self, seconds: float, error: AllmendError) -> None:
        until = time.monotonic() + seconds
        while not self._stop.wait(0.1) and time.monotonic() < until:
            while self._switches:
                if (done := self._switches.popleft()[2]).set_running_or_notify_cancel():
                    done.set_exception(MeterUnreachable(str(error)))

    def _read(self, meter: Meter) -> None:
        heard = time.monotonic()
        while not self._stop.is_set():
            self._serve_switches(meter)
            try:
                telegram = meter.read()
            except InputError as fault:
                self._note(fault)
                telegram = None
            if telegram:
                heard = time.monotonic()
                self._pass_on(telegram)
            elif time.monotonic() - heard > _REOPEN_AFTER_SECONDS:
                raise MeterUnreachable(self.problem or "the meter sends nothing")

    def _serve_switches(self, meter: Meter) -> None:
        while self._switches:
            number, connected, done = self._switches.popleft()
            if not done.set_running_or_notify_cancel():
                continue
            try:
                meter.set_relay(number, connected)
            except AllmendError as error:
                done.set_exception(error)
                if isinstance(error, MeterUnreachable):
                    raise
            else:
                self.relay_states = self.relay_states | {number: connected}
                done.set_result(None)

    def _pass_on(self, telegram: Telegram) -> None:
        if self.last_heard is None:
            profile = f" with the scalers of profile {telegram.profile}" if telegram.profile else ""
            log.info("the meter is being read%s", profile)
        telegram = with_factor(telegram, self._settings.factor)
        moment = present(telegram.time.instant(self._zone, near=time.time()) if telegram.time else None)
        if self.last_heard:
            self._pauses.append(moment.monotonic - self.last_heard)
        self._heard.append(Heard(moment, telegram))
        self.relay_states = self.relay_states | relay_states(telegram)
        self.telegrams += 1
        self.last_heard, self.problem = moment.monotonic, None
        self._on_news.set()

    def _note(self, error: AllmendError) -> None:
        # One bad frame among good ones is only counted.
        is_lasting = self.last_heard is None or time.monotonic() - self.last_heard > _QUIET_SECONDS
        if (is_lasting and not self.problem) or (isinstance(error, MeterUnreachable) and str(error) != self.problem):
            log.warning("meter: %s", error)
        self.faults += 1
        self.problem = str(error)
