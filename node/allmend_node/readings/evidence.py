"""What a register in the same rows shows about a curve: its stamps, its empty cells and its totals."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

from allmend_apps.calendar import DAY_SECONDS
from allmend_node.readings.pieces import LONGEST_SPLIT
from allmend_node.readings.series import Quality, Series
from allmend_node.readings.values import Amounts

_COMPARED_ROWS = 3000
_ENOUGH_ROWS = 8
# Shares of the energy by which the curve may stray from the register's steps.
_ALIKE, _SAME = 0.25, 0.03


class Witness:
    """It compares the two by their shape alone, so their units do not matter."""

    def __init__(self, curve: Amounts, register: Amounts, is_newest_first: bool) -> None:
        self._order = -1 if is_newest_first else 1
        self._curve, self._register = curve[:: self._order], register[:: self._order]
        steps = [None if one is None or other is None else other - one for one, other in pairwise(self._register)]
        self._steps = {"end": [None, *steps], "start": [*steps, None]}
        self._errors = {edge: self._error(own) for edge, own in self._steps.items()}

    @property
    def edge(self) -> str | None:
        """The end of each row's interval at which the register was read."""
        best, other = sorted(self._errors, key=self._errors.__getitem__)
        return best if self._errors[best] < min(_ALIKE, self._errors[other] / 3) else None

    def completed(self) -> list[int | None]:
        """The curve with zeros in its empty cells while the register stood still, unless that caught up afterwards."""
        curve, edge = list(self._curve), min(self._errors, key=self._errors.__getitem__)
        steps = self._steps[edge]
        scale = self._scale(steps)
        still: list[int] = []
        for row, (value, step) in enumerate(zip(self._curve, steps, strict=True)):
            if value is None and step == 0:
                still.append(row)
                continue
            if step is None or (value is not None and step <= 1.5 * scale * abs(value)):
                curve[row - len(still) : row] = [0] * len(still)
            still = []
        curve[len(curve) - len(still) :] = [0] * len(still)
        return (curve if self._errors[edge] < _SAME else list(self._curve))[:: self._order]

    def opening_row(self) -> int | None:
        """One that only holds the register's reading before the first interval, or after the last."""
        row = {"end": 0, "start": len(self._curve) - 1}.get(self.edge or "")
        if row is None or self._curve[row] is not None or self._register[row] is None:
            return None
        return row if self._order > 0 else len(self._curve) - 1 - row

    def _pairs(self, steps: Amounts) -> list[tuple[int, int]]:
        pairs = zip(self._curve, steps, strict=True)
        return [(abs(value), step) for value, step in pairs if value and step is not None][:_COMPARED_ROWS]

    def _scale(self, steps: Amounts) -> float:
        return median([step / value for value, step in self._pairs(steps)] or [0])

    def _error(self, steps: Amounts) -> float:
        pairs, scale = self._pairs(steps), self._scale(steps)
        if len(pairs) < _ENOUGH_ROWS or scale <= 0:
            return 1
        return sum(min(abs(step / scale - value), value) for value, step in pairs) / sum(value for value, _ in pairs)


def daily_totals(steps: Series) -> Series:
    """Joins a register's unbroken steps into totals of up to a day, which are too long to pass for readings."""
    assert steps.seconds is not None
    totals: list[list[int]] = []
    for start, seconds, value in zip(steps.starts, steps.seconds, steps.values, strict=True):
        if value is None:
            continue
        if totals and totals[-1][1] == start and (start % DAY_SECONDS or start - totals[-1][0] <= LONGEST_SPLIT):
            totals[-1][1:] = start + seconds, totals[-1][2] + value
        else:
            totals.append([start, start + seconds, value])
    long: Sequence[list[int]] = [total for total in totals if total[1] - total[0] > LONGEST_SPLIT]
    return replace(
        steps,
        starts=[start for start, _, _ in long],
        seconds=[end - start for start, end, _ in long],
        values=[value for _, _, value in long],
        quality=bytes([Quality.MEASURED]) * len(long),
    )
