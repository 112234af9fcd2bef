"""Event-driven metering: keeps the peaks of a power curve in few records, and all of its energy.

Chicco and Mazza, 2019, section 3.
"""

from dataclasses import dataclass
from fractions import Fraction

from allmend_apps.calendar import SLOT_SECONDS


@dataclass(frozen=True, slots=True)
class Segment:
    """The energy imported between two events. Times are Unix seconds."""

    start: int
    end: int
    watt_seconds: int

    @property
    def seconds(self) -> int:
        return self.end - self.start

    @property
    def watts(self) -> Fraction:
        return Fraction(self.watt_seconds, self.seconds)


class EventRecorder:
    """Takes a meter's power as it comes, and hands back a segment whenever one ends.

    A segment ends when the power steps by more than `step_watts`, when its deviations from the segment's first value
    add up to more than `drift_watt_seconds`, and with every slot, so that a restart loses at most one slot.
    A silence of more than `max_silence` seconds is covered by no segment.
    """

    def __init__(self, step_watts: int = 120, drift_watt_seconds: int = 500, max_silence: int = 60) -> None:
        self._step, self._drift_limit, self._max_silence = step_watts, drift_watt_seconds, max_silence
        self._open: Segment | None = None
        self._last: int | None = None
        self._watts = self._target = self._drift = 0

    def feed(self, instant: int, watts: int) -> list[Segment]:
        """`watts` is the mean import since the sample before. A sample that is not later than that one is ignored."""
        since = self._last
        if since is not None and instant <= since:
            return []
        self._last = instant
        if since is None or instant - since > self._max_silence:
            return self.close()
        ended = []
        while since < instant:
            until = min(instant, since - since % SLOT_SECONDS + SLOT_SECONDS)
            self._drift += (watts - self._target) * (until - since)
            if abs(watts - self._watts) > self._step or abs(self._drift) > self._drift_limit:
                ended += self.close()
            if self._open is None:
                self._open, self._target, self._drift = Segment(since, since, 0), watts, 0
            self._open = Segment(self._open.start, until, self._open.watt_seconds + watts * (until - since))
            self._watts, since = watts, until
            if until % SLOT_SECONDS == 0:
                ended += self.close()
        return ended

    def close(self) -> list[Segment]:
        """End the open segment, as before a shutdown."""
        ended, self._open = self._open, None
        return [ended] if ended else []
