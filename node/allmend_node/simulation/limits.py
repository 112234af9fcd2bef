"""Limits for a coupling point that its batteries could just keep (Medici et al. 2021, 8.3.1)."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from allmend_apps.flexibility.battery import Battery
from allmend_apps.flexibility.cost import Array, PowerLimit
from allmend_apps.flexibility.horizon import SLOT_HOURS


def derive_limit(coupling_kw: Array, days: Sequence[int], batteries: Sequence[Battery]) -> PowerLimit:
    """From the baseline's power, and the day of each of its slots.

    Each is as low as two rules allow: the energy beyond it on the worst day fits into the batteries, and their power
    bridges the gap from it to the 99th percentile.
    """
    kwh, kw = sum(each.capacity_kwh for each in batteries), sum(each.power_kw for each in batteries)
    day_of = np.subtract(days, days[0])

    def lowest(power: Array) -> float:
        def overflow(limit: float) -> float:
            return float(np.bincount(day_of, np.maximum(power - limit, 0)).max() * SLOT_HOURS - kwh)

        by_energy = brentq(overflow, 0, power.max()) if overflow(0) > 0 else 0.0
        return float(max(by_energy, np.quantile(power, 0.99) - kw))

    return PowerLimit(lowest(coupling_kw), lowest(-coupling_kw))
