"""The hourly prices under which boilers, each running as cheaply and early as it can, make the lowest peak.

Kreft et al. 2023, 3.2, solve this bilevel problem as an integer program. But a boiler's answer is only a sorting of
the hours, so every allowed profile can be tried.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

from allmend_apps.flexibility.cost import Array, Indices
from allmend_apps.flexibility.horizon import SLOT_HOURS, SLOTS_AN_HOUR

LEVELS = 3
CHANGES = 4  # in a day, one at midnight included


@dataclass(frozen=True)
class Boilers:
    power_kw: Array
    daily_kwh: Array  # a row a day, a column a boiler

    def in_order(self, hours: int) -> Array:
        """What they draw together on each day, in the first, second and later slots of their choice."""
        left = self.daily_kwh[:, :, None] / SLOT_HOURS - self.power_kw[:, None] * np.arange(hours * SLOTS_AN_HOUR)
        return np.asarray(np.clip(left, 0, self.power_kw[:, None]).sum(axis=1))

    def answer(self, levels: Indices) -> Array:
        """Their power on each day and slot under these hourly price levels (eq. 1)."""
        by_rank = self.in_order(len(levels)).reshape(-1, len(levels), SLOTS_AN_HOUR)
        return by_rank[:, _ranks(levels)].reshape(len(by_rank), -1)


def design(inflexible_kw: Array, boilers: Boilers) -> Indices:
    """Each hour's price level, from 0 for the cheapest. `inflexible_kw` has a row a day and a column a slot.

    The lowest absolute peak wins (eq. 2 and 3). Ties go to the flattest load, the fewest changes, the lowest levels.
    """
    days, hours = len(inflexible_kw), inflexible_kw.shape[1] // SLOTS_AN_HOUR
    # By day, hour, the hour's rank in the boilers' choice, and quarter.
    load = inflexible_kw.reshape(days, hours, 1, -1) + boilers.in_order(hours).reshape(days, 1, hours, -1)
    peaks, squares = np.abs(load).max(axis=(0, 3)), (load**2).mean(axis=(0, 3))
    candidates, at = _profiles(hours), np.arange(hours)
    for table, total in ((peaks, np.max), (squares, np.mean)):
        scores = total(table[at, _ranks(candidates)], axis=1)
        candidates = candidates[scores <= scores.min() * (1 + 1e-9)]
    changes = (candidates != np.roll(candidates, 1, axis=1)).sum(axis=1)
    return np.array(candidates[np.lexsort((candidates.sum(axis=1), changes))[0]], np.intp)


def _ranks(levels: Indices) -> Indices:
    return levels.argsort(axis=-1, kind="stable").argsort(axis=-1, kind="stable")


@cache
def _profiles(hours: int) -> Indices:
    found = [np.zeros((1, hours), np.int8)]
    for count in range(2, min(CHANGES, hours) + 1):
        starts = np.array(list(combinations(range(hours), count)))
        # Before the first change, the last period of the day goes on.
        period = (starts[:, :, None] <= np.arange(hours)).sum(axis=1) - 1
        for levels in product(range(LEVELS), repeat=count):
            if all(levels[at] != levels[at - 1] for at in range(count)) and len(set(levels)) == max(levels) + 1:
                found.append(np.array(levels, np.int8)[period])
    return np.vstack(found)
