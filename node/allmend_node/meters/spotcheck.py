"""What can be told of the registers where power comes too seldom to add up, or not at all."""

import math
from collections import deque

# Some meters send or refresh their registers only once an hour.
REGISTERS_SECONDS = 3900
_HOURLY = range(3300, REGISTERS_SECONDS + 1)
_AGREEING, _CONTRADICTING = 2, 4
_RECENT, _WITNESSES, _KEPT = 4, 3, 24
_SAME_DIGITS = 0.01


class SpotCheck:
    """Pure. One look at the power says little about a stretch, so it takes several, and never corrects a scale."""

    def __init__(self) -> None:
        # Wh by the registers and by the power.
        self._stretches: deque[tuple[float, float]] = deque(maxlen=_KEPT)
        self._start: tuple[float, float] | None = None
        self._watts: list[float] = []

    def see_power(self, watts: float) -> None:
        self._watts = [*self._watts[-_KEPT:], watts]

    def see_registers(self, time: float, wh: float, least_wh: float) -> None:
        """Import and export together, whenever they have changed."""
        if self._start and self._watts and 0 < (seconds := time - self._start[0]) <= 3 * REGISTERS_SECONDS:
            stretch = wh - self._start[1], sum(self._watts) / len(self._watts) * seconds / 3600
            if max(stretch) < least_wh:
                return
            self._stretches.append(stretch)
        self._start, self._watts = (time, wh), []

    @property
    def agrees(self) -> bool:
        recent = list(self._stretches)[-_RECENT:]
        return sum(wh / _AGREEING <= by_power <= wh * _AGREEING for wh, by_power in recent) >= _WITNESSES

    @property
    def contradicting_ratio(self) -> float | None:
        """How many times the power the registers count, if that is far off in sum and in most stretches."""
        by_registers, by_power = (sum(stretch[side] for stretch in self._stretches) for side in (0, 1))
        if len(self._stretches) < _KEPT or not by_power:
            return None
        far = sum(max(stretch) > _CONTRADICTING * min(stretch) for stretch in self._stretches)
        ratio = by_registers / by_power
        return ratio if far > _KEPT * 3 // 4 and not 1 / _CONTRADICTING <= ratio <= _CONTRADICTING else None


def is_an_hour(seconds: float) -> bool:
    return int(seconds) in _HOURLY


def moved_decimals(before: int, after: int) -> int:
    """By how many places, if `after` has the digits of `before`; else 0."""
    places = math.log10(after / before) if before > 0 and after > 0 else 0
    return round(places) if abs(places - round(places)) < _SAME_DIGITS else 0
