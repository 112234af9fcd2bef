"""Decides what time it is, on a board that has no clock battery and a meter whose clock may be wrong."""

import ctypes
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

Source = Literal["auto", "host", "meter"]
EARLIEST = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
AGREE_SECONDS = 120
_STEP_SECONDS = 2
_MAX_ERROR_FIELD, _UNSYNCHRONISED_MICROSECONDS = 3, 16_000_000


@dataclass(frozen=True, slots=True)
class Moment:
    """What the three clocks showed when a telegram came."""

    monotonic: float
    host: float
    meter: float | None = None


def host_is_synchronised() -> bool:
    """What `timedatectl` reports. Where the system cannot be asked, its clock is taken to be right."""
    if sys.platform != "linux":
        return True
    timex = (ctypes.c_long * 64)()
    return ctypes.CDLL(None).adjtimex(timex) < 0 or bool(timex[_MAX_ERROR_FIELD] < _UNSYNCHRONISED_MICROSECONDS)


class Clock:
    """With source `auto` the host's clock counts once NTP has set it, or once the meter's agrees with it."""

    def __init__(self, source: Source, is_synchronised: Callable[[], bool] = host_is_synchronised) -> None:
        self._source = source
        self._is_synchronised = is_synchronised
        self._boot_time: float | None = None
        self._meter_time: float | None = None
        self.meter_ahead_seconds: float | None = None

    def observe(self, moment: Moment) -> None:
        if self._source == "meter":
            if _is_credible(moment):
                self._meter_time = moment.meter
            return
        boot_time = moment.host - moment.monotonic
        unmoved = self._boot_time is not None and abs(boot_time - self._boot_time) <= _STEP_SECONDS
        seconded = moment.meter is not None and abs(moment.meter - moment.host) <= AGREE_SECONDS
        # After a step that nothing vouches for, time goes on from the last setting that was believed.
        if moment.host >= EARLIEST and (unmoved or seconded or self._source == "host" or self._is_synchronised()):
            self._boot_time = boot_time
        if moment.meter is not None and self._boot_time is not None:
            self.meter_ahead_seconds = moment.meter - moment.monotonic - self._boot_time

    def time_of(self, moment: Moment) -> float | None:
        """None while unknown. A moment from before the host's clock was set gets its true time afterwards."""
        if self._source == "meter":
            return moment.meter if _is_credible(moment) else None
        return None if self._boot_time is None else self._boot_time + moment.monotonic

    def now(self) -> float | None:
        return self._meter_time if self._source == "meter" else self.time_of(present())


def present(meter: float | None = None) -> Moment:
    return Moment(time.monotonic(), time.time(), meter)


def _is_credible(moment: Moment) -> bool:
    ahead = moment.host >= EARLIEST and (moment.meter or 0) > moment.host + AGREE_SECONDS
    return moment.meter is not None and moment.meter >= EARLIEST and not ahead
